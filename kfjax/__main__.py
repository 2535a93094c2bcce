"""`python -m kfjax`."""

from kfjax.cli import main

if __name__ == "__main__":
    main()

"""Studies and timings that are too long for the tests. Run each with `python -m`."""

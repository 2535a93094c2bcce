"""Python's garbage collector, in a process that runs nothing but kfjax."""

import atexit
import gc


def collect_seldom() -> None:
    """Imports and tracing make a million objects that stay, and searching them costs a second."""
    gc.set_threshold(50_000, 10, 10)
    atexit.register(gc.freeze)

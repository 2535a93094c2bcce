"""The errors that kfjax raises on purpose, and the callback through which work is cancelled."""

from collections.abc import Callable

Progress = Callable[[float], None]  # is told the share that is done, and may raise `Cancelled`


class InputError(ValueError):
    """Unusable input or settings. The message names the file, the cause and the remedy."""


class Cancelled(Exception):
    """The caller asked for the work to stop."""

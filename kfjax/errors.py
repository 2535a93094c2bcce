"""The errors that kfjax raises on purpose."""


class InputError(ValueError):
    """Unusable input or settings. The message names the file, the cause and the remedy."""


class Cancelled(Exception):
    """The caller asked for the work to stop."""

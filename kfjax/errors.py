"""The one error that a user's mistake raises."""


class InputError(ValueError):
    """Unusable input or settings. The message names the file, the cause and the remedy."""

"""Bounds on input, far above real use, so that a wrong file is refused at once."""

from kfjax.errors import InputError

FILE_BYTES = 50_000_000
UNPACKED_BYTES = 200_000_000
ROWS = 250_000
CELLS = 10_000_000
LINE_CHARACTERS = 4_000_000
ROW_TAGS = 500_000  # in one row of a workbook, or in another part that is parsed whole
XML_TAGS = 3_000_000
CONFIG_BYTES = 1_000_000
CONFIG_DEPTH = 32
CURVES = 10_000
POINTS = 100_000
CLICKS = 1_000
IMAGE_PIXELS = 200_000_000


def enforce(count: int, limit: int, what: str, remedy: str = "Split the file.") -> None:
    if count > limit:
        raise InputError(f"over the limit of {limit:,} {what}. {remedy}")

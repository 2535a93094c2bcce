"""What the columns beside x and y say of a row: its fiber, and its plane."""

import re
from collections.abc import Iterator
from itertools import accumulate

from kfjax.io.tabular.tables import Table

_ID = r"[ _.-]?(?:id|no|nr|num|number|name|index|idx|label|#)\.?"
_NUMBERED = rf"(?:{_ID}|\.)?"
_FIBERS = (
    r"(?:k[ _-]?)?(?:fiber|fibre)|curve|object|trace|tracing|track|filament|snake|path|roi|"
    r"microtubule|k?mt|bundle|spline|polyline|cell|spindle|counter"
)
_PIECES = "contour|ridge|segment|skeleton|branch"  # numbered anew in each frame
_PLANES = {"channel": "channel|ch", "slice": "slice", "frame": "frame|time[ _-]?point"}
TIME = re.compile(rf"(?:time|t)(?:[ _](?:s|sec|ms|min))?{_NUMBERED}")
ALWAYS = re.compile(rf"(?:{'|'.join([_FIBERS, _PIECES, *_PLANES.values()])}){_NUMBERED}")
IF_LONG = re.compile(rf"(?:id|name|label|line|series|dataset|sample|image|file){_NUMBERED}")
IF_IN_RUNS = re.compile(rf".+{_ID}")

Names = dict[int, str]  # the heading of each column
Labels = dict[int, list[str]]  # and its text in each row


def filled_down(table: Table, column: int) -> list[str]:
    """People write a fiber's name on its first row only, and pandas writes 1 as 1.0."""
    texts = (" ".join(text.split()) for _, text in table.cells(column))
    tidy = (re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in texts)
    filled: Iterator[str] = accumulate(tidy, lambda above, text: text or above)
    return list(filled)


def with_title(name: str, labels: list[str]) -> list[str]:
    title = re.sub(f"{_NUMBERED}$", "", name)
    return [title + label if label.isdigit() else label for label in labels]


def plane_numbers(names: Names, labels: Labels) -> dict[str, list[int]]:
    """Each row's channel, slice and frame, from 1. A column that holds a 0 counts from 0."""
    found: dict[str, list[int]] = {}
    for column in sorted(names, key=lambda column: bool(TIME.fullmatch(names[column]))):
        matches = (re.fullmatch("[A-Za-z _#]*([0-9]{1,9})", label) for label in labels[column])
        numbers, name = [int(match[1]) for match in matches if match], names[column]
        if len(numbers) < len(labels[column]):
            continue
        field = next((f for f, own in _PLANES.items() if _is_called(own, name)), None)
        # A time that runs 1, 2, 3 counts frames, as in Imaris. Any other is in unknown units.
        ordered = sorted(set(numbers))
        if name in ("t", "time") and ordered[1:] and ordered[-1] - len(ordered) in (-1, 0):
            field = "frame"
        if field:
            shift = int(0 in ordered)
            found.setdefault(field, [number + shift for number in numbers])
    return found


def fiber_labels(
    names: Names, labels: Labels, used: list[int], frames: list[int]
) -> list[list[str]]:
    """The columns that name a curve's fiber, whatever its frame."""
    if any(_is_called(_PIECES, names[column]) for column in used):
        return []
    return [
        with_title(name, labels[column])
        for column, name in names.items()
        if (_is_called(_FIBERS, name) and (column in used or len(set(labels[column])) == 1))
        or (column in used and _spans_frames(name, labels[column], frames))
    ]


def _spans_frames(name: str, labels: list[str], frames: list[int]) -> bool:
    """Whether a column of any other name has one label in several frames."""
    is_place = _is_called("|".join(_PLANES.values()), name) or TIME.fullmatch(name)
    return not is_place and len(set(zip(labels, frames, strict=False))) > len(set(labels))


def _is_called(words: str, name: str) -> bool:
    return bool(re.fullmatch(f"(?:{words}){_NUMBERED}", name))

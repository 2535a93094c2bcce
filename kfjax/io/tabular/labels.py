"""What the columns beside x and y say of a row: its fiber, its cell and its plane."""

import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate

from kfjax.io.tabular.tables import Table
from kfjax.io.tabular.values import refuse_unstored

_ID = r"[ _.-]?(?:id|no|nr|num|number|name|index|idx|label|#)\.?"
_NUMBERED = rf"(?:{_ID}|\.)?"
_FIBERS = (
    r"(?:k[ _-]?)?(?:fiber|fibre)|curve|object|trace|tracing|track|filament|snake|path|roi|"
    r"microtubule|k?mt|bundle|spline|polyline|cell|spindle|counter"
)
_PIECES = "contour|ridge|segment|skeleton|branch"  # numbered anew in each frame
_BATCHES = "experiment|replicate|dish|well|coverslip|day|date|movie"  # may number cells anew
_PLANES = {"channel": "channel|ch", "slice": "slice", "frame": "frame|time[ _-]?point"}
TIME = re.compile(rf"(?:time|t)(?:[ _](?:s|sec|ms|min))?{_NUMBERED}")
ALWAYS = re.compile(rf"(?:{'|'.join([_FIBERS, _PIECES, *_PLANES.values()])}){_NUMBERED}")
IF_LONG = re.compile(rf"(?:id|name|label|line|series|dataset|sample|image|file){_NUMBERED}")
IF_IN_RUNS = re.compile(rf".+{_ID}")

Names = dict[int, str]  # the heading of each column
Labels = dict[int, list[str]]  # and its text in each row


def filled_down(table: Table, column: int) -> list[str]:
    """People write a fiber's name on its first row only, and pandas writes 1 as 1.0."""
    if table.headings and any(own.fullmatch(table.names[column]) for own in (ALWAYS, TIME)):
        refuse_unstored(table.cells(column))
    texts = (" ".join(text.split()) for _, text in table.cells(column))
    tidy = (re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in texts)
    filled: Iterator[str] = accumulate(tidy, lambda above, text: text or above)
    return list(filled)


def with_title(name: str, labels: list[str]) -> list[str]:
    if name == "time_s":
        return [f"{label}s" for label in labels]
    title = re.sub(f"{_NUMBERED}$", "", name)
    return [title + label if label.isdigit() else label for label in labels]


def cell_labels(names: Names, labels: Labels) -> list[str]:
    """Each row's cell, or nothing if no column names it."""
    columns = [c for word in ("cell", "spindle") for c, n in names.items() if is_called(word, n)]
    if not columns:
        return []
    cells = with_title(names[columns[0]], labels[columns[0]])
    for column, name in names.items():
        pairs = list(zip(with_title(name, labels[column]), cells, strict=True))
        if is_called(_BATCHES, name) and len(set(pairs)) > len(set(cells)):
            cells = ["_".join(pair) for pair in pairs]
    return cells


def plane_numbers(names: Names, labels: Labels) -> dict[str, list[int]]:
    """Each row's channel, slice and frame, from 1. A column that holds a 0 counts from 0."""
    found: dict[str, list[int]] = {}
    for column in sorted(names, key=lambda column: bool(TIME.fullmatch(names[column]))):
        matches = (re.fullmatch("[A-Za-z _#]*([0-9]{1,9})", label) for label in labels[column])
        numbers, name = [int(match[1]) for match in matches if match], names[column]
        if len(numbers) < len(labels[column]):
            continue
        field = next((f for f, own in _PLANES.items() if is_called(own, name)), None)
        # A time that runs 1, 2, 3 counts frames, as in Imaris. Any other is in unknown units.
        ordered = sorted(set(numbers))
        if name in ("t", "time") and ordered[1:] and ordered[-1] - len(ordered) in (-1, 0):
            field = "frame"
        if field:
            shift = int(0 in ordered or name == "frame_idx")  # SLEAP's, which may start later
            found.setdefault(field, [number + shift for number in numbers])
    return found


def fiber_labels(
    names: Names, labels: Labels, used: list[int], frames: Sequence[Hashable]
) -> list[list[str]]:
    """The columns that name a curve's fiber, whatever its frame."""
    if any(is_called(_PIECES, names[column]) for column in used):
        return []
    return [
        with_title(name, labels[column])
        for column, name in names.items()
        if (is_called(_FIBERS, name) and (column in used or len(set(labels[column])) == 1))
        or (column in used and _spans_frames(name, labels[column], frames))
    ]


def _spans_frames(name: str, labels: list[str], frames: Sequence[Hashable]) -> bool:
    """Whether a column of any other name has one label in several frames."""
    is_place = is_called("|".join(_PLANES.values()), name) or TIME.fullmatch(name)
    return not is_place and len(set(zip(labels, frames, strict=False))) > len(set(labels))


def is_called(words: str, name: str) -> bool:
    return bool(re.fullmatch(f"(?:{words}){_NUMBERED}", name))

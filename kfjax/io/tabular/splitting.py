"""Which rows of a table make one curve, and the fiber and plane that its columns name."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kfjax.errors import InputError
from kfjax.io.tabular.labels import (
    ALWAYS,
    IF_IN_RUNS,
    IF_LONG,
    TIME,
    Labels,
    Names,
    cell_labels,
    fiber_labels,
    filled_down,
    plane_numbers,
    with_title,
)
from kfjax.io.tabular.tables import Table
from kfjax.io.tabular.times import row_times
from kfjax.io.tabular.values import is_number, parse_columns
from kfjax.traces.trace import Plane, Points

_JUMP = 3  # times the longest step within a curve

Key = TypeVar("Key", bound=Hashable)
Flags = NDArray[np.bool_]


class Part(NamedTuple):
    """One curve's rows. `track` is what the table calls its fiber in every frame, or ""."""

    name: str
    rows: list[int]
    plane: Plane
    track: str
    time_s: float | None
    cell: str


def split_rows(
    table: Table,
    points: Points,
    axes: Sequence[int],
    given: Sequence[int] | None,
    cautions: list[str],
    are_labels: bool = False,
) -> list[Part]:
    """The curves, told apart by the columns `given`, or else by those found by name or effect.

    `are_labels` says that the columns besides `axes` were added to label the points. Doubts are
    appended to `cautions`.
    """
    steps = np.nan_to_num(np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1))
    others = [column for column in range(len(table.headings)) if column not in axes]
    labels = {column: filled_down(table, column) for column in (*others, *(given or ()))}
    names = {column: table.names[column] if table.headings else "" for column in labels}
    times = row_times(table)
    if times and times.column in names:
        names[times.column] = "time_s"
        labels[times.column] = ["" if own is None else f"{own:.12g}" for own in times.seconds]
    used = list(given) if given else _separating(names, labels, steps, are_labels)
    # Columns that agree on every row, or that repeat another's split, add nothing to a name.
    keys: list[tuple[str, ...]] = [()] * len(points)
    for column in used:
        titled = with_title(names[column], labels[column])
        finer = [(*key, text) for key, text in zip(keys, titled, strict=True)]
        keys = finer if len(set(finer)) > len(set(keys)) else keys
    groups = grouped(keys)
    if len(groups) > 1:
        _refuse_stray_labels(table, list(groups.values()), steps)
    numbers = plane_numbers(names, labels)
    seconds = times.seconds if times else [None] * len(points)
    if not times and "frame" not in numbers:
        numbers |= _frames_of_bare_times(names, labels, used, cautions)
    fibers = fiber_labels(names, labels, used, numbers.get("frame") or seconds)
    cells = cell_labels(names, labels) or [""] * len(points)
    parts = []
    for key, rows in groups.items():
        blocks = _blocks(table, points, rows, () if given else others)
        for number, block in enumerate(blocks, start=1):
            name = "_".join(key if len(blocks) == 1 else (*key, str(number)))
            found = {field: {own[row] for row in block} for field, own in numbers.items()}
            plane = Plane(**{field: own.pop() for field, own in found.items() if len(own) == 1})
            track = "_".join(own[block[0]] for own in fibers) if len(blocks) == 1 else ""
            moments = {seconds[row] for row in block}
            time_s = moments.pop() if len(moments) == 1 else None
            parts.append(Part(name, block, plane, track, time_s, cells[block[0]]))
    for column in () if given else others:
        if column not in used and any(_in_runs([labels[column][r] for r in p.rows]) for p in parts):
            cautions.append(
                f"the column {names[column]!r} changes along a curve that runs on, and was passed "
                "over. If it tells fibers apart, name it last in --columns X,Y,FIBER."
            )
    return parts


def grouped(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """The positions at which each key occurs."""
    groups: dict[Key, list[int]] = {}
    for position, key in enumerate(keys):
        groups.setdefault(key, []).append(position)
    return groups


def runs_on(points: Points, changes: Flags) -> bool:
    """Whether a path neither jumps nor turns back at the steps that `changes` marks."""
    steps = np.diff(points, axis=0)
    jumps = _jumps(np.linalg.norm(steps, axis=1), changes)
    back = np.zeros(len(steps), dtype=bool)
    back[1:-1] = np.sum(steps[2:] * steps[:-2], axis=1) < 0
    back[1:] |= np.sum(steps[1:] * steps[:-1], axis=1) < 0
    return not (jumps | (back & changes)).any()


def _frames_of_bare_times(
    names: Names, labels: Labels, used: list[int], cautions: list[str]
) -> dict[str, list[int]]:
    """Times in no stated unit still put the curves in order."""
    for column in used:
        if TIME.fullmatch(names[column]) and all(map(is_number, labels[column])):
            (values,) = parse_columns([[(0, text) for text in labels[column]]])
            cautions.append(
                f"the column {names[column]!r} states no unit, so its values were only counted, as "
                "frames 1, 2 and so on. Head it 'Time (s)' for times, or 'Frame' for frames."
            )
            return {"frame": (np.unique(values, return_inverse=True)[1] + 1).tolist()}
    return {}


def _changes(labels: list[str]) -> Flags:
    return np.array([before != after for before, after in pairwise(labels)], dtype=bool)


def _in_runs(labels: list[str]) -> bool:
    """Whether each of several labels fills one stretch of rows, long enough for a curve."""
    runs = [len(list(run)) for _, run in groupby(labels)]
    return 1 < len(runs) == len(set(labels)) and min(runs) > 1 and sorted(runs)[-2] >= 3


def _separating(names: Names, labels: Labels, steps: Points, are_labels: bool) -> list[int]:
    """The columns that tell curves apart: first by a sure name, then a likely one, then effect."""

    def changes(columns: Iterable[int]) -> Flags:
        return np.any([np.zeros(len(steps), bool), *(_changes(labels[c]) for c in columns)], axis=0)

    sure = changes(column for column, name in names.items() if ALWAYS.fullmatch(name))
    named = [c for c, name in names.items() if _is_named(name, labels[c], are_labels, sure)]
    known = changes(named)
    return [column for column in names if column in named or _ends(labels[column], steps, known)]


def _is_named(name: str, labels: list[str], is_label: bool, known: Flags) -> bool:
    """Whether the heading says that the column tells curves apart, and its values allow that."""
    counts = sorted(map(len, grouped(labels).values()))
    if not 1 < len(counts) < len(labels):
        return False
    if ALWAYS.fullmatch(name):
        return True
    if counts[0] < 2 or counts[-2] < 3:
        return False
    # An id that runs 1, 2, 3, 1, 2, 3 numbers the points, or else a few fibers that take turns.
    restarts = _restarts(labels)
    numbers_points = restarts.any() and (len(counts) > counts[-1] or known[restarts].all())
    if TIME.fullmatch(name) or (IF_LONG.fullmatch(name) and not numbers_points):
        return True
    return bool(is_label or IF_IN_RUNS.fullmatch(name)) and _changes(labels).mean() < 1 / 3


def _ends(labels: list[str], steps: Points, known: Flags) -> bool:
    """Whether the column changes where curves end: at a jump, or at a point that two share."""
    changes = _changes(labels) & ~known
    if not changes.any() or len(labels) < 3 * len(set(labels)):
        return False
    ends = _jumps(steps[~known], changes[~known]) | (changes & (steps == 0))[~known]
    return bool(ends.sum() == changes.sum() or (ends.any() and _in_runs(labels)))


def _refuse_stray_labels(table: Table, groups: list[list[int]], steps: Points) -> None:
    """A mistyped name would otherwise take a point off its fiber unnoticed."""
    within = [steps[a] for rows in groups for a, b in pairwise(rows) if b == a + 1]
    reach = 2 * max(within, default=-1.0)
    for (row,) in (rows for rows in groups if len(rows) == 1):
        if steps[max(row - 1, 0) : row + 1].min() <= reach:
            raise InputError(
                f"line {table.rows[row].line}: no other row has its fiber name or frame, yet it "
                "continues the curve beside it. Correct that name, or delete the row."
            )


def _blocks(
    table: Table, points: Points, rows: list[int], others: Sequence[int]
) -> list[list[int]]:
    """Split at empty rows, captions and repeated headers, where the points jump too, and where a
    column that numbers the points starts again.
    """
    steps = np.nan_to_num(np.linalg.norm(np.diff(points[rows, :2], axis=0), axis=1))
    gaps = np.diff([table.rows[row].line for row in rows]) > np.diff(rows)
    restarts = [_restarts([table.rows[row].cell(column) for row in rows]) for column in others]
    ends = np.flatnonzero(np.any([_jumps(steps, gaps), *restarts], axis=0)) + 1
    blocks = np.split(np.array(rows), ends)
    return [rows] if min(map(len, blocks)) < 3 else [block.tolist() for block in blocks]


def _restarts(labels: list[str]) -> Flags:
    """Where a column that counts 1, 2, 3, 1, 2, ... goes back to its start, if it counts so."""
    if labels[:3] in (["0", "1", "2"], ["1", "2", "3"]):
        pairs = list(pairwise(labels))
        # Each label that is reached has passed this test itself, and so is a number.
        if all(after in (labels[0], str(int(before) + 1)) for before, after in pairs):
            return np.array([after == labels[0] for _, after in pairs])
    return np.zeros(max(len(labels) - 1, 0), dtype=bool)


def _jumps(steps: Points, candidates: Flags) -> Flags:
    within = steps[~candidates]
    return candidates & (steps > (_JUMP * within.max() if len(within) else np.inf))

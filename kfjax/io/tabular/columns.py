"""Which of a table's columns hold x, y and z."""

from collections.abc import Sequence
from typing import NamedTuple

from kfjax.errors import InputError
from kfjax.io.contents import NoTraceError
from kfjax.io.tabular.tables import Table, is_row_number
from kfjax.io.tabular.values import Heading
from kfjax.io.units import MICROMETRES_PER

_OPTION = "--columns X,Y (`columns` in a config), by name or by number from 1"


class Axes(NamedTuple):
    """The columns of x, y and perhaps z, and the name of the curves in them."""

    name: str
    columns: list[int]


def chosen_columns(table: Table, wanted: Sequence[str]) -> list[int]:
    """The columns that the user named, by heading or by number from 1."""
    columns = []
    for text in wanted:
        heading = Heading.of(text)
        matches = [i for i, own in enumerate(table.headings) if own == heading]
        matches = matches or [i for i, name in enumerate(table.names) if name == heading.name]
        matches = matches or [i for i in range(table.width) if str(i + 1) == heading.name]
        if len(matches) != 1 or matches[0] in columns:
            known = ", ".join(filter(None, table.names))[:200] or f"1 to {table.width}"
            raise InputError(
                f"{text} names no single column of its own. Give --columns from: {known}."
            )
        columns += matches
    return columns


def find_axes(table: Table) -> list[Axes]:
    """One entry for a long table, or one for each pair of columns in a wide one."""
    if not table.headings:
        return [Axes("", _unnamed_columns(table))]
    found: dict[tuple[str, str], list[int]] = {}
    for column, heading in enumerate(table.headings):
        if heading.axis:
            found.setdefault(heading.axis, []).append(column)
    labels = [label for axis, label in found if axis == "x" and ("y", label) in found]
    if not labels:
        raise NoTraceError(
            f"found no X and Y columns among {', '.join(table.names)[:200]!r}. "
            f"If two of them hold the points of a curve, name them with {_OPTION}. If they are "
            "measurements of it, export its coordinates instead."
        )
    if "" in labels:  # beside plain X and Y, such columns as x_error are not curves
        labels = [label for label in labels if not label or label.isdigit()]
    pairs = []
    for label in labels:
        xs, ys, zs = (_best_unit(table, found.get((axis, label), [])) for axis in "xyz")
        if len(xs) != len(ys):
            raise InputError(f"the X and Y columns do not pair up. Choose two with {_OPTION}.")
        for own in zip(xs, ys, *([zs] if len(zs) == len(xs) else []), strict=True):
            pairs.append(Axes(label, list(own)))
    if len(pairs) == 1:
        return [Axes("", pairs[0].columns)]
    numbered = enumerate(sorted(pairs, key=lambda axes: axes.columns), start=1)
    return [Axes(_title(table, own) or own.name or str(n), own.columns) for n, own in numbered]


def _title(table: Table, axes: Axes) -> str:
    """The name above a pair of columns, where WebPlotDigitizer and many people write it."""
    above = table.titles[-1] if table.titles else None
    return above.cell(min(axes.columns)) if above and len(above.cells) > 2 else ""


def _best_unit(table: Table, columns: list[int]) -> list[int]:
    """Of columns that give the same axis in several units, those in one unit of length."""
    units = [table.headings[column].unit for column in columns]
    best = next((unit for unit in units if unit in MICROMETRES_PER), None)
    return [c for c, unit in zip(columns, units, strict=True) if best in (None, unit)]


def _unnamed_columns(table: Table) -> list[int]:
    filled = [c for c in range(table.width) if any(row.cell(c) for row in table.rows)]
    if not filled:
        raise InputError(
            "holds no table of X and Y, nor another known format. Export the trace again."
        )
    if len(filled) == 3:
        first, _, last = ([text for _, text in table.cells(column)] for column in filled)
        if all(text.strip("0.,") == "" for text in last):
            return filled[:2]  # with z = 0
        if is_row_number(first) and len(set(last)) > 1:
            return filled[1:]
    if len(filled) == 2:
        return filled
    if len(filled) == 1:
        raise InputError("holds a single column of numbers. Export both X and Y of the curve.")
    raise InputError(
        f"no header tells which of its {len(filled)} columns are X and Y. If it holds the points "
        f"of a curve, give {_OPTION}, and after them any column that numbers the fibers or "
        "frames, as in --columns 2,3,1."
    )

"""Curves in a table of X and Y: ImageJ's, WebPlotDigitizer's, or a lab's own."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.contents import Contents, NoTraceError, RawCurve, joined
from kfjax.io.source import naming
from kfjax.io.tabular.columns import Axes, chosen_columns, find_axes
from kfjax.io.tabular.sheets import Sheet
from kfjax.io.tabular.splitting import split_rows
from kfjax.io.tabular.tables import MISSING, Table, find_table
from kfjax.io.tabular.times import with_counted_frames
from kfjax.io.units import MICROMETRES_PER, PIXELS, if_unknown, unit_named
from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Points

_UNIT_HEADINGS = ("unit", "units", "length unit", "spatial unit", "position unit")
_RASTER_HEADERS = (["x", "y", "value"], ["x", "y", "red", "green", "blue"])


def read(table: Table, columns: Sequence[str]) -> Contents:
    """`columns` are those of x and y, and then any that tell curves apart. Else they are found."""
    table = _without_numbered_header(table)
    chosen = chosen_columns(table, columns)
    pairs = [Axes("", chosen[:2])] if chosen else find_axes(table)
    limits.enforce(len(pairs), limits.CURVES, "curves in a file")
    coordinates = [column for axes in pairs for column in axes.columns]
    contents = Contents("table" if len(pairs) == 1 else "table of column pairs", [])
    for axes in pairs:
        own = replace(table, rows=[r for r in table.rows if _is_filled(r.cell, axes)])
        points, unit = _points(own, axes)
        if unit is None and own.rows and (column := _unit_column(own)) is not None:
            contents.cautions.extend(if_unknown(own.rows[0].cell(column)))
        if table.names in _RASTER_HEADERS and _is_raster(points):
            raise InputError(
                "a list of pixels in raster order, from Analyze > Tools > Save XY Coordinates, and "
                "not an ordered curve. Select the line and use File > Save As > XY Coordinates."
            )
        for part in split_rows(own, points, coordinates, chosen[2:] or None, contents.cautions):
            name, track = joined(axes.name, part.name), joined(axes.name, part.track)
            curve = RawCurve(name, points[part.rows], unit, plane=part.plane, track=track)
            contents.curves.append(replace(curve, time_s=part.time_s, cell=part.cell))
        if len(pairs) == 1 and (dropped := len(table.rows) - len(own.rows)):
            contents.cautions.append(f"{dropped} row(s) with neither X nor Y were left out.")
    if not table.headings and not chosen and pairs[0].columns[0] and table.rows[0].cells[0]:
        contents.cautions.append(
            "it has no header. The first column was taken as row numbers and the next two as X "
            "and Y; --columns chooses others."
        )
    return replace(contents, curves=with_counted_frames(contents.curves))


def read_workbook(sheets: list[Sheet], read_table: Callable[[Table], Contents]) -> Contents:
    """The curves of every sheet that has a table of them, named after their sheets."""
    found: dict[str, Contents] = {}
    headed: dict[str, Contents] = {}
    refusals: list[InputError] = []
    for sheet in sheets:
        table = None
        try:
            with naming(f"sheet {sheet.name}"):
                table = find_table(sheet)
                found[sheet.name] = read_table(table)
            if table.headings:
                headed[sheet.name] = found[sheet.name]
        except InputError as error:
            if table is None or (table.headings and not isinstance(error, NoTraceError)):
                raise
            refusals.append(error)
    if not found:
        raise refusals[0]
    # Beside sheets with X and Y, one with two bare columns is more likely a list of settings.
    found = headed or found
    skipped = ["sheet with no X and Y" for sheet in sheets if sheet.name not in found]
    whole = Contents("workbook", [], skipped=skipped)
    # Each sheet may number its cells anew.
    homes = Counter(
        cell for own in found.values() for cell in {c.cell for c in own.curves if c.cell}
    )
    for name, contents in found.items():
        prefix = name if len(found) > 1 else ""
        has_cells = len({curve.cell for curve in contents.curves}) > 1
        for curve in contents.curves:
            label, track = joined(prefix, curve.name), joined(prefix, curve.track)
            is_local = homes[curve.cell] > 1 and has_cells
            cell = joined(prefix, curve.cell) if is_local else curve.cell
            whole.curves.append(replace(curve, name=label, track=track, cell=cell))
        whole.marks.extend(contents.marks)
        whole.skipped.extend(contents.skipped)
        whole.cautions.extend(contents.cautions)
    return whole


def _without_numbered_header(table: Table) -> Table:
    """pandas heads unnamed columns 0 and 1. That is no point if it is far from all that follow."""
    if table.headings or len(table.rows) < 4 or table.rows[0].cells[-2:] != ["0", "1"]:
        return table
    if table.rows[0].cells == ["0", "1"]:
        steps = np.diff(arc_lengths(_points(table, Axes("", [0, 1]))[0]))
        is_header = steps[0] > 3 * steps[1:].max()
    else:
        is_header = table.rows[0].cells == ["", "0", "1"]
    return replace(table, rows=table.rows[1:]) if is_header else table


def _is_filled(cell: Callable[[int], str], axes: Axes) -> bool:
    return any(cell(column).lower() not in MISSING for column in axes.columns[:2])


def _points(table: Table, axes: Axes) -> tuple[Points, str | None]:
    """The points in one unit, and that unit if the table states it."""
    columns = axes.columns
    if len({table.rows[0].cell(c) == text for c in columns[2:] for _, text in table.cells(c)}) < 2:
        columns = columns[:2]  # z is the same throughout
    points = table.numbers(columns)
    units = [table.headings[column].unit if table.headings else None for column in columns]
    stated = {unit for unit in units if unit}
    if not stated and (by_row := _units_by_row(table)):
        if len(set(by_row)) == 1:
            return points, by_row[0]
        if PIXELS not in by_row:
            return points * np.array([[MICROMETRES_PER[unit]] for unit in by_row]), "um"
        stated = set(by_row)
    if len(stated) < 2:
        return points, next(iter(stated), table.unit)
    if PIXELS in stated or None in units:
        raise InputError("its coordinates are in different units. Save them all in one.")
    return points * [MICROMETRES_PER[str(unit)] for unit in units], "um"


def _unit_column(table: Table) -> int | None:
    return next((c for c, name in enumerate(table.names) if name in _UNIT_HEADINGS), None)


def _units_by_row(table: Table) -> list[str]:
    """The units in a column `Unit`, as Imaris writes it. It may be filled in only once."""
    if (column := _unit_column(table)) is None:
        return []
    named = [unit_named(text) for _, text in table.cells(column)]
    if not (first := next(filter(None, named), None)):
        return []
    for (line, text), unit in zip(table.cells(column), named, strict=True):
        if text and unit is None:
            raise InputError(f"line {line}: {text[:40]!r} is no unit of length. Correct that row.")
    return list(accumulate(named, lambda above, unit: unit or above, initial=first))[1:]


def _is_raster(points: Points) -> bool:
    dx, dy = np.diff(points[:, :2], axis=0).T
    return bool((dy == 0).any() and ((dy > 0) | ((dy == 0) & (dx > 0))).all())

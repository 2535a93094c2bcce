"""Amira's and Avizo's spatial graphs, as ASCII or as a workbook. Each segment is one curve."""

import re
from itertools import takewhile

import numpy as np

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.contents import Contents, NoTraceError, RawCurve
from kfjax.io.source import Source, naming
from kfjax.io.tabular.sheets import Sheet
from kfjax.io.tabular.tables import Table
from kfjax.io.tabular.values import Cell, Heading, parse_columns
from kfjax.io.units import if_unknown, unit_named

_FIRST_LINE = re.compile(r"#\s*(?:AmiraMesh|Avizo)\b(.*)")
_UNIT = re.compile(r'\bCoordinates\s+"([^"\n]*)"')
_REMEDY = "Save the spatial graph again from Amira, as ASCII."


def read(source: Source) -> Contents | None:
    if not (first := _FIRST_LINE.match(source.head)):
        return None
    if re.search(r"define\s+Lattice", source.head):
        raise NoTraceError("an Amira image, which holds no curves. Give the spatial graph.")
    if "ASCII" not in first[1].upper():
        raise InputError(f"a binary Amira file. {_REMEDY}")
    header = "\n".join(takewhile(lambda line: line[0] != "@", (line for _, line in source.lines)))
    counts, values = (
        parse_columns([_section(source, header, name)])[0]
        for name in ("NumEdgePoints", "EdgePointCoordinates")
    )
    if not ((counts >= 0) & (counts % 1 == 0)).all() or 3 * counts.sum() != len(values):
        raise InputError(f"its segments do not add up to its points: it is cut short. {_REMEDY}")
    limits.enforce(len(counts), limits.CURVES, "curves in a file")
    stated = found[1] if (found := _UNIT.search(header)) else ""
    unit = unit_named(stated)
    segments = np.split(values.reshape(-1, 3), np.cumsum(counts.astype(int))[:-1])
    curves = [
        RawCurve(f"segment{n}", own, unit, pixel_centre=0.0) for n, own in enumerate(segments)
    ]
    cautions = if_unknown(stated)
    if "TransformationMatrix" in header:
        cautions.insert(0, "its transformation matrix was not applied.")
    return Contents("Amira", curves, cautions=cautions)


def read_workbook(sheets: list[Sheet]) -> Contents | None:
    """One sheet lists the points, and another the points of each segment."""
    listing = [_table_with(sheets, name) for name in ("point ids", "point id")]
    if listing[0] is None or listing[1] is None:
        return None
    (name, segments), (points_name, table) = listing[0], listing[1]
    axes = {
        h.axis[0]: column for column, h in enumerate(table.headings) if h.axis and not h.axis[1]
    }
    if not {"x", "y"} <= set(axes):
        return None
    with naming(f"sheet {points_name}"):
        points = table.numbers(axes[axis] for axis in sorted(axes))
    rows = {text: row for row, (_, text) in enumerate(table.cells(table.names.index("point id")))}
    limits.enforce(len(segments.rows), limits.CURVES, "curves in a file")
    contents, listed = Contents("Amira workbook", []), 0
    for row in segments.rows:
        ids = re.findall(r"[^\s,;]+", row.cell(segments.names.index("point ids")))
        limits.enforce(listed := listed + len(ids), limits.CELLS, "points in a file")
        if missing := [own for own in ids if own not in rows]:
            raise InputError(
                f"sheet {name}: line {row.line}: sheet {points_name} has no point {missing[0][:20]}"
                ". Export the spatial graph again, and do not edit its Point IDs."
            )
        own, unit = points[[rows[own] for own in ids]], table.headings[axes["x"]].unit
        contents.curves.append(RawCurve(f"segment{row.cell(0)}", own, unit, pixel_centre=0.0))
    return contents


def _section(source: Source, header: str, name: str) -> list[Cell]:
    """The numbers under the mark, such as @4, that the header gives to this field."""
    declared = re.search(rf"\b{name}\s*}}\s*=?\s*(@\d+)", header)
    if declared is None:
        raise NoTraceError(f"an Amira file that is no spatial graph. {_REMEDY}")
    start = next((i for i, (_, line) in enumerate(source.lines) if line == declared[1]), None)
    if start is None:
        raise InputError(f"it has no data for {name}: it is cut short. {_REMEDY}")
    lines = takewhile(lambda line: line[1][0] != "@", source.lines[start + 1 :])
    limits.enforce(source.text.count(" "), limits.CELLS, "cells")
    return [(number, word) for number, line in lines if line[0] != "#" for word in line.split()]


def _table_with(sheets: list[Sheet], name: str) -> tuple[str, Table] | None:
    for sheet in sheets:
        for start, row in enumerate(sheet.rows[:20]):
            headings = [Heading.of(cell) for cell in row.cells]
            if name in (heading.name for heading in headings):
                return sheet.name, Table(headings, sheet.rows[start + 1 :])
    return None

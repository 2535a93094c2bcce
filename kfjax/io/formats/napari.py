"""The CSV of a napari shapes or points layer, whose last axes are y and x, in pixels."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kfjax.errors import InputError
from kfjax.io.contents import Contents, RawCurve, joined
from kfjax.io.tabular.splitting import grouped, runs_on, split_rows
from kfjax.io.tabular.tables import Table
from kfjax.io.units import PIXELS
from kfjax.traces.trace import Plane, Points

_ROUNDING = 1e-3  # of a plane's number


def read(table: Table) -> Contents | None:
    names = [re.sub("[ _]", "-", name) for name in table.names]
    axes = sorted(name for name in names if name.startswith("axis-") and name[5:].isdigit())
    if len(axes) < 2:
        return None
    columns = [names.index(axis) for axis in axes]
    coordinates = table.numbers(columns)
    if not (np.abs(coordinates[:, :-2]) < 1e9).all():
        raise InputError("the number of a plane is not finite. Correct or delete that row.")
    if not {"index", "shape-type"} <= set(names):
        return _points_layer(table, coordinates, columns)
    keys = [(r.cell(names.index("index")), r.cell(names.index("shape-type"))) for r in table.rows]
    shapes = grouped((index, kind.lower()) for index, kind in keys)
    if len({index for index, _ in shapes}) < len(shapes):
        raise InputError("the rows of one shape differ in shape-type. Save the layer again.")
    contents = Contents("napari shapes", [])
    for (index, kind), rows in shapes.items():
        if kind in ("path", "polyline"):
            contents.curves.append(_curve(index, coordinates[rows]))
        else:
            contents.skipped.append(kind)
    return contents


def _points_layer(table: Table, coordinates: Points, columns: list[int]) -> Contents:
    """Features tell its fibers apart, and so do planes, unless one fiber runs through them."""
    contents = Contents("napari points", [])
    parts = split_rows(table, coordinates[:, :-3:-1], columns, None, contents.cautions, True)
    for part in parts:
        for label, own in _by_plane(coordinates[part.rows]):
            curve = _curve(joined(part.name, label), own)
            plane = Plane() if curve.leading_axes else part.plane
            contents.curves.append(replace(curve, plane=plane, track=part.track))
    return contents


def _by_plane(coordinates: Points) -> Iterator[tuple[str, Points]]:
    numbers = coordinates[:, :-2].round().astype(int)
    volumes = grouped(map(tuple, numbers[:, :-1].tolist()))
    for rows in volumes.values():
        planes = grouped(map(tuple, numbers[rows].tolist()))
        changes = np.count_nonzero(np.diff(numbers[rows], axis=0), axis=1) > 0
        is_one = max(map(len, planes.values())) < 3 or runs_on(coordinates[rows, -2:], changes)
        parts = [rows] if is_one else [[rows[i] for i in own] for own in planes.values()]
        for own in parts:
            label = "plane" + "-".join(str(number + 1) for number in numbers[own[0]])
            yield label if len(volumes) > 1 or len(parts) > 1 else "", coordinates[own]


def _curve(name: str, coordinates: Points) -> RawCurve:
    """The axis before y is depth where it changes along the curve."""
    leading = coordinates[:, :-2]
    is_deep = leading.size and np.ptp(leading[:, -1]) > _ROUNDING
    points = coordinates[:, : -4 if is_deep else -3 : -1]
    axes = tuple(np.median(leading, axis=0).round().astype(int).tolist()) if leading.size else ()
    return RawCurve(name, points, PIXELS, leading_axes=axes, pixel_centre=0.0)

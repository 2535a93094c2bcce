"""FIESTA's text export, in nm.

Each object has a title and the track of its centre. A filament then has, for each frame, a block
"tracking details": that frame's row of the track, and below it a table of the filament's points.
"""

from itertools import pairwise, takewhile

import numpy as np

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.contents import Contents, NoTraceError, RawCurve, joined
from kfjax.io.tabular.sheets import Row, Sheet
from kfjax.io.tabular.values import is_number, parse_columns
from kfjax.traces.trace import Plane

_AXES = ("x-position[nm]", "y-position[nm]", "z-position[nm]")


def read(sheet: Sheet) -> Contents | None:
    rows = sheet.rows
    if not any("distance(toorigin)[nm]" in _names(row) for row in rows[:20]):
        return None
    contents, name = Contents("FIESTA", []), ""
    for index, (row, below) in enumerate(pairwise([*rows, rows[-1]])):
        if _is(below, "trackdata") and row is not below:
            name = " ".join(row.cells).split(" - ")[0].rstrip(" -")
        elif _is(row, "trackingdetails"):
            contents.curves.append(_curve(name, rows, index))
            limits.enforce(len(contents.curves), limits.CURVES, "curves in a file")
        elif _names(below)[0] == "frame" and not _is(row, "trackdata"):
            contents.skipped.append("track of a molecule")
    if not contents.curves:
        raise NoTraceError(
            "a FIESTA export with paths of centres through time, and no filament's points. "
            "Export the filaments with their tracking details."
        )
    return contents


def _names(row: Row) -> list[str]:
    return ["".join(cell.lower().split()) for cell in row.cells[:20]]


def _is(row: Row, caption: str) -> bool:
    return "".join(_names(row)) == caption


def _curve(name: str, rows: list[Row], start: int) -> RawCurve:
    block = rows[start + 1 : start + 4]
    if len(block) < 3 or _names(block[0])[0] != "frame" or _names(block[2])[0] != _AXES[0]:
        raise InputError(
            f"line {rows[start].line}: FIESTA's tracking details are cut short. Export them again."
        )
    _, centre, header = block
    (frame,), (time_s,) = parse_columns([[(centre.line, centre.cell(c))] for c in (0, 1)])
    if not 1 <= frame < 1e9:
        raise InputError(f"line {centre.line}: FIESTA counts frames from 1. Export it again.")
    below = (rows[index] for index in range(start + 4, len(rows)))
    body = list(takewhile(lambda row: any(map(is_number, row.cells[:2])), below))
    # A title that was cut into words may hold a number too.
    body = [row for row in body if is_number(row.cells[0]) or "-" not in row.cells]
    columns = [column for column, own in enumerate(_names(header)) if own in _AXES]
    points = np.column_stack(parse_columns([[(r.line, r.cell(c)) for r in body] for c in columns]))
    return RawCurve(
        name=joined(name, f"frame{frame:.0f}"),
        points=points[:, :2] if np.isnan(points[:, 2:]).all() else points,
        unit="nm",
        plane=Plane(frame=int(frame)),
        track=name,
        pixel_centre=1.0,  # as in MATLAB
        time_s=float(time_s) if np.isfinite(time_s) else None,
    )

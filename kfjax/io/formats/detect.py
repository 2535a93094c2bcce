"""Recognise a file by its content, and hand it to its reader."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from kfjax.io import limits
from kfjax.io.contents import Contents, NoTraceError
from kfjax.io.formats import amira, imagej, kappa, napari, neuronj, qupath, snakes, snt, swc, xy
from kfjax.io.source import Source, naming
from kfjax.io.tabular.sheets import is_workbook, read_sheets
from kfjax.io.tabular.tables import Table, find_table

# A reader gives None for what is not its format. The first to answer wins.
_FILE_READERS: list[Callable[[Source], Contents | None]] = [
    imagej.read_roi,
    imagej.read_roi_set,
    imagej.read_overlay,
    amira.read,
    snt.read,
    qupath.read,
    neuronj.read,
    snakes.refuse_measurements,
    snakes.read_tsoax,
    snakes.read_soax,
    snakes.read_jfilament,
    swc.read,
    kappa.refuse_control_points,
]
_TABLE_READERS: list[Callable[[Table], Contents | None]] = [
    imagej.read_roi_list,
    kappa.read,
    napari.read,
]


def read_contents(path: Path, columns: Sequence[str] = ()) -> Contents:
    """The curves and marks of any file. `columns` names a table's x, y and grouping columns."""
    with naming(path), np.errstate(all="ignore"):  # numbers out of range are refused later
        contents = _read(Source(path), columns)
        limits.enforce(len(contents.curves), limits.CURVES, "curves in a file")
        for curve in contents.curves:
            limits.enforce(len(curve.points), limits.POINTS, "points in a curve", "Use fewer.")
        return contents


def _read(source: Source, columns: Sequence[str]) -> Contents:
    for file_reader in [] if is_workbook(source) else _FILE_READERS:
        if contents := file_reader(source):
            return contents
    sheets = read_sheets(source)
    if is_workbook(source):
        graph = None if columns else amira.read_workbook(sheets)
        return graph or xy.read_workbook(sheets, lambda table: _read_table(table, columns))
    table = find_table(sheets[0])
    if not table.rows and source.path.suffix.lower() in (".txt", ".dat", ".am"):
        raise NoTraceError("text with no table of numbers. Export the trace as X and Y.")
    return _read_table(table, columns)


def _read_table(table: Table, columns: Sequence[str]) -> Contents:
    kappa.refuse_averages(table)
    for table_reader in [] if columns else _TABLE_READERS:
        if contents := table_reader(table):
            return contents
    return xy.read(table, columns)

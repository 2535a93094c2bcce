"""Recognise a file by its content, and hand it to its reader."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.contents import Contents, NoTraceError
from kfjax.io.formats import (
    amira,
    fiesta,
    imagej,
    kappa,
    napari,
    neuronj,
    ome,
    poses,
    qupath,
    snakes,
    snt,
    swc,
    xy,
)
from kfjax.io.source import Source, naming
from kfjax.io.tabular.sheets import is_workbook, read_sheets
from kfjax.io.tabular.tables import Table, find_table
from kfjax.io.tabular.workbooks import hidden_sheets

# A reader gives None for what is not its format. The first to answer wins.
_FILE_READERS: list[Callable[[Source], Contents | None]] = [
    imagej.read_roi,
    imagej.read_roi_set,
    ome.read,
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
    poses.read,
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
    if is_workbook(source):
        return _read_workbook(source, columns)
    for file_reader in _FILE_READERS:
        if contents := file_reader(source):
            return contents
    (sheet,) = read_sheets(source)
    if not columns and (contents := fiesta.read(sheet)):
        return contents
    table = find_table(sheet)
    if not table.rows and source.path.suffix.lower() in (".txt", ".dat", ".am"):
        raise NoTraceError("text with no table of numbers. Export the trace as X and Y.")
    return _read_table(table, columns)


def _read_workbook(source: Source, columns: Sequence[str]) -> Contents:
    hidden = [
        f"the hidden sheet {name!r} was passed over. To have it read, unhide it."
        for name in hidden_sheets(source)
    ]
    try:
        sheets = read_sheets(source)
        contents = None if columns else amira.read_workbook(sheets)
        if not contents and not columns and len(sheets) == 1:
            contents = fiesta.read(sheets[0])
        contents = contents or xy.read_workbook(sheets, lambda table: _read_table(table, columns))
    except InputError as error:
        if not hidden:
            raise
        raise InputError(f"{error} Also, {hidden[0]}") from error
    contents.cautions.extend(hidden)
    return contents


def _read_table(table: Table, columns: Sequence[str]) -> Contents:
    kappa.refuse_averages(table)
    for table_reader in [] if columns else _TABLE_READERS:
        if contents := table_reader(table):
            return contents
    return xy.read(table, columns)

"""A spindle from the tables that ImageJ's Plot Profile and Measure save."""

from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io.source import Source
from kfjax.io.tabular.sheets import read_sheets
from kfjax.io.tabular.tables import find_table, read_columns
from kfjax.io.units import MICROMETRES_PER
from kfjax.prc1.binding import Spindle, Values

_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx")  # ImageJ's .xls is text
_REGION_TABLES = {
    "prc1_background": "prc1_bg",
    "tubulin_background": "tub_bg",
    "prc1_free": "prc1_free",
    "prc1_polar": "prc1_parallel",
    "tubulin_polar": "tub_parallel",
}
_COLUMN_PAIRS = (("x", "y"), ("distance", "gray_value"), ("distance", "gray value"), ("1", "2"))


def holds_tables(folder: Path) -> bool:
    """A `prc1.csv` alone does not count, since the results have that name too."""
    return any(_named(folder, stem) for stem in ("tub", *_REGION_TABLES.values()))


def read_tables(folder: Path, name: str, pixel_size: float | None) -> Spindle:
    positions, prc1 = _profile(_table(folder, "prc1"), pixel_size)
    others, tubulin = _profile(_table(folder, "tub"), pixel_size)
    if len(others) != len(positions) or not np.allclose(others, positions, atol=1e-3):
        raise InputError(
            f"{folder}: the profiles prc1 and tub have different positions. "
            "Plot both channels' profiles from the same selection."
        )
    means = {field: _means(_table(folder, stem)) for field, stem in _REGION_TABLES.items()}
    return Spindle(name, positions, prc1, tubulin, **means)


def _named(folder: Path, stem: str) -> list[Path]:
    names = {stem + suffix for suffix in _SUFFIXES}
    return sorted(path for path in folder.iterdir() if path.name.lower() in names)


def _table(folder: Path, stem: str) -> Path:
    found = _named(folder, stem)
    if not found:
        raise InputError(f"{folder}: {stem}.csv is missing. Save that table from ImageJ there.")
    if len(found) > 1:
        raise InputError(f"{folder}: holds both {found[0].name} and {found[1].name}. Keep one.")
    return found[0]


def _profile(path: Path, pixel_size: float | None) -> tuple[Values, Values]:
    columns = read_columns(path)
    pair = next((pair for pair in _COLUMN_PAIRS if set(pair) <= set(columns)), None)
    if pair is None or (pair[0] == "1" and len(columns) > 2):
        raise InputError(
            f"{path}: needs the columns X and Y, or Distance and Gray_Value. "
            "Save the list of Analyze > Plot Profile."
        )
    positions, values = (_complete(path, columns[name]) for name in pair)
    return positions * _scale(path, pair[0], pixel_size), values


def _scale(path: Path, column: str, pixel_size: float | None) -> float:
    headings = dict(find_table(read_sheets(Source(path))[0]).headings)
    stated = MICROMETRES_PER.get(headings.get(column) or "")
    if stated and pixel_size not in (None, stated):
        raise InputError(
            f"{path}: its positions are already in {headings[column]}. Leave out --pixel-size."
        )
    if scale := stated or pixel_size:
        return scale
    raise InputError(
        f"{path}: the table does not state its scale. Give the pixel size in µm with --pixel-size."
    )


def _means(path: Path) -> Values:
    columns = read_columns(path)
    if "mean" not in columns:
        raise InputError(
            f"{path}: has no column Mean. Tick Mean gray value in Analyze > Set Measurements."
        )
    return _complete(path, columns["mean"])


def _complete(path: Path, values: Values) -> Values:
    if not np.isfinite(values).all():
        row = np.argmin(np.isfinite(values)) + 1
        raise InputError(f"{path}: data row {row} lacks a value. Fill it in, or measure again.")
    return values

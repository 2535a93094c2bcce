"""Find the table in a sheet: its header below any titles, and its rows above any summary."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kfjax.errors import InputError
from kfjax.io.source import Source, naming
from kfjax.io.tabular.sheets import Row, Sheet, read_sheets
from kfjax.io.tabular.values import UNSTORED, Cell, Heading, is_number, names_x_and_y, parse_columns
from kfjax.io.units import declared_unit, unit_named

MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "none", "-"}
_SUMMARIES = {"mean", "average", "median", "sd", "std", "stdev", "min", "max", "sum", "total"}
_ERROR = re.compile(r"#[a-z/0]+[!?]|#n/a|[+-]?inf(inity)?", re.IGNORECASE)
_NEAR_NUMBER = re.compile(r"\D*\d+[.,]\d+\D*$")
_TITLE_ROWS = 200


@dataclass(frozen=True)
class Table:
    """A table's text. `headings` is empty if it has no header, and `titles` are the rows over that.

    `unit` is the one that a title or a comment declares. `header` has the headings as written,
    each with its cell of any row of units.
    """

    headings: list[Heading]
    rows: list[Row]
    titles: list[Row] = field(default_factory=list)
    unit: str | None = None
    header: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [heading.name for heading in self.headings]

    @property
    def width(self) -> int:
        return len(self.headings) or max((len(row.cells) for row in self.rows), default=0)

    def cells(self, column: int) -> list[Cell]:
        return [(row.line, row.cell(column)) for row in self.rows]

    def numbers(self, columns: Iterable[int], may_lack: bool = False) -> NDArray[np.float64]:
        """Shape (rows, columns). With `may_lack`, a cell that is `MISSING` is NaN and no error."""
        cells = [self.cells(column) for column in columns]
        if may_lack:
            cells = [[(n, "nan" if t.lower() in MISSING else t) for n, t in own] for own in cells]
        return np.column_stack(parse_columns(cells))


def read_columns(path: str | os.PathLike[str]) -> dict[str, NDArray[np.float64]]:
    """The numeric columns of a text table, or of a workbook's first table, all of one length.

    Keys are the headings in lower case and without their units. A column with no heading has its
    number, from "1". Empty cells are NaN, and columns of text are left out.

    Raises:
        InputError: If there are no numbers, or a column mixes them with text.
    """
    with naming(path):
        tables = [find_table(sheet) for sheet in read_sheets(Source(Path(path)))]
        table = next((table for table in tables if table.rows), tables[0])
        columns: dict[str, int] = {}
        for column in range(table.width):
            filled = [text for _, text in table.cells(column) if text.lower() not in MISSING]
            if filled and 2 * sum(map(_is_value, filled)) >= len(filled):
                name = table.names[column] if table.headings else ""
                columns[name if name and name not in columns else str(column + 1)] = column
        if not columns:
            raise InputError("holds no column of numbers. Export the table again.")
        return dict(zip(columns, table.numbers(columns.values(), may_lack=True).T, strict=True))


def find_table(sheet: Sheet) -> Table:
    """Empty rows, comments, captions and repeated headers are left out, as gaps in `Row.line`."""
    rows = _upright([row for row in sheet.rows if set(row.cells) - {"", "-"}])
    start = _header_index(rows)
    titles = takewhile(lambda row: _count(row) < 2 or _is_remark(row), rows[:_TITLE_ROWS])
    unit = unit_named(declared_unit(" ".join(row.cells) for row in titles))
    if start is None:
        first = next((i for i, row in enumerate(rows) if _is_all_numbers(row)), len(rows))
        while 0 < first < len(rows) and _is_damaged(rows[first - 1]):
            first -= 1  # it is no title, and must not vanish as one
        return Table([], _body(rows[first:], None), unit=unit)
    header, below = rows[start], rows[start + 1 :]
    cells = header.cells[1:] if sheet.separator == " " and header.cells[0] == "#" else header.cells
    headings = [Heading.of(cell) for cell in cells]
    if below and _is_units(below[0]):
        units = [unit_named(below[0].cell(column)) for column in range(len(headings))]
        headings = [Heading(h.name, h.unit or u) for h, u in zip(headings, units, strict=True)]
        cells = [f"{cell} {below[0].cell(column)}" for column, cell in enumerate(cells)]
        below = below[1:]
    body = _body(below, header)
    if _has_row_names(body, len(headings)):
        headings.insert(0, Heading("", None))
        cells = ["", *cells]
    width = max(len(headings), header.width if sheet.separator != " " else 0)
    for row in body:
        # With spaces between cells, a missing one would shift the rest.
        is_short = sheet.separator == " " and len(row.cells) < len(headings)
        if is_short or (sheet.separator and any(map(is_number, row.cells[width:]))):
            raise InputError(
                f"line {row.line}: {len(row.cells)} cells under {len(headings)} headings. Correct "
                "that row. With decimal commas, separate the columns by semicolons or tabs."
            )
    return Table(headings, body, rows[:start], unit, cells)


def is_row_number(column: list[str]) -> bool:
    return any(all(text == str(n) for n, text in enumerate(column, start)) for start in (0, 1))


def _upright(rows: list[Row]) -> list[Row]:
    """Turn a table that has one row of X and one of Y."""
    last = rows[-2:]
    if len(last) < 2 or not names_x_and_y([row.cells[0] for row in last]):
        return rows
    width = max(len(row.cells) for row in last)
    return [Row(last[0].line, [row.cell(column) for row in last]) for column in range(width)]


def _header_index(rows: list[Row]) -> int | None:
    """The row that names X and Y, or else the row of words over the longest run of numbers."""
    top = rows[:_TITLE_ROWS]
    numeric = [_has_number(row) for row in top]
    named = [i for i, row in enumerate(top) if _count(row) < 2 and names_x_and_y(row.cells)]
    if named:
        # A title may mention x and y too, but the header is the last to do so before the numbers.
        data = next((i for i in range(named[0], len(top)) if _count(top[i]) > 1), len(top))
        return max(index for index in named if index < data)
    runs = {
        index: sum(takewhile(bool, numeric[index + 1 :]))
        for index in range(len(top) - 1)
        if not numeric[index] and numeric[index + 1]
    }
    if not runs or sum(takewhile(bool, numeric)) >= max(runs.values()):
        return None
    index = max(runs, key=runs.__getitem__)
    width = len(top[index + runs[index]].cells)
    if index and _is_units(top[index]) and len(top[index - 1].cells) > 1:
        index -= 1
    cells = top[index].cells
    is_title = len(cells) < width - 1 or len(cells) == 1 < width or cells[0].startswith("#")
    return None if is_title else index


def _body(rows: list[Row], header: Row | None) -> list[Row]:
    kept = [
        row
        for row in rows
        if not _is_remark(row) and not (header and row.cells == header.cells) and not _is_units(row)
    ]
    labels = Counter(_summary_label(row) for row in kept)
    # A label on several rows, such as Max, names a fiber and not a statistic.
    summaries = {label for label, count in labels.items() if label and count == 1}
    while kept and (not _has_digits(kept[-1]) or _summary_label(kept[-1]) in summaries):
        kept.pop()
    return kept


def _is_remark(row: Row) -> bool:
    """A comment, or a caption alone on its row. "#1" before numbers is a fiber's name."""
    first = row.cells[0]
    if first.startswith(("#", "%", "//")) and not _ERROR.fullmatch(first):
        return _count(row) < 2 or not first[1:2].isalnum()
    return len(row.cells) == 1 and not _has_digits(row)


def _is_damaged(row: Row) -> bool:
    """Whether a row has a number, and otherwise only what stands in for one."""
    others = [cell.lower() for cell in row.cells if not is_number(cell)]
    stand_ins = [c for c in others if c in MISSING or _ERROR.fullmatch(c) or _NEAR_NUMBER.match(c)]
    return len(stand_ins) == len(others) < len(row.cells)


def _summary_label(row: Row) -> str:
    words = (cell.lower().rstrip(":") for cell in row.cells[:2])
    return next((word for word in words if word in _SUMMARIES), "")


def _is_units(row: Row) -> bool:
    return not _has_number(row) and sum(bool(unit_named(cell)) for cell in row.cells) > 1


def _has_row_names(rows: list[Row], width: int) -> bool:
    """Whether each row starts with its number under no heading, as R and pandas print it."""
    if not rows or any(len(row.cells) != width + 1 for row in rows):
        return False
    return is_row_number([row.cells[0] for row in rows])


def _has_digits(row: Row) -> bool:
    """Whether a cell starts like a number, however damaged its rest."""
    starts = (cell.lstrip("+-−.,'=\"")[:1] for cell in row.cells)
    return UNSTORED in row.cells or any(start.isdigit() for start in starts)


def _is_value(cell: str) -> bool:
    return cell == UNSTORED or is_number(cell)


def _has_number(row: Row) -> bool:
    return any(map(_is_value, row.cells))


def _count(row: Row) -> int:
    return sum(map(_is_value, row.cells))


def _is_all_numbers(row: Row) -> bool:
    return _count(row) >= max(2, sum(map(bool, row.cells)) - 1) and not _is_remark(row)

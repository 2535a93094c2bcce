"""A sheet's file as headings and rows of text, and adding rows to it."""

import csv
import io
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from kfjax.errors import InputError
from kfjax.io.source import Source, decoding, naming
from kfjax.io.tabular.sheets import Row, Sheet, is_workbook, read_sheets, split_rows
from kfjax.results.files import atomic, inert

Cells = Mapping[str, str | float | None]  # by heading

_SEPARATORS = "\t;,|"
_DECLARED = re.compile(r'"?sep=.*\n', re.IGNORECASE)
_MADE_INERT = re.compile(r"'(?= *[=+\-@])")
_TITLE_ROWS = 50
_WIDEST = 50  # characters


def key_of(heading: str) -> str:
    """A heading in any letter case, with spaces or underscores, and perhaps a unit in brackets."""
    name = re.sub(r"\s*[(\[][^)\]]*[)\]]$", "", heading.strip().lstrip("#"))
    return re.sub(r"[\s_-]+", "_", name.strip()).casefold()


def unit_of(heading: str) -> str:
    found = re.search(r"[(\[]([^)\]]*)[)\]]$", heading.strip())
    return found[1].strip() if found else ""


@dataclass(frozen=True)
class Table:
    """The worksheet or text that holds the column `file`. Any title stands above its `header`."""

    path: Path
    sheet: Sheet
    header: Row

    @classmethod
    def read(cls, path: Path) -> "Table":
        with naming(path):
            source = Source(path)
            sheets = read_sheets(source) if is_workbook(source) else _splittings(source.text)
        found = [
            cls(path, sheet, row)
            for sheet in sheets
            for row in sheet.rows[:_TITLE_ROWS]
            if "file" in map(key_of, row.cells)
        ]
        if not found:
            raise InputError(
                f"{path}: has no column headed `file`. Give each fiber a row, with its trace in "
                "that column. `kfjax sheet` drafts such a sheet."
            )
        # The wrong separator leaves a header in one piece.
        first = [t for t in found if t.sheet.name == found[0].sheet.name]
        return max(first, key=lambda table: len(table.header.cells))

    @property
    def rows(self) -> list[Row]:
        """Those below the header, apart from its repeats."""
        below = [row for row in self.sheet.rows if row.line > self.header.line]
        return [
            row._replace(
                cells=[_MADE_INERT.sub("", c, 1) if c[:1] == "'" else c for c in row.cells]
            )
            for row in below
            if row.cells != self.header.cells
        ]


def _splittings(text: str) -> list[Sheet]:
    text = "\n" + text[declared.end() :] if (declared := _DECLARED.match(text)) else text
    sheets, errors = [], []
    for separator in _SEPARATORS:
        try:
            sheets.append(Sheet("", split_rows(text, separator), separator))
        except InputError as error:
            errors.append(error)
    headed = any("file" in map(key_of, row.cells) for sheet in sheets for row in sheet.rows)
    if errors and not headed:
        raise errors[0]
    return sheets


def add_rows(path: Path, rows: Sequence[Cells]) -> None:
    """Write a new sheet, or add to one and keep all that it holds."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: a sheet is a workbook or a CSV file. Name it .xlsx or .csv.")
    table = Table.read(path) if path.exists() else None
    headings = list(table.header.cells) if table else []
    if table:  # new headings must not come to stand over the user's notes
        headings += [""] * (
            max(len(row.cells) for row in [table.header, *table.rows]) - len(headings)
        )
    for heading in dict.fromkeys(heading for row in rows for heading in row):
        is_needed = table is None or any(row.get(heading) not in (None, "") for row in rows)
        if is_needed and key_of(heading) not in map(key_of, headings):
            headings.append(heading)
    by_key = [{key_of(heading): cell for heading, cell in row.items()} for row in rows]
    lines = [[row.get(key_of(heading)) for heading in headings] for row in by_key]
    write = _write_csv if path.suffix.lower() == ".csv" else _write_workbook
    with atomic(path) as scratch:
        write(scratch, table, headings, lines)


def _write_csv(scratch: Path, table: Table | None, headings: list[str], lines: list[list]) -> None:
    separator = table.sheet.separator if table and len(table.header.cells) > 1 else ","
    earlier = {row.line: row.cells for row in table.sheet.rows} if table else {}
    earlier[table.header.line if table else 1] = headings
    if table:
        _keep_unless_unicode(table.path)

    def spelt(cell: str | float | None) -> str | None:
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", "," if separator == ";" else ".")
        return inert(cell)

    # The byte order mark tells Excel that this is UTF-8.
    with scratch.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as stream:
        writer = csv.writer(stream, delimiter=separator)
        writer.writerows(earlier.get(line, []) for line in range(1, max(earlier) + 1))
        writer.writerows(map(spelt, line) for line in lines)


def _keep_unless_unicode(path: Path) -> None:
    """Another code page than the Western one may have been misread, so the original stays."""
    try:
        path.read_bytes().decode()
    except UnicodeError:
        shutil.copyfile(path, path.with_name(f"{path.name}.bak"))


def _write_workbook(
    scratch: Path, table: Table | None, headings: list[str], lines: list[list]
) -> None:
    import openpyxl  # slow to import
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    if table:
        with naming(table.path), decoding("workbook"):
            book = openpyxl.load_workbook(io.BytesIO(table.path.read_bytes()))
        sheet, top, last = book[table.sheet.name], table.header.line, table.sheet.rows[-1].line
    else:
        book, top, last = openpyxl.Workbook(), 1, 1
        sheet = book.active
        sheet.title, sheet.freeze_panes = "fibers", "B2"
    for column, heading in enumerate(headings, start=1):
        if heading and (cell := sheet.cell(top, column)).value is None:
            cell.value, cell.font = heading, Font(bold=True)
            longest = max(
                len(str(text or "")) for text in [heading, *(r[column - 1] for r in lines)]
            )
            sheet.column_dimensions[cell.column_letter].width = min(longest + 3, _WIDEST)
    for number, line in enumerate(lines, start=last + 1):
        for column, value in enumerate(line, start=1):
            if isinstance(value, str) and value:
                cell = sheet.cell(number, column, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                cell.data_type, cell.number_format = "s", "@"  # never a formula, nor a date
            elif value:
                sheet.cell(number, column, value)
    book.save(scratch)

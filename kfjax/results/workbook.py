"""Tables as one Excel workbook, which unlike CSV opens alike in every language and locale."""

import math
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from kfjax.results.files import atomic

_CREATOR = "kfjax"
_ROWS_PER_SHEET = 2**20 - 1  # Excel's limit, less the header
_WIDTHS = (12, 50)  # in characters
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_READ_AS_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel shows "_x0041_" as "A"


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """One sheet for each table, in order. A table too long for one goes on in further sheets."""
    book = Workbook(write_only=True)
    book.properties.creator = _CREATOR
    with atomic(path) as scratch:
        for name, table in tables.items():
            for part, start in enumerate(range(0, max(len(table), 1), _ROWS_PER_SHEET), start=1):
                sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
                _fill(sheet, table.iloc[start : start + _ROWS_PER_SHEET])
        book.save(scratch)


def is_foreign(path: Path) -> bool:
    """Whether a file is there that `write_workbook` did not make, such as the user's own."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as properties:
            return f">{_CREATOR}</dc:creator>".encode() not in properties.read(2**16)
    except OSError:  # missing, or locked, which the attempt to replace it will report
        return False
    except Exception:
        return True


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    sheet.freeze_panes = "B2"
    columns = [table[name].astype(object).where(table[name].notna(), None) for name in table]
    header = [WriteOnlyCell(sheet, name) for name in table]
    for index, (title, column) in enumerate(zip(header, columns, strict=True), start=1):
        title.font = Font(name="Calibri", size=11, bold=True)
        longest = max(len(text) for text in {title.value, *column} if isinstance(text, str))
        width = min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])
        sheet.column_dimensions[get_column_letter(index)].width = width
    sheet.append(header)
    for row in zip(*columns, strict=True):
        sheet.append([_cell(sheet, value) for value in row])
    sheet.close()


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # a workbook has no such number
    if not isinstance(value, str):
        return value
    text = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], value)
    text = _READ_AS_ESCAPE.sub("_x005F_", text)
    if not text.startswith(("=", "#")):
        return text or None
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"  # or else it would be a formula or an error code
    cell.quotePrefix = True
    return cell

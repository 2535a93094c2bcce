"""The text of an .xlsx file's cells, and what of it cannot be read."""

import io
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any
from zipfile import ZipFile

from kfjax.io import limits
from kfjax.io.source import Source, decoded, decoding, parse_xml, refuse_entities
from kfjax.io.tabular.values import UNSTORED

_FORMULA = re.compile(rb"[<:]f[ >/]")
_STORED_BLANK = re.compile(rb"[<:]v ?/>|[<:]v></")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_ROW_END = re.compile(rb"row>|si>")  # of a sheet, or of the table of shared strings


def hidden_sheets(source: Source) -> list[str]:
    with decoding("workbook"), ZipFile(io.BytesIO(source.content)) as archive:
        book = parse_xml(decoded(_checked(archive, "xl/workbook.xml")))
    sheets = book.findall("{*}sheets/{*}sheet")
    return [own.get("name", "") for own in sheets if own.get("state", "visible") != "visible"]


def visible_rows(source: Source) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """Each visible sheet's name and rows. A formula with no stored value reads `UNSTORED`."""
    import openpyxl  # slow to import

    has_formulas = stores_blanks = is_stale = False
    with ZipFile(io.BytesIO(source.content)) as archive:
        for name in archive.namelist():
            content = _checked(archive, name)
            if name.endswith(".xml"):
                has_formulas |= bool(_FORMULA.search(content))
                stores_blanks |= bool(_STORED_BLANK.search(content))
                is_stale |= bool(_RECALCULATE.search(content))
    cell_count = 0

    def sheets(data_only: bool) -> list[Any]:
        stream = io.BytesIO(source.content)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare too few rows
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]

    def text(stored: Any, written: Any) -> str:
        is_blank = stored.data_type == "str" and stores_blanks  # as from =IF(A1="", "", A1)
        # XlsxWriter stores 0 for every formula, and asks Excel to compute them on opening.
        is_unknown = (stored.value is None and not is_blank) or (is_stale and stored.value == 0)
        return UNSTORED if written.data_type == "f" and is_unknown else _as_text(stored.value)

    def rows(stored: Any, written: Any) -> Iterator[list[str]]:
        nonlocal cell_count
        formulas = written.iter_rows() if has_formulas else None
        for line, cells in enumerate(stored.iter_rows(), start=1):
            cell_count += len(cells)
            limits.enforce(line, limits.ROWS, "rows")
            limits.enforce(cell_count, limits.CELLS, "cells")
            yield list(map(text, cells, next(formulas) if formulas else cells))

    values = sheets(data_only=True)
    for stored, written in zip(values, sheets(False) if has_formulas else values, strict=True):
        yield stored.title, rows(stored, written)


def _checked(archive: ZipFile, name: str) -> bytes:
    """A member's bytes. openpyxl holds a whole row in memory before its cells can be counted."""
    content = archive.read(name)
    refuse_entities(content)
    if not name.endswith((".xml", ".rels")) or name.endswith("calcChain.xml"):  # never parsed
        return content
    if content.count(b"<") > limits.ROW_TAGS:
        limits.enforce(content.count(b"<c ") + content.count(b"<c>"), limits.CELLS, "cells")
        ends = [0, *(end.start() for end in _ROW_END.finditer(content)), len(content)]
        longest = max(content.count(b"<", start, end) for start, end in pairwise(ends))
        remedy = "Save the points as CSV, with one on each line."
        limits.enforce(longest, limits.ROW_TAGS, "XML tags in a row of a workbook", remedy)
    return content


def _as_text(value: object) -> str:
    text = "" if value is None else str(value)
    # A fourth decimal keeps the number 1.234 from looking like a thousand.
    return f"{text}0" if isinstance(value, float) and text[-4:-3] == "." else text

"""Delimited text and workbooks, as rows of text cells."""

import csv
import io
import re
import warnings
from itertools import islice
from typing import NamedTuple

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.source import Source, decoding, split_lines
from kfjax.io.tabular.values import is_number
from kfjax.io.tabular.workbooks import visible_rows

_SEPARATORS = "\t;|, "  # in order of preference
_SAMPLE_LINES = 300
_DECLARED = re.compile(r'"?sep=(.)"?[\t;, ]*\n', re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"\d+(?: +| *[\t;|] *)-?\d+")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')  # keeps "X (µm)" whole


class Row(NamedTuple):
    """A row that is not empty, without its trailing empty cells, which `width` counts too."""

    line: int
    cells: list[str]
    width: int = 0

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """`separator` is "" in a workbook, and `name` is "" in a text file."""

    name: str
    rows: list[Row]
    separator: str


def is_workbook(source: Source) -> bool:
    return source.archive is not None and "xl/workbook.xml" in source.archive.namelist()


def read_sheets(source: Source) -> list[Sheet]:
    """The one sheet of a text file, or each visible sheet of a workbook that holds anything."""
    if not is_workbook(source):
        return [_text_sheet(source.text)]
    with decoding("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        sheets = []
        for name, texts in visible_rows(source):
            rows = (_row(line, cells) for line, cells in enumerate(texts, start=1))
            sheets.append(Sheet(name, [row for row in rows if row.cells], ""))
    if not (sheets := [sheet for sheet in sheets if sheet.rows]):
        raise InputError("the workbook is empty. Save it again, with its values.")
    return sheets


def _text_sheet(text: str) -> Sheet:
    lines = split_lines(text)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        filled = (line[:2000] for line in lines if line.strip())
        separator = _separator_of(list(islice(filled, _SAMPLE_LINES)))
    if separator != " ":
        limits.enforce(text.count(separator), limits.CELLS, "cells")
    return Sheet("", split_rows(text, separator), separator)


def _separator_of(lines: list[str]) -> str:
    scores = {mark: _rows_of_numbers(lines, mark) for mark in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    # Spaces also cut a tabbed table, and on top of that a title such as "Cell 3 frame 4".
    return next((mark for mark in _SEPARATORS if 3 * scores[mark][0] >= scores[best][0] > 0), best)


def _rows_of_numbers(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines the separator cuts into two or more numbers, and into at least one."""
    counts = []
    for line in lines:
        cells = _cells_of(line, separator)
        # Commas also cut "1,5 2,5" into numbers, but leave "5 2" between them.
        is_miscut = separator == "," and any(map(_TWO_NUMBERS.fullmatch, cells[1:-1]))
        counts.append(0 if is_miscut else sum(map(is_number, cells[:40])))
    return sum(count > 1 for count in counts), sum(count > 0 for count in counts)


def _cells_of(line: str, separator: str) -> list[str]:
    if separator != " " and '"' not in line:  # as below, but several times faster
        return _row(0, line.split(separator)).cells
    try:
        return [cell for row in split_rows(line, separator) for cell in row.cells]
    except InputError:
        return [cell.strip('"\n ') for cell in line.split(separator)]


def split_rows(text: str, separator: str) -> list[Row]:
    if separator == " ":
        lines = enumerate(text.split("\n"), start=1)
        rows = [_row(n, ["".join(word) for word in _WORD.findall(line)]) for n, line in lines]
        return [row for row in rows if row.cells]
    text = re.sub(rf'" +(?=[{re.escape(separator)}\n]|$)', '"', text)
    # Strict, or else a stray quote would swallow the rows after it.
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append(_row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {line}: cannot be split into cells ({error}). Check its quotation marks."
        ) from error
    return [row for row in rows if row.cells]


def _row(line: int, cells: list[str]) -> Row:
    cells = [cell.strip().strip("\u200b") for cell in cells]
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, width)

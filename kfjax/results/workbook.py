"""Tables as one Excel workbook, which unlike CSV opens alike in every language and locale.

A workbook is a zip archive of XML parts (ECMA-376). They are written directly, since openpyxl
takes longer over a study's cells than a corrected fiber's fits do.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import lru_cache
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from kfjax.results.files import atomic

_CREATOR = "kfjax"
_ROWS_PER_SHEET = 2**20 - 1  # Excel's limit, less the header
_LONGEST_TEXT = 2**15 - 1  # and its limit for a cell
_WIDTHS = (12, 50)  # in characters
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_READ_AS_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel shows "_x0041_" as "A"

_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_PLAIN, _BOLD, _QUOTED = range(3)  # in `cellXfs`. Quoted text stays text when its cell is edited.
_STYLES = (
    f'<styleSheet xmlns="{_MAIN}"><fonts count="2">'
    '<font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs count="3"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>'
    '<xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1"/>'
    '<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0" quotePrefix="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """One sheet for each table, in order. A table too long for one goes on in further sheets."""
    sheets = {
        name if part == 1 else f"{name} {part}": table.iloc[start : start + _ROWS_PER_SHEET]
        for name, table in tables.items()
        for part, start in enumerate(range(0, max(len(table), 1), _ROWS_PER_SHEET), start=1)
    }
    with (
        atomic(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, xml in _frame(list(sheets)).items():
            archive.writestr(name, _DECLARATION + xml)
        for number, table in enumerate(sheets.values(), start=1):
            member = archive.open(f"xl/worksheets/sheet{number}.xml", "w")
            with io.TextIOWrapper(member, "utf-8", newline="") as stream:
                stream.writelines(_worksheet(table))


def is_foreign(path: Path) -> bool:
    """Whether a file is there that `write_workbook` did not make, such as the user's own."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as properties:
            return f">{_CREATOR}</dc:creator>".encode() not in properties.read(2**16)
    except OSError:  # missing, or locked, which the attempt to replace it will report
        return False
    except Exception:
        return True


def _frame(titles: list[str]) -> dict[str, str]:
    """By its name, each part that is no worksheet."""
    sheets = {f"worksheets/sheet{n}.xml": "worksheet" for n in range(1, len(titles) + 1)}
    linked = sheets | {"styles.xml": "styles"}
    types = {
        f"xl/{name}": f"officedocument.spreadsheetml.{kind}"
        for name, kind in (linked | {"workbook.xml": "sheet.main"}).items()
    } | {"docProps/core.xml": "package.core-properties"}
    overrides = "".join(
        f'<Override PartName="/{name}" ContentType="application/vnd.openxmlformats-{kind}+xml"/>'
        for name, kind in types.items()
    )
    tabs = "".join(
        f'<sheet name="{escape(title)}" sheetId="{n}" r:id="rId{n}"/>'
        for n, title in enumerate(titles, start=1)
    )
    roots = {
        "xl/workbook.xml": f"{_RELATIONS}/officeDocument",
        "docProps/core.xml": f"{_SCHEMAS}/package/2006/relationships/metadata/core-properties",
    }
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>',
        "_rels/.rels": _links(roots),
        "docProps/core.xml": "<cp:coreProperties "
        f'xmlns:cp="{_SCHEMAS}/package/2006/metadata/core-properties" '
        f'xmlns:dc="http://purl.org/dc/elements/1.1/"><dc:creator>{_CREATOR}</dc:creator>'
        "</cp:coreProperties>",
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{tabs}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _links({n: f"{_RELATIONS}/{k}" for n, k in linked.items()}),
        "xl/styles.xml": _STYLES,
    }


def _links(kinds: dict[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{n}" Type="{kind}" Target="{target}"/>'
        for n, (target, kind) in enumerate(kinds.items(), start=1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _worksheet(table: pd.DataFrame) -> Iterator[str]:
    """Its XML in pieces. The header and the first column stay in view."""
    columns = [own.astype(object).where(own.notna(), "").tolist() for _, own in table.items()]
    letters = [_letters(number) for number in range(1, len(columns) + 1)]
    yield (
        f'{_DECLARATION}<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">'
        '<pane xSplit="1" ySplit="1" topLeftCell="B2" activePane="bottomRight" state="frozen"/>'
        "</sheetView></sheetViews><cols>"
    )
    for number, (name, column) in enumerate(zip(table, columns, strict=True), start=1):
        longest = max(len(text) for text in {name, *column} if isinstance(text, str))
        width = min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])
        yield f'<col min="{number}" max="{number}" width="{width}" customWidth="1"/>'
    yield '</cols><sheetData><row r="1">'
    for letter, name in zip(letters, table, strict=True):
        yield f'<c r="{letter}1"{_text(name, _BOLD)}</c>'
    yield "</row>"
    for number, row in enumerate(zip(*columns, strict=True), start=2):
        cells = [
            f'<c r="{letter}{number}"{_content(value)}</c>'
            for letter, value in zip(letters, row, strict=True)
            if value != ""
        ]
        yield f'<row r="{number}">{"".join(cells)}</row>'
    yield "</sheetData></worksheet>"


def _letters(column: int) -> str:
    """From 1: A to Z, AA and so on."""
    before, last = divmod(column - 1, 26)
    return (_letters(before) if before else "") + chr(ord("A") + last)


def _content(value: Any) -> str:
    """A cell's type and value, which follow its place."""
    if isinstance(value, str):
        return _text(value, _QUOTED if value.startswith(("=", "#")) else _PLAIN)
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if math.isinf(value):  # a workbook has no such number
        return _text(str(value), _PLAIN)
    return f"><v>{value:.16g}</v>"


@lru_cache(maxsize=1024)
def _text(text: str, style: int) -> str:
    text = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], text)[:_LONGEST_TEXT]
    text = escape(_READ_AS_ESCAPE.sub("_x005F_", text), quote=False).replace("\r", "&#13;")
    return f' s="{style}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is>'

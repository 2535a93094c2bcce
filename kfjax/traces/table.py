"""A plain table of X and Y."""

import codecs
import csv
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.traces.trace import Points


def read_table(path: Path) -> Points:
    """The points of a table with X and Y columns, or of two bare columns, in the file's unit."""
    rows = _rows(path)
    if not rows:
        raise InputError(f"{path}: the file is empty. Export the trace again.")
    header = [cell.lower() for cell in rows[0][1]]
    if header.count("x") == header.count("y") == 1:
        columns, rows = (header.index("x"), header.index("y")), rows[1:]
    elif len(header) == 2 and all(map(_is_number, header)):
        columns = (0, 1)
    else:
        raise InputError(
            f"{path}: found no X and Y columns. Give a header that names each once, "
            "or just two columns of numbers."
        )
    for line, cells in rows:
        if len(cells) != len(header) or not all(_is_number(cells[c]) for c in columns):
            raise InputError(
                f"{path}, line {line}: expected {len(header)} columns with numbers for X and Y, "
                f"and found {str(cells)[:80]}. Correct or delete that row."
            )
    return np.array([[float(cells[c]) for c in columns] for _, cells in rows]).reshape(-1, 2)


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """The line number and cells of each row that is not empty."""
    try:
        content = path.read_bytes()
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        delimiter = next((mark for mark in "\t;," if mark in text), " ")
        reader = csv.reader(text.splitlines(), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{path}: not a text table. Save it as CSV in UTF-8.") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the file.") from error
    return [(line, cells) for line, cells in rows if any(cells)]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True

"""What the text of a table's cell says: a number, with either decimal mark, or a heading."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kfjax.errors import InputError
from kfjax.io.units import folded, unit_named

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": "'"})
_TYPOGRAPHY |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d+)?|[{mark}]\d+{bare})"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other, bare in ((".", ",", r"|\d+\."), (",", ".", ""))
}
_ANY_SPELLING = re.compile("|".join(own.pattern for own in _SPELLINGS.values()), re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_LONGEST = 64  # characters
UNSTORED = "#UNSTORED!"  # the text of a workbook's formula whose value was never computed

Cell = tuple[int, str]  # a line's number, and text from it

_BRACKETED = re.compile(r"(.*?) ?[(\[{]([^()\[\]{}]*)[)\]}]")
_TRAILING = re.compile(r"(.+?)(?:[ _]in)?[ _/.,-]+([^ _/.,-]+)\.?")
_FILLER = r"(?:coord(?:inate)?s?|koordinate|pos(?:ition)?|loc(?:ation)?|centroid|values?|axis)"
_AXIS = re.compile(rf"{_FILLER}?([xyz]){_FILLER}?(\d*)")
_OTHER_NAMES = {"xm": ("x", "m"), "ym": ("y", "m"), "col": ("x", "rc"), "column": ("x", "rc")}
_OTHER_NAMES |= {"row": ("y", "rc")}


def is_number(text: str) -> bool:
    return len(text := _tidied(text)) <= _LONGEST and bool(_ANY_SPELLING.fullmatch(text))


def parse_columns(columns: Sequence[Sequence[Cell]]) -> list[NDArray[np.float64]]:
    """Columns that share a decimal mark, as numbers. Cells like 1,234 follow the plain cases."""
    tidy = [[(line, _tidied(text)) for line, text in column] for column in columns]
    marks = {text: _marks_of(text) for column in tidy for _, text in column}
    proven = {own for own in marks.values() if len(own) == 1}
    unsure = {text for text, own in marks.items() if len(own) == 2 and {".", ","} & set(text)}
    in_use = proven or {mark for mark in ".," for text in unsure if mark in text} or {"."}
    default = min(in_use)
    parsed = []
    for column in tidy:
        values = np.array([_value(*cell, marks[cell[1]], default) for cell in column], dtype=float)
        doubtful = np.array([text in unsure for _, text in column], dtype=bool)
        if doubtful.any() and (len(in_use) > 1 or (not proven and _dwarfed(values, doubtful))):
            line, text = column[np.argmax(doubtful)]
            raise InputError(
                f"line {line}: the mark in {text} could set off decimals or thousands. "
                "Save the numbers with one decimal mark and no thousands separator."
            )
        parsed.append(values)
    return parsed


def refuse_unstored(cells: Sequence[Cell]) -> None:
    for line, text in cells:
        if text == UNSTORED:
            raise InputError(
                f"row {line} holds a formula with no stored value. Open the workbook in Excel or "
                "LibreOffice, recalculate it and save it, or write numbers in place of formulas."
            )


def _dwarfed(values: NDArray[np.float64], doubtful: NDArray[np.bool_]) -> bool:
    """Whether the column runs like 950, 990, 1,020, where decimals would make no sense."""
    return abs(values[~doubtful]).max(initial=0) > 30 * abs(values[doubtful]).max()


def _tidied(text: str) -> str:
    """Without typographic signs, and the ' or ="..." that makes a spreadsheet keep text."""
    text = text if text.isascii() else text.translate(_TYPOGRAPHY)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def _marks_of(text: str) -> str:
    """The decimal marks under which the text is a number."""
    if len(text) > _LONGEST:
        return ""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text))


def _value(line: int, text: str, marks: str, default: str) -> float:
    if not marks:
        refuse_unstored([(line, text)])
        if _NOT_FINITE.fullmatch(text):
            return math.nan
        found = repr(text[:40]) if text else "an empty cell"
        raise InputError(
            f"line {line}: expected a number and found {found}. Correct or delete that row."
        )
    mark = marks if len(marks) == 1 else default
    digits = text.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "")
    return float(digits.replace(",", "."))


class Heading(NamedTuple):
    """A name in lower case, and a key of `MICROMETRES_PER`, `PIXELS` or None."""

    name: str
    unit: str | None

    @classmethod
    def of(cls, text: str) -> "Heading":
        text = folded(text[:200]).lstrip("#% ")
        if found := _BRACKETED.fullmatch(text):
            return cls(found[1].rstrip("_"), unit_named(found[2].removeprefix("in ")))
        # A bare "m" is more often a label, as in x_m for a mean, than metres.
        if (found := _TRAILING.fullmatch(text)) and unit_named(found[2]) not in (None, "m"):
            return cls(found[1], unit_named(found[2]))
        return cls(text, None)

    @property
    def axis(self) -> tuple[str, str] | None:
        """Its axis x, y or z, and the rest of the name, which tells one curve's from another's."""
        words = re.findall(r"[^\W_]+", self.name)
        if found := _AXIS.fullmatch("".join(words)):
            return found[1], found[2]
        axes = [word for word in words if word in ("x", "y", "z")]
        if len(axes) == 1:
            return axes[0], "_".join(word for word in words if word != axes[0])
        return _OTHER_NAMES.get(self.name)


def names_x_and_y(cells: list[str]) -> bool:
    axes = {axis for cell in cells if (axis := Heading.of(cell).axis)}
    return any(("y", label) in axes for axis, label in axes if axis == "x")

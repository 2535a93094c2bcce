"""What a column's heading says: its name, its unit, and which axis it holds."""

import re
import unicodedata
from typing import NamedTuple

PIXELS = "px"
MICROMETRES_PER = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_SPELLINGS = {
    PIXELS: r"px|pix|pxl|pixels?",
    # With what the micro sign becomes in the wrong code page, and ImageJ's escape for it.
    "um": r"(?:u|μ|âμ|î1⁄4|æ|\?|\ufffd|ƒê|¦ì|\\u00b5)m|microns?|micromet(?:er|re)s?",
    "nm": r"nm|nanomet(?:er|re)s?",
    "mm": r"mm|millimet(?:er|re)s?",
    "cm": r"cm",
    "m": r"m|met(?:er|re)s?",
}
_BRACKETED = re.compile(r"(.*?) ?[(\[{]([^()\[\]{}]*)[)\]}]")
_TRAILING = re.compile(r"(.+?)(?:[ _]in)?[ _/.,-]+([^ _/.,-]+)\.?")
_FILLER = r"(?:coord(?:inate)?s?|koordinate|pos(?:ition)?|loc(?:ation)?|centroid|values?|axis)"
_AXIS = re.compile(rf"{_FILLER}?([xyz]){_FILLER}?(\d*)")
_OTHER_NAMES = {"xm": ("x", "m"), "ym": ("y", "m"), "col": ("x", "rc"), "column": ("x", "rc")}
_OTHER_NAMES |= {"row": ("y", "rc")}


class Heading(NamedTuple):
    """A name in lower case, and a key of `MICROMETRES_PER`, `PIXELS` or None."""

    name: str
    unit: str | None

    @classmethod
    def of(cls, text: str) -> "Heading":
        text = _folded(text[:200]).lstrip("#% ")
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


def unit_named(text: str) -> str | None:
    text = _folded(text).strip("()[]")
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, text)), None)


def names_x_and_y(cells: list[str]) -> bool:
    axes = {axis for cell in cells if (axis := Heading.of(cell).axis)}
    return any(("y", label) in axes for axis, label in axes if axis == "x")


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())

"""Units of length and time, and the ways in which files spell them."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

PIXELS = "px"
MICROMETRES_PER = {
    "Å": 1e-4,
    "nm": 1e-3,
    "um": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "inch": 25400.0,
    "m": 1e6,
}
SECONDS_PER = {
    "ns": 1e-9,
    **dict.fromkeys(["μs", "us", "microsecond"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0),
}
_SPELLINGS = {
    PIXELS: r"px|pix|pxl|pixels?",
    # With what the micro sign becomes in the wrong code page, and ImageJ's escape for it.
    "um": r"(?:u|μ|âμ|î1⁄4|æ|\?|\ufffd|ƒê|¦ì|\\u00b5)m|microns?|micromet(?:er|re)s?",
    "nm": r"nm|nanomet(?:er|re)s?",
    "mm": r"mm|millimet(?:er|re)s?",
    "Å": r"å|ã\.\.\.|\\u00c5|\\u212b|[aå]ngstr(?:o|ö|oe)ms?",
    "cm": r"cm|centimet(?:er|re)s?",
    "inch": r"inch(?:es)?",
    "m": r"m|met(?:er|re)s?",
}
_DECLARATION = re.compile(
    r"(?:(?:(?:coordinate|length|spatial|space|position|xy)[ _])?units?(?: are| is)?(?: in)?"
    r"|(?:all )?(?:positions|coordinates|values|x and y)(?: and \w+)?(?: are)?(?: given)? in)"
    r"[ :=]+(\S+)"
)


def unit_named(text: str) -> str | None:
    text = folded(text).strip("()[]")
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, text)), None)


def seconds(value: Any, unit: Any = None) -> float | None:
    """A time as metadata states it: a number or its text, and a unit in any spelling."""
    with suppress(KeyError, TypeError, ValueError):
        return float(value) * SECONDS_PER[folded(str(unit or "s"))]
    return None


def micrometres(value: Any, unit: Any = "um") -> float | None:
    with suppress(KeyError, TypeError, ValueError):
        return float(value) * MICROMETRES_PER[unit_named(str(unit)) or ""]
    return None


def pixel_sizes(x: float | None, y: float | None) -> tuple[float, float] | None:
    """A file that states only one side has square pixels."""
    sizes = [size for size in (x, y) if size]
    return (sizes[0], sizes[-1]) if sizes else None


def declared_unit(lines: Iterable[str]) -> str:
    """The last word of a remark such as "Units: nm" or "All positions and radii in µm", or ""."""
    found = (_DECLARATION.fullmatch(folded(line[:200]).strip("#%/ .")) for line in lines)
    words = [own[1].strip('"') for own in found if own]
    return next(filter(unit_named, words), words[0] if words else "")


def if_unknown(text: str) -> list[str]:
    """A caution, where a file states a unit that is none of ours."""
    caution = (
        f"its unit {text[:40]!r} is not known, and was passed over. If its numbers are not pixels, "
        "give --unit, or the µm per unit as --pixel-size."
    )
    return [caution] if text and unit_named(text) is None else []


def shown(unit: str | None) -> str:
    return {"um": "µm", PIXELS: "pixels"}.get(str(unit), str(unit))


def folded(text: str) -> str:
    """In lower case, with single spaces and one form of each character, such as µ."""
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())

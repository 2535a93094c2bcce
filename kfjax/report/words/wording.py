"""Numbers and lists as a reader sees them."""

import math

MISSING = "–"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float | None, digits: int = 3) -> str:
    """Round to significant digits, with a power of ten only for extreme values."""
    if value is None or math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    text = f"{value:.{digits}g}"
    if 1e-4 <= abs(value) < 1e7:
        rounded = float(text)
        text = f"{rounded:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"
    return typeset(text)


def typeset(text: str) -> str:
    """A number as Python writes it, with a true minus sign and "e-09" as "×10⁻⁹"."""
    digits, _, power = text.partition("e")
    return digits.replace("-", "−") + (power and f"×10{str(int(power)).translate(_SUPERSCRIPTS)}")


def decimals(value: float | None, places: int) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return f"{value:z.{places}f}".replace("-", "−")


def percent(share: float) -> str:
    return MISSING if math.isnan(share) else f"{share:.0%}"


def span(lower: float, upper: float) -> str:
    return MISSING if math.isnan(lower) else f"{number(lower)} to {number(upper)}"


def listed(words: list[str]) -> str:
    """Join as in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))

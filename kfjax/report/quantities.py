"""Numbers and units as a reader sees them."""

import math
from typing import NamedTuple

from kfjax.inference.result import Estimate, Fit
from kfjax.models import catalog
from kfjax.study.results import FiberResult
from kfjax.study.stiffness import PN_UNITS

MISSING = "–"
# What a reader asks for first. The other parameters follow from these, or restate them.
MAIN_PARAMETERS = (
    *("F_ext", "F_c", "F_k", "F_jx", "F_jy", "F_x", "M_p", "M_k", "k_anchor"),
    *("x_ext", "lambda_c", "sigma_anchor", "theta_0"),
)


class Scale(NamedTuple):
    """The factor from a stored value to a shown one, and the unit of the shown one."""

    factor: float
    unit: str

    @classmethod
    def of(cls, fiber: FiberResult, name: str, stored_unit: str) -> "Scale":
        if fiber.EI is not None and name in catalog.LOADS:
            return cls(fiber.EI.value, PN_UNITS[stored_unit])
        return cls(1.0, stored_unit)


def shown_estimates(fiber: FiberResult, fit: Fit) -> dict[str, Estimate]:
    """A fit's estimates, main ones first, with loads in pN where the fiber has an EI."""
    shown = {}
    for name in dict.fromkeys([*main_parameters(fit), *fit.estimates]):
        stored = fit.estimates[name]
        factor, unit = Scale.of(fiber, name, stored.unit)
        shown[name] = stored._replace(
            estimate=factor * stored.estimate,
            lower=factor * stored.lower,
            upper=factor * stored.upper,
            unit=unit,
        )
    return shown


def main_parameters(fit: Fit) -> list[str]:
    return [name for name in MAIN_PARAMETERS if name in fit.estimates]


def number(value: float | None, digits: int = 3) -> str:
    """Round to significant digits, with an exponent only for extreme values."""
    if value is None or math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    text = f"{value:.{digits}g}"
    if 1e-4 <= abs(value) < 1e7:
        rounded = float(text)
        text = f"{rounded:.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"
    return text.replace("-", "−")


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

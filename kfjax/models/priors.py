"""Priors: as a user states them, and as the arrays that a compiled program takes. No JAX."""

import math
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, model_validator

from kfjax.models.quantities import Quantity

Column = Annotated[Any, "priors"]  # a NumPy or JAX array

_TINY = 1e-300
_WIDE_RANGE = 100.0  # in scales of a prior


class Prior(BaseModel):
    """A distribution cut to `lower`..`upper`, in the unit of its parameter.

    The bounds also limit the point fits. A bound left out keeps the model's own.

    Attributes:
        family: `normal` (mean `center`, standard deviation `scale`), `cauchy` (median `center`,
            half width `scale`), `lognormal` (median `center`, standard deviation `scale` of the
            natural logarithm), `exponential` (mean `scale`), `uniform` or `loguniform`.
        unit: That of its values, if they were written with one, as in "800 pN".
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    family: Literal["normal", "cauchy", "lognormal", "exponential", "uniform", "loguniform"]
    center: float = 0.0
    scale: float | None = None
    lower: float | None = None
    upper: float | None = None
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_units(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        shared, found = given.get("unit") or "", {}
        for key in _with_unit(given.get("family")):
            if isinstance(value := given.get(key), str):
                found[key] = Quantity.of(value)
            if isinstance(value, int | float) or (key in found and not found[key].unit):
                found[key] = Quantity.of(f"{value} {shared}" if shared else float(given[key]))
        units = {own.unit for own in found.values() if own.unit or own.value}
        if len(units) > 1:
            raise ValueError(f"give a unit of one kind to each of {', '.join(found)}, or to none")
        unit = next(iter(units), "") or None
        return given | {key: own.value for key, own in found.items()} | {"unit": unit}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.family.endswith("uniform") and (self.scale is None or self.scale <= 0):
            raise ValueError(f"a {self.family} prior needs a positive `scale`")
        if self.family == "lognormal" and self.center <= 0:
            raise ValueError("a lognormal prior needs a positive `center`, its median")
        if self.family == "loguniform" and not (self.upper and (self.lower or 0.0) > 0):
            raise ValueError("a loguniform prior needs a positive `lower` and an `upper`")
        if self.bounds[0] >= self.bounds[1]:
            raise ValueError(f"`upper` must be above {self.bounds[0]:g}")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        """The range in which the density is not zero."""
        floor = 0.0 if self.family in ("lognormal", "exponential") else -math.inf
        lower = floor if self.lower is None else max(self.lower, floor)
        return lower, math.inf if self.upper is None else self.upper

    @property
    def sizes(self) -> dict[str, float]:
        """Those of its stated values that are in the unit of its parameter."""
        values = {key: getattr(self, key) for key in _with_unit(self.family)}
        return {key: value for key, value in values.items() if value is not None}

    def plain(self, factor: float) -> "Prior":
        """Without a unit, and with its `sizes` times a factor."""
        sizes = {key: factor * value for key, value in self.sizes.items()}
        return self.model_copy(update=sizes | {"unit": None})

    def mass(self) -> float:
        """The share of the uncut distribution that lies within the bounds."""
        below, within = map(self._cdf, self.bounds)
        return within - below

    def quantile(self, share: Any, xp: Any = np, special: Any = None) -> Any:
        """`xp` and `special` may be JAX's stand-ins for NumPy and for `scipy.special`."""
        # SciPy is slow to import, and `kfjax --help` needs none.
        ndtri = (special or import_module("scipy.special")).ndtri
        (lower, upper), scale = self.bounds, self.scale or 0.0
        level = self._cdf(lower) + xp.asarray(share) * self.mass()
        inverses = {
            "normal": lambda: self.center + scale * ndtri(level),
            "cauchy": lambda: self.center + scale * xp.tan(math.pi * (level - 0.5)),
            "lognormal": lambda: self.center * xp.exp(scale * ndtri(level)),
            "exponential": lambda: -scale * xp.log1p(-level),
            "uniform": lambda: lower + level * (upper - lower),
            "loguniform": lambda: lower * (upper / lower) ** level,
        }
        return xp.clip(inverses[self.family](), lower, upper)

    def log_density(self, values: ArrayLike) -> NDArray[np.float64]:
        """At values within the bounds. An unbounded uniform prior has the density 1."""
        return PriorArrays.of([self]).log_density(np.asarray(values, float)[..., None])[..., 0]

    def _cdf(self, value: float) -> float:
        scale = self.scale or 1.0
        match self.family:
            case "normal":
                return 0.5 * math.erfc((self.center - value) / (scale * math.sqrt(2.0)))
            case "cauchy":
                return 0.5 + math.atan((value - self.center) / scale) / math.pi
            case "lognormal":
                logarithm = math.log(max(value, _TINY) / self.center)
                return 0.5 * math.erfc(-logarithm / (scale * math.sqrt(2.0)))
            case "exponential":
                return -math.expm1(-value / scale)
        return float(value > self.bounds[0])  # these are only ever asked at their bounds


def _with_unit(family: Any) -> tuple[str, ...]:
    """The scale of a lognormal is that of a logarithm, and has none."""
    return ("center", "lower", "upper") + (() if family == "lognormal" else ("scale",))


FLAT = Prior(family="uniform")


class PriorArrays(NamedTuple):
    """Several priors along a last axis. All families share one formula, so none compiles anew.

    Attributes:
        normal, cauchy, lognormal, exponential: One over the scale for that family, else zero.
        logarithmic: 1 where the density is stated in the logarithm.
        knee: Beyond this distance from `center`, coordinates are logarithmic.
    """

    lower: Column
    upper: Column
    center: Column
    normal: Column
    cauchy: Column
    lognormal: Column
    exponential: Column
    logarithmic: Column
    log_constant: Column
    knee: Column

    @classmethod
    def of(cls, priors: Iterable[Prior]) -> "PriorArrays":
        rows = [cls._row(prior) for prior in priors]
        return cls(*np.array(rows, dtype=float).reshape(-1, len(cls._fields)).T.copy())

    @staticmethod
    def _row(prior: Prior) -> list[float]:
        (lower, upper), family, scale = prior.bounds, prior.family, prior.scale or 1.0
        if family == "loguniform":
            area = math.log(upper / lower)
        elif family == "uniform":
            area = upper - lower if math.isfinite(upper - lower) else 1.0
        else:
            shape = {"cauchy": math.pi, "exponential": 1.0}.get(family, math.sqrt(2.0 * math.pi))
            area = shape * scale * max(prior.mass(), _TINY)
        is_wide = family == "cauchy" or (family == "normal" and upper - lower > _WIDE_RANGE * scale)
        rates = [(family == f) / scale for f in ("normal", "cauchy", "lognormal", "exponential")]
        knee = scale if is_wide else 1e3 * (upper - lower)
        return [lower, upper, prior.center, *rates, family.startswith("log"), -math.log(area), knee]

    def log_density(self, values: Any) -> Any:
        xp, offset = values.__array_namespace__(), values - self.center
        logarithm = xp.log(xp.where(self.logarithmic > 0, xp.maximum(values, _TINY), 1.0))
        log_offset = logarithm - xp.log(xp.where(self.lognormal > 0, self.center, 1.0))
        squares = (self.normal * offset) ** 2 + (self.lognormal * log_offset) ** 2
        tails = xp.log(1.0 + (self.cauchy * offset) ** 2) + self.exponential * values
        return self.log_constant - 0.5 * squares - tails - logarithm

    def value_at(self, shares: Any) -> tuple[Any, Any]:
        """The values at shares (0 to 1) of their ranges, and their derivatives by those."""
        xp = shares.__array_namespace__()
        first, last = self._asinh(self.lower), self._asinh(self.upper)
        grown = xp.exp(first + shares * (last - first))
        sinh, cosh = 0.5 * (grown - 1.0 / grown), 0.5 * (grown + 1.0 / grown)
        is_even, span = self.knee > self.upper - self.lower, self.upper - self.lower
        return (
            xp.where(is_even, self.lower + span * shares, self.center + self.knee * sinh),
            xp.where(is_even, span, self.knee * cosh * (last - first)),
        )

    def share_of(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The inverse of `value_at`."""
        first, last = self._asinh(self.lower), self._asinh(self.upper)
        span = self.upper - self.lower
        warped = (self._asinh(values) - first) / (last - first)
        return np.where(self.knee > span, (values - self.lower) / span, warped).clip(0.0, 1.0)

    def unconstrained(self, coordinates: Any) -> tuple[Any, Any]:
        """The values at coordinates that have no bounds, and the logs of their derivatives.

        The logit of a value's share of its range is the coordinate where the density fades by
        itself. Otherwise it grows as its square, so that a tail toward a bound falls as a normal.
        """
        xp, bend = coordinates.__array_namespace__(), self._bend
        root = xp.sqrt(1.0 + bend * coordinates**2)
        odds = xp.exp((coordinates * root).clip(-600.0, 600.0))
        values, jacobian = self.value_at(odds / (1.0 + odds))
        return values, xp.log(jacobian * (2.0 * root - 1.0 / root) / (2.0 + odds + 1.0 / odds))

    def coordinates_of(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The inverse of `unconstrained`."""
        shares = self.share_of(values).clip(1e-12, 1.0 - 1e-12)
        logits = np.log(shares / (1.0 - shares))
        return logits * np.sqrt(2.0 / (1.0 + np.sqrt(1.0 + 4.0 * self._bend * logits**2)))

    @property
    def _bend(self) -> Any:
        return 0.06 * (self.lognormal == 0)

    def _asinh(self, values: Any) -> Any:
        return values.__array_namespace__().asinh((values - self.center) / self.knee)

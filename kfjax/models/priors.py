"""Priors as plain data, so that a config can be checked without importing JAX."""

import math
from functools import cache
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, model_validator


class Prior(BaseModel):
    """A distribution cut to `lower`..`upper`, in the unit of its parameter.

    The bounds also limit the point fits. A bound left out keeps the model's own.

    Attributes:
        family: `normal` (mean `center`, standard deviation `scale`), `lognormal` (median
            `center`, standard deviation `scale` of the natural logarithm), `exponential`
            (mean `scale`), `uniform` or `loguniform`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    family: Literal["normal", "lognormal", "exponential", "uniform", "loguniform"]
    center: float = 0.0
    scale: float | None = None
    lower: float | None = None
    upper: float | None = None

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

    def mass(self) -> float:
        """The share of the uncut distribution that lies within the bounds."""
        return float(np.diff(self._uncut().cdf(self.bounds))[0])

    def quantile(self, share: ArrayLike) -> NDArray[np.float64]:
        uncut = self._uncut()
        below, within = uncut.cdf(self.bounds)
        return np.clip(uncut.ppf(below + np.asarray(share) * (within - below)), *self.bounds)

    def log_density(self, values: ArrayLike) -> NDArray[np.float64]:
        """Up to a constant, at values within the bounds."""
        return self._uncut().logpdf(values)

    def _uncut(self) -> Any:
        return _scipy_distribution(self)


@cache
def _scipy_distribution(prior: Prior) -> Any:
    from scipy import stats  # slow to import, and `kfjax --help` does not need it

    match prior.family:
        case "normal":
            return stats.norm(prior.center, prior.scale)
        case "lognormal":
            return stats.lognorm(prior.scale, scale=prior.center)
        case "exponential":
            return stats.expon(scale=prior.scale)
        case "loguniform":
            return stats.loguniform(*prior.bounds)
    return stats.uniform(prior.bounds[0], prior.bounds[1] - prior.bounds[0])

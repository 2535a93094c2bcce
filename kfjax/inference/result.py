"""The outcome of one method on one fiber and model. No JAX is imported."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from kfjax.inference.settings import Method
from kfjax.traces.trace import Points

if TYPE_CHECKING:
    import xarray as xr

Status = Literal["ok", "unreliable", "failed"]
# The order in which methods are trusted to speak for a model.
PREFERENCE = ("nuts", "gradient", "walkers", "shooting")
INTERVAL = (0.05, 0.95)
TOTAL_LEVELS = np.linspace(0.01, 0.99, 50)  # the quantiles of a total that are kept
EVEN_LEVELS = (np.arange(1000) + 0.5) / 1000
GROSS_MISFIT_UM = 0.25  # about what a light microscope resolves; beyond it a fit is unreliable
GROSS_MISFIT = (
    "The model misses the trace by more than a microscope resolves. "
    "Try another model, and check the pixel size."
)
UPPER_BOUND = "upper bound"  # what decides a size that may be zero
POOR_FIT_P_VALUE = 0.01  # below this `fit_p_value`, a model cannot explain its trace


class Estimate(NamedTuple):
    """One parameter. Point fits have no interval, and leave `lower` and `upper` NaN.

    Attributes:
        decided_by: For `nuts`: "data", "data and prior", "prior", "lower bound" (the shape only
            bounds the size from below), "upper bound" (it may be zero) or "fixed". For point
            fits: "", "fixed" or "on bound".
        prior_shift: For `nuts`: the largest move of the median or an interval end when the
            priors are widened or narrowed, as a share of the interval's width.
    """

    estimate: float
    lower: float
    upper: float
    unit: str
    decided_by: str = ""
    prior_shift: float = math.nan

    @property
    def least_size(self) -> float | None:
        """The end of the interval nearer zero, where the shape gives no more than that bound."""
        if self.decided_by != "lower bound" or not self.lower * self.upper > 0:
            return None
        return min(self.lower, self.upper, key=abs)

    @property
    def is_bound(self) -> bool:
        """Whether only one end of the interval is to be quoted."""
        return self.least_size is not None or self.decided_by == UPPER_BOUND

    def negated(self) -> "Estimate":
        return self._replace(
            estimate=0.0 - self.estimate, lower=0.0 - self.upper, upper=0.0 - self.lower
        )


class Shift(NamedTuple):
    """The true value less the model's: `mean + Σ slope · score`, give or take `scatter`.

    There is a slope for each assumption that is on, and its score is standard normal.
    """

    mean: float
    slopes: dict[str, float]
    scatter: float

    def at(self, scores: Mapping[str, Any]) -> Any:
        return self.mean + sum(slope * scores[name] for name, slope in self.slopes.items())

    def negated(self) -> "Shift":
        slopes = {name: -slope for name, slope in self.slopes.items()}
        return Shift(mean=-self.mean, slopes=slopes, scatter=self.scatter)


class Sensitivity(NamedTuple):
    """How the assumptions move one parameter, or its logarithm if `is_log`.

    Attributes:
        data: The move that keeps the shape, and so that of the likelihood.
        posterior: That of the posterior, which is less where the prior has a say.
    """

    is_log: bool
    data: Shift
    posterior: Shift

    def moved(self, values: Any, move: Any) -> Any:
        return values * np.exp(move) if self.is_log else values + move

    def negated(self) -> "Sensitivity":
        return self._replace(data=self.data.negated(), posterior=self.posterior.negated())


class WhatIf(NamedTuple):
    """Each parameter's median if one assumption had this `size`. NaN where none was found.

    Besides those with a prior there is "prior", whose size is a factor on the loads' priors, and
    "brightness", whose size is that of the pole's half over that of the kinetochore's.
    """

    assumption: str
    size: float
    medians: dict[str, float]


class Arrow(NamedTuple):
    """A force on the fiber, in the input's axes: where it acts (µm), and force over EI (µm⁻²)."""

    label: str  # "pole", "kinetochore", "needle", "crosslink", "junction" or "anchorage"
    x_um: float
    y_um: float
    force_x: float
    force_y: float


@dataclass(frozen=True, eq=False)
class Selection:
    """The models that "auto" or "pulled" chose for a fiber.

    Attributes:
        chosen: The likeliest first.
        log_evidence: A rough one, for each candidate that was looked at.
        failure: Why no choice could be made, or "".
    """

    choice: str
    chosen: tuple[str, ...]
    log_evidence: dict[str, float] = field(default_factory=dict)
    failure: str = ""
    fingerprint: str = ""


@dataclass(frozen=True, eq=False)
class Fit:
    """One method's answer. A `failed` fit has a message and nothing else.

    Attributes:
        estimates: By parameter name. For `nuts`, the median and the central 90%.
        curve_um: The fitted curve, shape (n, 2), pole first, in the input's axes.
        curvature: In µm⁻¹, at each point of `curve_um`; positive on the arch.
        diagnostics: Named numbers. `nuts` gives `r_hat_max`, `ess_bulk_min`, `ess_tail_min`,
            `divergences`, `draws`, `attempts`, `clicks` (0 under correlated errors),
            `nuts_draws`, `misfit_um`, `fit_p_value`, `log_evidence` and `log_evidence_error`;
            `walkers` and `shooting` give `steps` and `walker_steps`; `gradient` gives `starts`.
        posterior: For `nuts`. Group `posterior` has each parameter over (chain, draw), and
            `sample_stats` the sampler's record. Group `shapes` has `curve_um` (shape, point,
            axis; input's axes) and `curvature` (shape, point) for some of the draws. Groups
            `prior` and `prior_shapes` hold the same for draws from the prior.
        fingerprint: A hash of all that decided it. A stored fit with the same one is reused.
        reaches: Of each assumption that the totals allow for. This and what follows it is empty
            for a best fit, in formats 1 and 2, and where no assumption is on.
        total_quantiles: Each free parameter at `TOTAL_LEVELS`, allowing for the assumptions.
    """

    fiber: str
    model: str
    method: Method
    status: Status
    message: str = ""
    rmse_um: float = math.nan
    seconds: float = math.nan
    estimates: dict[str, Estimate] = field(default_factory=dict)
    curve_um: Points = field(default_factory=lambda: np.empty((0, 2)))
    curvature: Points = field(default_factory=lambda: np.empty(0))
    arrows: tuple[Arrow, ...] = ()
    diagnostics: dict[str, float] = field(default_factory=dict)
    posterior: "xr.DataTree | None" = None
    fingerprint: str = ""
    reaches: dict[str, float] = field(default_factory=dict)
    total_quantiles: dict[str, Points] = field(default_factory=dict)
    sensitivities: dict[str, Sensitivity] = field(default_factory=dict)
    what_ifs: tuple[WhatIf, ...] = ()

    @property
    def totals(self) -> dict[str, Estimate]:
        """The medians and 90% intervals that allow for the assumptions too."""
        totals = dict(self.estimates) if self.total_quantiles else {}
        for name, quantiles in self.total_quantiles.items():
            median, lower, upper = np.interp((0.5, *INTERVAL), TOTAL_LEVELS, quantiles).tolist()
            totals[name] = totals[name]._replace(estimate=median, lower=lower, upper=upper)
        return totals

    def total_draws(self, name: str) -> Points | None:
        """Evenly spaced quantiles of a parameter's total, to stand in for draws."""
        if name in self.total_quantiles:
            return np.interp(EVEN_LEVELS, TOTAL_LEVELS, self.total_quantiles[name])
        return self.draws(name) if self.total_quantiles else None  # it is fixed

    def draws(self, name: str) -> Points | None:
        """A parameter's posterior draws, chain after chain, or None where there are none."""
        if self.posterior is None or name not in (group := self.posterior["posterior"]).data_vars:
            return None
        return group.variables[name].values.ravel().astype(float)

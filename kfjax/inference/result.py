"""The outcome of one method on one fiber and model. No JAX is imported."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from kfjax.inference.settings import Method
from kfjax.traces.trace import Points

if TYPE_CHECKING:
    import xarray as xr

Status = Literal["ok", "unreliable", "failed"]
# The order in which methods are trusted to speak for a model.
PREFERENCE = ("nuts", "gradient", "walkers", "shooting")
INTERVAL = (0.05, 0.95)
GROSS_MISFIT_UM = 0.25  # about what a light microscope resolves; beyond it a fit is unreliable
GROSS_MISFIT = (
    "The model misses the trace by more than a microscope resolves. "
    "Try another model, and check the pixel size."
)
POOR_FIT_P_VALUE = 0.01  # below this `fit_p_value`, a model cannot explain its trace


class Estimate(NamedTuple):
    """One parameter. Point fits have no interval, and leave `lower` and `upper` NaN.

    Attributes:
        decided_by: For `nuts`: "data", "data and prior", "prior", "lower bound" (the shape only
            bounds the size from below) or "fixed". For point fits: "", "fixed" or "on bound".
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

    def negated(self) -> "Estimate":
        return self._replace(
            estimate=0.0 - self.estimate, lower=0.0 - self.upper, upper=0.0 - self.lower
        )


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

    def draws(self, name: str) -> Points | None:
        """A parameter's posterior draws, chain after chain, or None where there are none."""
        if self.posterior is None or name not in (group := self.posterior["posterior"]).data_vars:
            return None
        return group.dataset[name].values.ravel().astype(float)

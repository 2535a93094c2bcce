"""Whether chains can be trusted. This is the only module that computes with ArviZ."""

import warnings
from typing import NamedTuple

import numpy as np

from kfjax.inference.result import INTERVAL
from kfjax.traces.trace import Points

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
    import arviz

R_HAT_LIMIT = 1.01
ESS_FLOOR = 400
DIVERGENT_SHARE_LIMIT = 0.001


class Diagnostics(NamedTuple):
    """The worst value over all parameters of each check."""

    r_hat_max: float
    ess_bulk_min: float
    ess_tail_min: float
    divergences: float
    draws: float

    @classmethod
    def of(cls, parameters: list[Points], diverging: np.ndarray) -> "Diagnostics":
        """Each array has the shape (chain, draw)."""
        with np.errstate(all="ignore"):  # a stuck chain gives NaN, which fails the checks
            checks = np.array([_checks(values) for values in parameters], dtype=float)
        worst = checks[:, 0].max(), checks[:, 1].min(), checks[:, 2].min()
        return cls(*map(float, (*worst, diverging.sum(), diverging.size)))

    @property
    def mixed(self) -> bool:
        return self.r_hat_max <= R_HAT_LIMIT and min(self[1:3]) >= ESS_FLOOR

    @property
    def smooth(self) -> bool:
        return self.divergences <= DIVERGENT_SHARE_LIMIT * self.draws

    def faults(self) -> list[str]:
        """Each failed check, and what to do about it."""
        faults = []
        if not self.r_hat_max <= R_HAT_LIMIT:
            faults.append(
                f"The chains disagree: R-hat is {self.r_hat_max:.3f}, over {R_HAT_LIMIT}."
            )
        for kind, size in (("bulk", self.ess_bulk_min), ("tail", self.ess_tail_min)):
            if not size >= ESS_FLOOR:
                faults.append(f"The {kind} ESS is {size:.0f}, under {ESS_FLOOR}.")
        if not self.mixed:
            faults.append("Raise nuts.draws, trace with more clicks, or try a simpler model.")
        if not self.smooth:
            faults.append(
                f"{self.divergences:.0f} of {self.draws:.0f} draws diverged, so part of the "
                "posterior may be missing. Trace with more clicks, or try another model."
            )
        return faults


def _checks(values: Points) -> tuple[float, float, float]:
    # The two ArviZ series differ in their default tails, so they are named.
    tail = arviz.ess(values, method="tail", prob=INTERVAL)
    return arviz.rhat(values), arviz.ess(values, method="bulk"), tail

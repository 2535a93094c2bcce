"""Whether chains can be trusted: rank-normalised R-hat and ESS (Vehtari et al. 2021).

The tests hold them to ArviZ's, which takes longer to import than a fit takes to run.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtri

from kfjax.samplers.importance import Matrix

_TAILS = (0.05, 0.95)
R_HAT_LIMIT = 1.01
ESS_FLOOR = 400
DIVERGENT_SHARE_LIMIT = 0.001
_SIGNIFICANCE = 0.001


class Diagnostics(NamedTuple):
    """The worst value over all parameters of each check."""

    r_hat_max: float
    ess_bulk_min: float
    ess_tail_min: float
    divergences: float
    draws: float
    transitions: float
    divergent_share_limit: float = DIVERGENT_SHARE_LIMIT

    @classmethod
    def of(cls, parameters: list[Matrix], diverging: np.ndarray) -> "Diagnostics":
        """Each parameter has the shape (chain, draw). `diverging` is over the NUTS transitions."""
        with np.errstate(all="ignore"):  # a stuck chain gives NaN, which fails the checks
            checks = np.array([_checks(values) for values in parameters], dtype=float)
        return cls(
            r_hat_max=float(checks[:, 0].max()),
            ess_bulk_min=float(checks[:, 1].min()),
            ess_tail_min=float(checks[:, 2].min()),
            divergences=float(diverging.sum()),
            draws=float(parameters[0].size),
            transitions=float(diverging.size),
        )

    @property
    def mixed(self) -> bool:
        is_large = self.ess_bulk_min >= ESS_FLOOR and self.ess_tail_min >= ESS_FLOOR
        return self.r_hat_max <= R_HAT_LIMIT and is_large

    @property
    def smooth(self) -> bool:
        """Whether the share that is allowed may give this many divergences: a binomial test."""
        as_many = bdtrc(
            int(self.divergences) - 1, int(self.transitions), self.divergent_share_limit
        )
        return bool(as_many >= _SIGNIFICANCE)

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
                f"{self.divergences:.0f} of {self.transitions:.0f} NUTS transitions diverged, so "
                "part of the posterior may be missing. Trace with more clicks, or try another "
                "model."
            )
        return faults


def _checks(values: Matrix) -> tuple[float, float, float]:
    if not np.isfinite(values).all():
        return np.nan, np.nan, np.nan
    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, -half:]])
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    tails = [_ess(1.0 * (split <= level)) for level in np.quantile(values, _TAILS)]
    return np.max([_r_hat(bulk), _r_hat(folded)]), _ess(bulk), np.min(tails)


def _normal_scores(values: Matrix) -> Matrix:
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - 0.5 * (counts - 1)
    return ndtri((ranks - 0.375) / (values.size + 0.25))[index].reshape(values.shape)


def _variances(chains: Matrix) -> tuple[float, float]:
    """Within the chains, and that of the posterior as estimated from all of them."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Matrix) -> float:
    within, pooled = _variances(chains)
    return np.sqrt(pooled / within)


def _ess(chains: Matrix) -> float:
    """By Geyer's initial monotone sequence."""
    (within, pooled), length = _variances(chains), chains.shape[1]
    spectra = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(spectra.mean(axis=0))[: length - length % 2] / length
    correlation = np.append(1.0, 1.0 - (within - covariance[1:]) / pooled)
    pairs = np.minimum.accumulate(correlation.reshape(-1, 2).sum(axis=1).clip(0.0))
    return chains.size / np.maximum(2.0 * pairs.sum() - 1.0, 1.0 / np.log10(chains.size))

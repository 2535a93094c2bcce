"""Pooling fibers: sample their population and their own draws in turn, and check the result.

The stored draws are finite, so each fiber's log likelihood has an error Δ. That moves the posterior
mean of a coefficient β by cov(β, Δ). With g as half the gap between the two halves of a fiber's
draws, Δ has a random part of about g, which adds over fibers in squares. Two biases add plainly,
and so matter in a large pool. Taking the logarithm loses g² / 2, which is restored by resampling
(the jackknife), as far as enough draws survive that. The rest counts as error, and so does what the
truncation of weights cut off.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.stats import zscore

from kfjax.pooling.candidates import FEWEST_EFFECTIVE, Candidates, weights_of
from kfjax.pooling.medians import FEWEST_FIBERS
from kfjax.pooling.population import MEAN_SCALE, SPREAD_RATE, Design, Sites
from kfjax.pooling.scores import Member
from kfjax.samplers import hmc
from kfjax.samplers.diagnostics import Diagnostics
from kfjax.samplers.importance import Matrix, effective_share, resample
from kfjax.traces.trace import Points

LARGEST_ERROR = 0.1  # as a share of a 90% interval

_CHAINS, _DRAWS = 16, 50
_THINNINGS = (1, 2, 4, 8)  # the chains run on until they pass their checks
_WIDTH = 3.29  # of a 90% interval, in standard deviations
_LEAST_KEPT = 0.3  # the share of the draws that must stay effective through the resampling
_RESTORED = np.linspace(1.0, 0.0, 11)  # as much of the loss as that allows
_R_HAT_LIMIT, _ESS_FLOOR, _DIVERGENT_SHARE = 1.05, 100, 0.02


class Reweighted(NamedTuple):
    """Equally weighted draws of a pool's posterior.

    Attributes:
        draw: Over (draw, fiber), which of the fiber's draws, counted through all its models.
        means: The first group's mean score of each free parameter.
        log_wider: The log weights that would make the population's prior twice as wide.
        effective: Each fiber's effective number of draws, for a typical population.
        error: How far the fibers' finite draws may move the population, over its interval.
        errors: Likewise, for each fiber alone.
        converged: Whether the chains passed their checks.
    """

    draw: np.ndarray
    means: dict[str, Points]
    log_wider: Points
    effective: Points
    error: float
    errors: Points
    converged: bool

    @property
    def scarce(self) -> np.ndarray:
        """The fibers that keep too few effective draws."""
        return np.flatnonzero(self.effective < FEWEST_EFFECTIVE)

    def values(self, members: Sequence[Member], name: str) -> Points:
        """A parameter over (draw, fiber). It is NaN where the model that was drawn lacks it."""
        values = np.empty(self.draw.shape)
        for index, member in enumerate(members):
            own = [m.values.get(name, np.full(len(m.log_base), np.nan)) for m in member.models]
            values[:, index] = np.concatenate(own)[self.draw[:, index]]
        return values


def reweight(
    members: Sequence[Member], rng: np.random.Generator, against: Points | None = None
) -> Reweighted:
    """`against` is a standardised covariate, with a value for each member."""
    design = Design.of(members, against)
    candidates = Candidates(members, design, _CHAINS, rng)
    sites, held, converged = _sample(design, candidates, rng)
    leading, is_shown = _leading(design, sites)

    factors = design.normals(sites).factors
    rows = zip(members, design.first_rows, strict=True)
    weighed = [_weighed(member, first, candidates, factors) for member, first in rows]
    gaps, cuts, effective = map(np.array, zip(*weighed, strict=True))
    standard = zscore(leading[is_shown].astype(float), axis=1).T / factors.shape[2] / _WIDTH
    lost = 0.5 * np.sum(gaps**2, axis=0)
    restored = next(share for share in _RESTORED if effective_share(share * lost) >= _LEAST_KEPT)
    kept = resample(restored * lost, len(lost), rng)
    # From one gap, g² / 2 is uncertain by √2 times its size.
    noise = np.hypot(gaps @ standard, 0.5**0.5 * gaps**2 @ standard)
    bias = (cuts + 0.5 * (1.0 - restored) * gaps**2) @ standard
    errors = np.hypot(np.linalg.norm(noise, axis=0), bias.sum(axis=0))

    # The log ratio of priors twice as wide: normal for the means, and gamma for the spreads.
    log_wider = 0.375 * np.sum((leading / MEAN_SCALE) ** 2, axis=(0, 1))
    log_wider += 0.5 * SPREAD_RATE * sites.spreads.sum(axis=(0, 1))
    return Reweighted(
        draw=held.T[kept] - [candidates.rows[first].start for first in design.first_rows],
        means=dict(zip(design.names, leading[0][:, kept], strict=True)),
        log_wider=log_wider[kept].astype(float),
        effective=effective,
        error=float(errors.max()),
        errors=np.hypot(noise, bias)[:, errors.argmax()],
        converged=converged,
    )


def _sample(
    design: Design, candidates: Candidates, rng: np.random.Generator
) -> tuple[Sites, Matrix, bool]:
    """The population, the draws that it held over (fiber, draw), and whether the chains settled."""
    chains = hmc.transitions(candidates.conditional, design.start(_CHAINS, rng), rng)
    early = [points for points, _ in islice(chains, hmc.WARMUP // 2)]
    found = design.normals(design.sites(np.hstack(early[-6:])))
    variances = found.variances.mean(axis=2) + found.centres.var(axis=2)
    candidates.aim(found.centres.mean(axis=2), variances)
    list(islice(chains, hmc.WARMUP - len(early)))

    kept: list[tuple[Matrix, Matrix, Matrix]] = []
    for thinning in _THINNINGS:
        for points, diverging in islice(chains, thinning * _DRAWS - len(kept)):
            kept.append((points, candidates.held, diverging))
        # Chain after chain, along the last axis.
        points, held, diverging = (np.stack(own, -1) for own in zip(*kept[::thinning], strict=True))
        sites = design.sites(points.reshape(len(points), -1))
        if converged := _is_converged(design, sites, diverging):
            break
    return sites, held.reshape(len(held), -1), converged


def _leading(design: Design, sites: Sites) -> tuple[Matrix, Matrix]:
    """The means and any slope, and which of them enough fibers have to enter a result."""
    leading = sites.coefficients[: -design.groups.shape[1]]  # without the trends with slack
    having = design.covariates[:, : len(leading)].T != 0
    return leading, having @ design.present[..., 0] >= FEWEST_FIBERS


def _is_converged(design: Design, sites: Sites, diverging: Matrix) -> bool:
    leading, is_shown = _leading(design, sites)
    watched = np.concatenate([leading[is_shown], sites.spreads[is_shown[: len(sites.spreads)]]])
    # Chains this short are judged four in a row.
    checks = Diagnostics.of(list(watched.reshape(len(watched), 4, -1)), diverging)
    return (
        checks.r_hat_max <= _R_HAT_LIMIT
        and checks.ess_bulk_min >= _ESS_FLOOR
        and checks.divergences <= _DIVERGENT_SHARE * checks.transitions
    )


def _weighed(
    member: Member, first_row: int, candidates: Candidates, factors: Matrix
) -> tuple[Points, Points, float]:
    """Under each population, g and the Δ of truncation. Also the effective number of its draws."""
    sums, squares = np.zeros((factors.shape[2], 3)), 0.0
    for row, scored in enumerate(member.models, start=first_row):
        places, count = candidates.rows[row], len(scored.log_base)
        weights = weights_of(factors[row].T @ candidates.statistics(places, candidates.log_base))
        halves = np.where(np.arange(count) < count // 2, 1.0, -1.0)
        excess = np.expm1((scored.log_base - candidates.log_base[places]).clip(0.0, 20.0))
        sums += weights @ np.array([np.ones(count), halves, excess], np.float32).T
        squares += np.sum(weights[::_CHAINS].astype(float) ** 2, axis=1) / scored.efficiency
    totals, gaps, cuts = sums.T
    return (
        gaps / totals,
        np.log1p(cuts / totals),
        float(np.median(totals[::_CHAINS] ** 2 / squares)),
    )

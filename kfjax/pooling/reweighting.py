"""Pooling fibers: sample their population, reweight each fiber's draws to it, and check that.

The chains see each fiber through a few well-spread nodes, and all its draws enter afterwards. An
error Δ in the log likelihood moves the posterior mean of a coefficient β by cov(β, Δ). That
measures what the nodes cost. With Δ as half the gap between the two halves of a fiber's draws, it
also measures what the finite number of those draws costs.

No one of D draws may weigh over √D times their mean under a pilot population (truncated importance
sampling), or a lone draw in the prior's tail would stand for its fiber. What is cut off counts as
a further Δ.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp
from scipy.stats import zscore

from kfjax.pooling import population
from kfjax.pooling.medians import FEWEST_FIBERS
from kfjax.pooling.population import Design, Normals
from kfjax.pooling.scores import NormalScores
from kfjax.samplers import hmc
from kfjax.samplers.diagnostics import Diagnostics
from kfjax.samplers.importance import Matrix, normalised, pick, resample
from kfjax.traces.trace import Points

FEWEST_EFFECTIVE = 10.0
LARGEST_ERROR = 0.1  # as a share of a 90% interval

_CHAINS, _DRAWS = 16, 50
_WIDTH = 3.29  # of a 90% interval, in standard deviations
_R_HAT_LIMIT, _ESS_FLOOR, _DIVERGENT_SHARE = 1.05, 100, 0.02
_PILOT_VARIANCE = 0.25  # keeps the nodes wider than any likely population
_NODES_PER_PARAMETER = 32
_MANY_FIBERS = 150
_SCARCE_SHARE = 0.02  # of a large pool: so few cannot move it unseen by `Reweighted.error`
_BLOCK = 32


class Member(NamedTuple):
    """A fiber in a pool: its cell, its group, and the draws of each of its models."""

    cell: str
    group: str
    models: list[NormalScores]


class Reweighted(NamedTuple):
    """Equally weighted draws of a pool's posterior.

    Attributes:
        model, draw: Over (draw, fiber), which of the fiber's models and which of its draws.
        means: The first group's mean score of each free parameter.
        log_wider: The log weights that would make the population's prior twice as wide.
        effective: Each fiber's effective number of draws, for a typical population.
        errors: How far each fiber's finite draws may move the population, over its interval.
        nodes_error: How far the use of nodes has moved it, likewise.
        converged: Whether the chains passed their checks.
    """

    model: np.ndarray
    draw: np.ndarray
    means: dict[str, Points]
    log_wider: Points
    effective: Points
    errors: Points
    nodes_error: float
    converged: bool

    @property
    def error(self) -> float:
        return float(np.hypot(np.linalg.norm(self.errors), self.nodes_error))

    @property
    def scarce(self) -> np.ndarray:
        """The fibers that keep too few effective draws, unless they are a few among very many."""
        found, count = np.flatnonzero(self.effective < FEWEST_EFFECTIVE), len(self.effective)
        return found[:0] if count > _MANY_FIBERS and len(found) <= _SCARCE_SHARE * count else found

    def values(self, members: Sequence[Member], name: str) -> Points:
        """A parameter over (draw, fiber). It is NaN where the model that was drawn lacks it."""
        values = np.full(self.draw.shape, np.nan)
        for index, member in enumerate(members):
            for number, scored in enumerate(member.models):
                if name in scored.values:
                    own = self.model[:, index] == number
                    values[own, index] = scored.values[name][self.draw[own, index]]
        return values


class _Weighed(NamedTuple):
    """One fiber under each population. `errors` has the Δ of its halves, and of truncation."""

    log_likelihood: Points
    errors: Matrix
    model: np.ndarray
    draw: np.ndarray
    effective: float


def reweight(
    members: Sequence[Member], rng: np.random.Generator, against: Points | None = None
) -> Reweighted:
    """`against` is a standardised covariate, with a value for each member."""
    names = list(dict.fromkeys(n for m in members for scored in m.models for n in scored.scores))
    design, nodes = _design(members, names, against), _NODES_PER_PARAMETER * len(names)
    found, normals = _attempt(members, names, design, _pilots(members, names), nodes, 1, rng)
    is_exact = found.nodes_error < 0.5 * LARGEST_ERROR and found.error <= LARGEST_ERROR
    if found.converged and is_exact and not len(found.scarce):
        return found
    # Again, with more nodes where the population was found to lie. Many fibers leave little doubt
    # of that, so their nodes can fit it closely, but their chains move more slowly.
    variances = normals.variances.mean(axis=2) + normals.centres.var(axis=2)
    if len(members) > _MANY_FIBERS:
        nodes, thinning = 2 * nodes, 2
    else:
        nodes, thinning = 3 * nodes, 1 if found.converged else 3
        variances += _PILOT_VARIANCE
    pilots = np.stack([normals.centres.mean(axis=2), variances], axis=1)
    return _attempt(members, names, design, pilots, nodes, thinning, rng)[0]


def _design(members: Sequence[Member], names: list[str], against: Points | None) -> Design:
    rows = [scored for member in members for scored in member.models]
    fiber = np.repeat(np.arange(len(members)), [len(member.models) for member in members])
    labels = dict.fromkeys(member.group for member in members)
    groups = np.array([[member.group == label for label in labels] for member in members])
    _, cell, sizes = np.unique([m.cell for m in members], return_inverse=True, return_counts=True)
    cells = csr_array((np.ones(len(fiber), np.float32), (np.arange(len(fiber)), cell[fiber])))
    slack = np.array([[np.mean(member.models[0].scores.get("slack", 0.0))] for member in members])
    slack = groups * (slack - np.mean(np.broadcast_to(slack, groups.shape), axis=0, where=groups))
    leading = groups if against is None else np.column_stack([groups, against])
    is_load = np.array([name != "slack" for name in names])
    scales = [np.full(len(names), population.MEAN_SCALE)] * leading.shape[1]
    scales += [population.TREND_SCALE * is_load] * len(labels)

    def columns(values: object) -> Matrix:
        return np.array(values, np.float32)[..., None]

    return Design(
        fiber=fiber,
        groups=groups[fiber].astype(np.float32),
        covariates=np.column_stack([leading, slack])[fiber].astype(np.float32),
        scales=columns(scales),
        cells=cells[:, sizes > 1],
        present=columns([[name in row.scores for name in names] for row in rows]),
        is_load=columns(is_load),
        intercept=columns([row.intercept for row in rows]),
        slopes=columns([[row.slopes.get(name, 0.0) for name in names] for row in rows]),
    )


def _attempt(
    members: Sequence[Member],
    names: list[str],
    design: Design,
    pilots: Matrix,
    nodes: int,
    thinning: int,
    rng: np.random.Generator,
) -> tuple[Reweighted, Normals]:
    statistics, log_bases = _quadrature(members, names, pilots, nodes, rng)
    start = 0.3 * rng.standard_normal((design.size, _CHAINS), np.float32)
    start[design.scales.size :][: len(names) * design.groups.shape[1]] += 1.0  # wide spreads

    density, acceptance = partial(design.density, statistics), 0.88 if thinning < 3 else 0.94
    chains, diverging = hmc.sample(density, start, thinning * _DRAWS, acceptance, rng)
    sites = design.sites(chains[..., ::thinning].reshape(design.size, -1))
    normals, first, weighed = design.normals(sites), 0, []
    rough = np.zeros(_CHAINS * _DRAWS)
    for member in members:
        rows = slice(first, first := first + len(member.models))
        weighed.append(_weighed(member, names, log_bases[rows], normals, rows.start, rng))
        logs = statistics[rows, :-2].mT @ normals.natural[rows] + statistics[rows, -1:].mT
        rough += np.log(np.exp((logs + normals.constant[rows, None]).clip(-60.0)).sum(axis=(0, 1)))

    leading = sites.coefficients[: -design.groups.shape[1]]  # without the trends with slack
    # A parameter that only a stray model has is in no result.
    having = design.covariates[:, : len(leading)].T != 0
    is_shown = having @ design.present[..., 0] >= FEWEST_FIBERS
    watched = np.concatenate([leading[is_shown], sites.spreads[is_shown[: len(sites.spreads)]]])
    # Chains this short are judged four in a row.
    checks = Diagnostics.of(list(watched.reshape(len(watched), 4, -1)), diverging)
    standard = zscore(leading[is_shown].astype(float), axis=1) / (len(rough) * _WIDTH)
    moves = np.linalg.norm([standard @ own.errors for own in weighed], axis=2).T
    gap = np.sum([own.log_likelihood for own in weighed], axis=0) - rough
    # The log ratio of priors twice as wide: normal for the means, and gamma for the spreads.
    log_wider = 0.375 * np.sum((leading / population.MEAN_SCALE) ** 2, axis=(0, 1))
    log_wider += 0.5 * population.SPREAD_RATE * sites.spreads.sum(axis=(0, 1))
    found = Reweighted(
        model=np.transpose([own.model for own in weighed]),
        draw=np.transpose([own.draw for own in weighed]),
        means=dict(zip(names, leading[0], strict=True)),
        log_wider=log_wider.astype(float),
        effective=np.array([own.effective for own in weighed]),
        errors=moves[np.argmax(np.sum(moves**2, axis=1))],
        nodes_error=float(np.abs(standard @ gap).max()),
        converged=checks.r_hat_max <= _R_HAT_LIMIT
        and checks.ess_bulk_min >= _ESS_FLOOR
        and checks.divergences <= _DIVERGENT_SHARE * checks.transitions,
    )
    return found, normals


def _pilots(members: Sequence[Member], names: list[str]) -> Matrix:
    """A rough, wide population: for each row, the mean and the variance of each parameter."""
    rows = [(member.group, scored) for member in members for scored in member.models]
    pilots = np.ones((len(rows), 2, len(names)))
    for group, (column, name) in product({group for group, _ in rows}, enumerate(names)):
        having = [i for i, (own, row) in enumerate(rows) if own == group and name in row.scores]
        if means := [rows[i][1].scores[name].mean() for i in having]:
            pilots[having, :, column] = np.mean(means), np.var(means) + _PILOT_VARIANCE
    return pilots


def _quadrature(
    members: Sequence[Member],
    names: list[str],
    pilots: Matrix,
    count: int,
    rng: np.random.Generator,
) -> tuple[Matrix, list[Points]]:
    """The statistics of `Design.density` over (row, statistic, node), and each row's cut ln b."""
    rows = [scored for member in members for scored in member.models]
    statistics = np.zeros((len(rows), 2 * len(names) + 2, count), np.float32)
    log_bases = []
    for row, scored, pilot in zip(statistics, rows, pilots, strict=True):
        columns = [names.index(name) for name in scored.scores]
        centres, variances = pilot[:, columns, None]
        scores = np.array(list(scored.scores.values()), float)
        log_pilot = _log_normal(scores, centres, variances)
        log_weights = scored.log_base + log_pilot
        log_weights = log_weights.clip(max=logsumexp(log_weights) - 0.5 * np.log(len(log_weights)))
        log_bases.append(log_weights - log_pilot)
        row[columns] = nodes = _nodes(scores, log_weights, count, rng)
        row[len(names) : -2], row[-2] = row[: len(names)] ** 2, 1.0
        row[-1] = logsumexp(log_weights) - np.log(count) - _log_normal(nodes, centres, variances)
    return statistics, log_bases


def _log_normal(scores: Matrix, centres: Matrix, variances: Matrix) -> Points:
    return -0.5 * np.sum((scores - centres) ** 2 / variances, axis=0)


def _nodes(scores: Matrix, log_weights: Points, count: int, rng: np.random.Generator) -> Matrix:
    """A stratified sample of weighted draws, moved to have just their mean and covariance.

    So at the pilot population, the likelihood keeps its value and its first two derivatives.
    """
    weights, ridge = normalised(log_weights), 1e-8 * np.eye(len(scores))
    finest, *others = sorted(scores, key=np.std, reverse=True)
    order = np.lexsort([finest, *(np.floor(own / 0.5) for own in others)])
    nodes = scores[:, order[resample(log_weights[order], count, rng)]]
    nodes -= nodes.mean(axis=1, keepdims=True)
    wanted = np.linalg.cholesky(np.cov(scores, aweights=weights, ddof=0) + ridge)
    nodes = wanted @ np.linalg.solve(np.linalg.cholesky(np.cov(nodes, ddof=0) + ridge), nodes)
    return nodes + (scores @ weights)[:, None]


def _weighed(
    member: Member,
    names: list[str],
    log_bases: list[Points],
    normals: Normals,
    first_row: int,
    rng: np.random.Generator,
) -> _Weighed:
    """Weigh all its draws, and for each population pick one of them by its weight."""
    sizes = np.array([len(scored.log_base) for scored in member.models])
    padded, count = sizes + -sizes % _BLOCK, normals.constant.shape[1]
    starts, weights = np.cumsum(padded) - padded, np.empty((count, padded.sum()), np.float32)
    signs, excess, repeats = np.zeros((3, padded.sum()), np.float32)
    for index, (scored, start, size) in enumerate(zip(member.models, starts, sizes, strict=True)):
        statistics = np.zeros((2 * len(names) + 2, padded[index]), np.float32)
        for name, scores in scored.scores.items():
            statistics[names.index(name) : -2 : len(names), :size] = scores, scores**2
        statistics[-2], statistics[-1, :size], statistics[-1, size:] = 1.0, log_bases[index], -1e9
        row, own = first_row + index, slice(start, start + padded[index])
        factors = np.vstack([normals.natural[row], normals.constant[row], np.ones(count)])
        np.matmul(factors.T.astype(np.float32), statistics, out=weights[:, own])
        signs[own] = np.where(np.arange(padded[index]) < size // 2, 1.0, -1.0)
        excess[start : start + size] = np.expm1(
            (scored.log_base - log_bases[index]).clip(0.0, 20.0)
        )
        repeats[own] = 1.0 / scored.efficiency
    np.exp(np.maximum(weights, -60.0, out=weights), out=weights)  # denormal numbers are slow
    blocks = weights.reshape(count, -1, _BLOCK)  # picking in two steps spares a long cumsum
    sums = (weights.reshape(-1, _BLOCK) @ np.ones(_BLOCK, np.float32)).reshape(count, -1)
    totals, block = sums.sum(axis=1, dtype=float), pick(sums, rng)
    picked = block * _BLOCK + pick(blocks[np.arange(count), block], rng)
    model = np.searchsorted(starts, picked, side="right") - 1
    some = weights[::_CHAINS] / totals[::_CHAINS, None]
    return _Weighed(
        log_likelihood=np.log(totals),
        errors=np.column_stack([weights @ signs / totals, np.log1p(weights @ excess / totals)]),
        model=model,
        draw=np.minimum(picked - starts[model], sizes[model] - 1),
        effective=float(np.median(1.0 / (some**2 @ repeats))),
    )

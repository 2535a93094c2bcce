"""Pooling one group: sample its population, reweight each fiber's draws to it, and check that.

The chains see a few hundred well-spread draws of each fiber. Their result is then corrected to
all the draws, and checked as by Talbot and Golomb (2023). For a fiber's D independent draws of
weights w, the effective number is (Σ w)² / Σ w², and ln Σ w has the variance Σ w² / (Σ w)² − 1 / D.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kfjax.pooling import population
from kfjax.pooling.population import Design, sample_population
from kfjax.pooling.scores import NormalScores
from kfjax.samplers.diagnostics import Diagnostics
from kfjax.samplers.importance import effective_share, normalised, pick, resample
from kfjax.traces.trace import Points

FEWEST_EFFECTIVE, LARGEST_VARIANCE = 10.0, 1.0

_DRAWS_SEEN = (192, 768)  # the second where the first was too few
_ACCEPTANCES = (0.88, 0.95, 0.97)  # for few free parameters, for many, and for a second try
_MOST_TRIED_AGAIN = 150  # rows
_LEAST_CORRECTED, _CLIPPED_SHARE = 0.4, 0.1
_R_HAT_LIMIT, _ESS_FLOOR, _DIVERGENT_SHARE = 1.05, 100, 0.02
_PILOT_VARIANCE = 0.25
_FEW_PARAMETERS = 3  # beyond these a model has an anchorage, and its groups take longer
_BLOCK = 32


class Member(NamedTuple):
    """A fiber in a group: its cell's name, and the draws of each of its models."""

    cell: str
    models: list[NormalScores]


class Reweighted(NamedTuple):
    """Equally weighted draws of a group's posterior.

    Attributes:
        model, draw: Over (draw, fiber), which of the fiber's models and which of its draws.
        means: The population's mean score of each free parameter.
        log_wider: The log weights that would make the population's prior twice as wide.
        effective: Each fiber's effective number of draws, for a typical population.
        variance: Of the estimated log likelihood, for a typical population.
        converged: Whether the chains and their correction passed their checks.
        corrected_share: The effective share of them that is left when corrected to all the draws.
    """

    model: np.ndarray
    draw: np.ndarray
    means: dict[str, Points]
    log_wider: Points
    effective: Points
    variance: float
    converged: bool
    corrected_share: float

    def values(self, members: Sequence[Member], name: str) -> Points:
        """A parameter over (draw, fiber). It is NaN where the model that was drawn lacks it."""
        values = np.full(self.draw.shape, np.nan)
        for index, member in enumerate(members):
            for number, scored in enumerate(member.models):
                if name in scored.values:
                    own = self.model[:, index] == number
                    values[own, index] = scored.values[name][self.draw[own, index]]
        return values


def reweight(members: Sequence[Member], rng: np.random.Generator) -> Reweighted:
    rows = [scored for member in members for scored in member.models]
    names = list(dict.fromkeys(name for scored in rows for name in scored.scores))
    design = _design(members, names)

    def attempt(seen: int, acceptance: float) -> Reweighted:
        thinned = _thinned(rows, names, len(design.fiber), seen, rng)
        sites = sample_population(design, *thinned, acceptance, int(rng.integers(2**31)))
        return _corrected(members, names, sites, rng)

    found = attempt(_DRAWS_SEEN[0], _ACCEPTANCES[len(names) > _FEW_PARAMETERS])
    if found.converged or len(rows) > _MOST_TRIED_AGAIN:
        return found
    return attempt(_DRAWS_SEEN[found.corrected_share < _LEAST_CORRECTED], _ACCEPTANCES[-1])


def _design(members: Sequence[Member], names: list[str]) -> Design:
    """Padded with empty rows, so that groups of about one size share a compiled program."""
    rows = [scored for member in members for scored in member.models]
    fiber = np.repeat(np.arange(len(members)), [len(member.models) for member in members])
    _, cell, sizes = np.unique([m.cell for m in members], return_inverse=True, return_counts=True)
    arch = np.array([np.mean(member.models[0].scores.get("slack", 0.0)) for member in members])
    spare = _padded(len(rows), 32 if len(names) > _FEW_PARAMETERS else 16) - len(rows)

    def filled(values: object, kind: type = np.float32) -> np.ndarray:
        array: np.ndarray = np.array(values, kind)
        return np.concatenate([array, np.zeros((spare, *array.shape[1:]), kind)])

    return Design(
        fiber=np.append(fiber, len(members) + np.arange(spare)).astype(np.int32),
        cell=filled((np.cumsum(sizes > 1) - 1).clip(0)[cell[fiber]], np.int32),
        shares_cell=filled(sizes[cell[fiber]] > 1),
        present=filled([[name in row.scores for name in names] for row in rows]),
        is_load=np.array([name != "slack" for name in names], np.float32),
        arch=filled((arch - arch.mean())[fiber]),
        intercept=filled([row.intercept for row in rows]),
        slopes=filled([[row.slopes.get(name, 0.0) for name in names] for row in rows]),
        cells=np.zeros(_padded(int(np.sum(sizes > 1)), 8), np.float32),
    )


def _padded(count: int, least: int) -> int:
    sizes = (int(least * 2 ** (step // 2) * (1.0, 1.5)[step % 2]) for step in range(64))
    return next(size for size in sizes if size >= count)


def _statistics(scored: NormalScores, names: list[str]) -> np.ndarray:
    absent = np.zeros(len(scored.log_base))
    scores = np.array([scored.scores.get(name, absent) for name in names], np.float32)
    return np.concatenate([scores, scores**2])


def _thinned(
    rows: list[NormalScores], names: list[str], size: int, seen: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A stratified sample of each row's draws, dense where a rough population gives them weight."""
    means = {n: [row.scores[n].mean() for row in rows if n in row.scores] for n in names}
    pilot = {name: (np.mean(own), np.var(own) + _PILOT_VARIANCE) for name, own in means.items()}
    statistics = np.zeros((size, 2 * len(names), seen), np.float32)
    log_base = np.zeros((size, seen), np.float32)
    for index, row in enumerate(rows):
        squares = sum((row.scores[n] - pilot[n][0]) ** 2 / pilot[n][1] for n in row.scores)
        chances = 0.9 * normalised(row.log_base - 0.5 * squares) + 0.1 / len(row.log_base)
        finest, *others = sorted(row.scores.values(), key=np.std, reverse=True)
        order = np.lexsort([finest, *(np.floor(scores / 0.5) for scores in others)])
        kept = order[resample(np.log(chances[order]), seen, rng)]
        statistics[index] = _statistics(row, names)[:, kept]
        log_base[index] = row.log_base[kept] - np.log(seen * chances[kept])
    return statistics, log_base


def _corrected(
    members: Sequence[Member], names: list[str], chains: dict, rng: np.random.Generator
) -> Reweighted:
    sites = {name: array.reshape(-1, *array.shape[2:]) for name, array in chains.items()}
    first, found = 0, []
    for member in members:
        found.append(_importance_sample(member, names, sites, first, rng))
        first += len(member.models)
    log_likelihood, model, draw, effective, variance = np.transpose(found, (1, 2, 0))
    log_weights = log_likelihood.sum(axis=1) - sites["log_likelihood"]
    corrected_share = effective_share(log_weights)
    if corrected_share < _LEAST_CORRECTED:  # unreliable, but a few draws must not make it narrow
        log_weights = np.minimum(log_weights, np.quantile(log_weights, 1.0 - _CLIPPED_SHARE))
    kept = resample(log_weights, len(log_weights), rng)
    watched = [chains["mean"], chains["within"], chains["between"]]
    checks = Diagnostics.of(list(np.moveaxis(np.dstack(watched), 2, 0)), chains["diverging"])
    # The log ratio of priors twice as wide: normal for the means, and gamma for the spreads.
    squares = (sites["mean"] / population.MEAN_SCALE) ** 2
    tails = population.WITHIN_RATE * sites["within"] + population.BETWEEN_RATE * sites["between"]
    log_wider = np.sum(0.375 * squares + 0.5 * tails, axis=1)
    return Reweighted(
        model=model[kept].astype(int),
        draw=draw[kept].astype(int),
        means=dict(zip(names, sites["mean"][kept].T, strict=True)),
        log_wider=log_wider[kept],
        effective=np.median(effective[kept], axis=0),
        variance=float(np.median(variance[kept].sum(axis=1))),
        converged=corrected_share >= _LEAST_CORRECTED
        and checks.r_hat_max <= _R_HAT_LIMIT
        and checks.ess_bulk_min >= _ESS_FLOOR
        and checks.divergences <= _DIVERGENT_SHARE * checks.transitions,
        corrected_share=corrected_share,
    )


def _importance_sample(
    member: Member, names: list[str], sites: dict, first_row: int, rng: np.random.Generator
) -> np.ndarray:
    """For each population: the fiber's log likelihood, a model and a draw of it that were picked
    by their weights, the effective number of draws, and the variance of that log likelihood."""
    parts = [
        sites["natural"][:, row] @ _statistics(scored, names)
        + sites["constant"][:, row, None]
        + scored.log_base.astype(np.float32)
        for row, scored in enumerate(member.models, start=first_row)
    ]
    sizes = np.array([part.shape[1] for part in parts])
    tops, starts = np.max([part.max(axis=1) for part in parts], axis=0), np.cumsum(sizes) - sizes
    spare = np.full((len(tops), -sizes.sum() % _BLOCK), -np.inf, np.float32)
    weights = np.concatenate([*parts, spare], axis=1)
    weights -= tops[:, None]
    np.exp(np.maximum(weights, -40.0, out=weights), out=weights)  # denormal numbers are slow
    totals, inverse, variance = weights.sum(axis=1).astype(float), 0.0, 0.0
    for scored, start, size in zip(member.models, starts, sizes, strict=True):
        own = weights[:, start : start + size]
        squares = np.einsum("pd,pd->p", own, own) / scored.efficiency
        inverse += squares / totals**2
        variance += (squares - own.sum(axis=1) ** 2 / size / scored.efficiency) / totals**2
    blocks = weights.reshape(len(tops), -1, _BLOCK)  # picking in two steps spares a long cumsum
    block = pick(blocks @ np.ones(_BLOCK, np.float32), rng)
    picked = block * _BLOCK + pick(blocks[np.arange(len(tops)), block], rng)
    picked = picked.clip(0, sizes.sum() - 1)
    model = np.searchsorted(starts, picked, side="right") - 1
    return np.array([tops + np.log(totals), model, picked - starts[model], 1.0 / inverse, variance])

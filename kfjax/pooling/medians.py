"""A quantity's median and spread in a population, given pooled draws of its fibers' values.

Most quantities follow from the free parameters, so the population has no parameter for them. Each
joint draw of the fibers' values y is carried on to one draw of a one-way random-effects model,

    y ~ N(μ, σ²), with the correlation ρ within a cell.

Its priors are Jeffreys's, so they bring in no scale. ρ is drawn on a grid. With N fibers, and cell
means ȳ of n fibers and weights w = n / (1 − ρ + ρ n), it then holds that

    σ² ~ (Σ (y − ȳ)² / (1 − ρ) + Σ w (ȳ − m)²) / χ²(N − 1),    μ ~ N(m = Σ w ȳ / Σ w, σ² / Σ w).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from kfjax.inference.result import INTERVAL
from kfjax.inference.sensitivity import NARROW, STEADY, WIDE
from kfjax.samplers.importance import normalised, pick
from kfjax.traces.trace import Points

FEWEST_FIBERS = 3
REPEATS = 4  # draws of the population for each draw of the fibers

# The grid of ρ crowds toward 1, where the fibers of a cell are alike.
_CORRELATIONS = 1.0 / (1.0 + np.exp(-np.linspace(-5.0, 12.0, 35)))
_UNMOVED = 0.1  # the largest gap between a posterior's and a prior's cumulative distribution


class Summary(NamedTuple):
    """Draws of a population's median and spread, `REPEATS` for each draw of the fibers.

    The spread of a positive quantity is the standard deviation of its natural logarithm. That of
    any other is half the range that holds the middle 68% of fibers.
    """

    median: Points
    spread: Points


def summarise(
    values: Points, cells: Sequence[str], positive: bool, rng: np.random.Generator
) -> Summary:
    """`values` is over (draw, fiber), with NaN for none. Too few values give a draw of NaN."""
    forward, back = (np.log, np.exp) if positive else _yeo_johnson(values, rng)
    known = np.isfinite(values)
    transformed = np.where(known, forward(np.where(known, values, 1.0)), 0.0)
    _, cell = np.unique(cells, return_inverse=True)
    order, starts = np.argsort(cell), np.searchsorted(np.sort(cell), np.unique(cell))
    sizes, sums = (np.add.reduceat(v[:, order], starts, axis=1) for v in (1.0 * known, transformed))
    means, count = sums / sizes.clip(1), sizes.sum(axis=1)
    within = np.sum(known * (transformed - means[:, cell]) ** 2, axis=1)
    dof = (count - 1).clip(1)
    grid = []
    for rho in _CORRELATIONS:
        inflation = 1.0 - rho + rho * sizes
        weights = sizes / inflation
        precision = weights.sum(axis=1) + 1e-300
        centre = np.sum(weights * means, axis=1) / precision
        squares = within / (1.0 - rho) + np.sum(weights * (means - centre[:, None]) ** 2, 1)
        volume = np.sum((sizes - 1) * np.log1p(-rho) + np.log(inflation), axis=1)
        log_odds = -0.5 * (volume + np.log(precision) + dof * np.log(squares + 1e-300))
        # Its prior, |weights| / (1 - rho), times the width of its step.
        log_odds += np.log(rho) + 0.5 * np.log(np.sum(weights**2, axis=1) + 1e-300)
        grid.append([log_odds, centre, precision, squares])
    log_odds, *fits = np.repeat(np.transpose(grid, (1, 2, 0)), REPEATS, axis=1)
    chosen = np.arange(len(log_odds)), pick(normalised(log_odds), rng)
    centre, precision, squares = (part[chosen] for part in fits)
    spread = np.sqrt(squares / rng.chisquare(np.repeat(dof, REPEATS)))
    spread[np.repeat(count, REPEATS) < FEWEST_FIBERS - 1] = np.nan
    middle = centre + spread / np.sqrt(precision) * rng.standard_normal(len(centre))
    if positive:
        return Summary(back(middle.clip(-300.0, 300.0)), spread)
    return Summary(back(middle), 0.5 * (back(middle + spread) - back(middle - spread)))


def _yeo_johnson(values: Points, rng: np.random.Generator) -> tuple[Callable, Callable]:
    """The Yeo-Johnson map that makes signed values most nearly normal, and its inverse.

    Without it, the long tail of tension on nearly transformed fibers would drag a median along.
    """
    sample = rng.choice(values[np.isfinite(values)], 4000)
    centre, scale = np.median(sample), stats.iqr(sample) or np.std(sample) or 1.0
    powers = np.linspace(0.05, 1.95, 20)  # within these the map reaches every number
    standard = (sample - centre) / scale
    power = max(powers, key=lambda power: stats.yeojohnson_llf(power, standard))

    def forward(numbers: Points) -> Points:
        return stats.yeojohnson((numbers - centre) / scale, power)

    def back(numbers: Points) -> Points:
        own = np.where(numbers > 0, power, 2.0 - power)
        return centre + scale * np.sign(numbers) * ((1.0 + own * np.abs(numbers)) ** (1 / own) - 1)

    return forward, back


def is_unmoved(pairs: Sequence[tuple[Points, Points]]) -> bool:
    """Whether the fibers' posteriors, each paired with its prior, are on average still those."""
    levels = np.linspace(0.05, 0.95, 19)
    gaps = [
        np.abs(np.mean(posterior[:, None] < np.quantile(prior, levels), axis=0) - levels).max()
        for posterior, prior in pairs
    ]
    return bool(np.mean(gaps) < _UNMOVED)


def decided_by(draws: Points, log_wider: Points, prior: Points | None = None) -> str:
    """What decided a result, as for one fiber. `prior` has draws of the fibers' own priors."""
    known, levels = np.isfinite(draws), (INTERVAL[0], 0.5, INTERVAL[1])
    weights = normalised(np.repeat(log_wider, REPEATS)[known])
    weights = weights.clip(0.0, len(log_wider) ** 0.5 / len(weights))  # truncated, for less noise
    usual = np.quantile(draws[known], levels)
    moved = np.quantile(draws[known], levels, weights=weights, method="inverted_cdf")
    share = 0.0 if prior is None else np.mean((usual[0] < prior) & (prior < usual[2]))
    if share > WIDE:
        return "prior"
    is_steady = np.abs(moved - usual).max() < STEADY * (usual[2] - usual[0])
    return "data" if is_steady and share < NARROW else "data and prior"

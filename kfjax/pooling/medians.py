"""A quantity's median and spread in a population, given pooled draws of its fibers' values.

Most quantities follow from the free numbers through the equilibrium, so the population has no
parameter for them. Each joint draw of the fibers' values is therefore carried on to one draw of a
normal population of fibers within cells. Its priors are Jeffreys's, so they bring in no scale:
where the fibers of each cell are alike, the median's interval is Student's over the cells.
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

# Shares of the variance between cells. They crowd toward 1, where the fibers of a cell are alike.
_BETWEEN = 1.0 / (1.0 + np.exp(-np.linspace(-5.0, 12.0, 35)))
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
    forward, back = (np.log, np.exp) if positive else _unskewing(values, rng)
    known = np.isfinite(values)
    straight = np.where(known, forward(np.where(known, values, 1.0)), 0.0)
    _, cell = np.unique(cells, return_inverse=True)
    order, starts = np.argsort(cell), np.searchsorted(np.sort(cell), np.unique(cell))
    sizes, sums = (np.add.reduceat(v[:, order], starts, axis=1) for v in (1.0 * known, straight))
    means, count = sums / sizes.clip(1), sizes.sum(axis=1)
    within = np.sum(known * (straight - means[:, cell]) ** 2, axis=1)
    freedom = (count - 1).clip(1)
    grid = []
    for between in _BETWEEN:
        inflation = 1.0 - between + between * sizes
        weights = sizes / inflation
        precision = weights.sum(axis=1) + 1e-300
        centre = np.sum(weights * means, axis=1) / precision
        squares = within / (1.0 - between) + np.sum(weights * (means - centre[:, None]) ** 2, 1)
        volume = np.sum((sizes - 1) * np.log1p(-between) + np.log(inflation), axis=1)
        log_odds = -0.5 * (volume + np.log(precision) + freedom * np.log(squares + 1e-300))
        # Its prior, |weights| / (1 - between), times the width of its step.
        log_odds += np.log(between) + 0.5 * np.log(np.sum(weights**2, axis=1) + 1e-300)
        grid.append([log_odds, centre, precision, squares])
    log_odds, *fits = np.repeat(np.transpose(grid, (1, 2, 0)), REPEATS, axis=1)
    chosen = np.arange(len(log_odds)), pick(normalised(log_odds), rng)
    centre, precision, squares = (part[chosen] for part in fits)
    spread = np.sqrt(squares / rng.chisquare(np.repeat(freedom, REPEATS)))
    spread[np.repeat(count, REPEATS) < FEWEST_FIBERS - 1] = np.nan
    middle = centre + spread / np.sqrt(precision) * rng.standard_normal(len(centre))
    if positive:
        return Summary(back(middle.clip(-300.0, 300.0)), spread)
    return Summary(back(middle), 0.5 * (back(middle + spread) - back(middle - spread)))


def _unskewing(values: Points, rng: np.random.Generator) -> tuple[Callable, Callable]:
    """The Yeo-Johnson map that makes signed values most nearly normal, and its inverse.

    Without it, the long tail of tension on nearly straight fibers would drag a median along.
    """
    sample = rng.choice(values[np.isfinite(values)], 4000)
    centre, scale = np.median(sample), stats.iqr(sample) or np.std(sample) or 1.0
    powers = np.linspace(0.05, 1.95, 20)  # within these the map reaches every number
    standard = (sample - centre) / scale
    power = max(powers, key=lambda power: stats.yeojohnson_llf(power, standard))

    def forward(numbers: Points) -> Points:
        standard = (numbers - centre) / scale
        own = np.where(standard > 0, power, 2.0 - power)
        return np.sign(standard) * ((1.0 + np.abs(standard)) ** own - 1.0) / own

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


def decider(draws: Points, log_wider: Points, prior: Points | None = None) -> str:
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

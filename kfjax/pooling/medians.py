"""A quantity's median, spread, paired contrast or slope, given pooled draws of its fibers' values.

Most quantities follow from the free parameters, so the population has no parameter for them. Each
joint draw of the fibers' values y is carried on to draws of a random-effects model,

    y ~ N(X β, σ² R),    where R has the correlation ρ within a cell.

Its priors are Jeffreys's, so they bring in no scale. ρ is drawn on a grid. For rows a and b, with
cell means ā and b̄ of n fibers and the weights w = n / (1 − ρ + ρ n),

    aᵀ R⁻¹ b = Σ (a − ā)(b − b̄) / (1 − ρ) + Σ w ā b̄,

and then β and σ² are those of least squares. With X = 1 that is a one-way analysis of variance.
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
_GRID = 1.0 / (1.0 + np.exp(-np.linspace(-5.0, 12.0, 35)))
_UNMOVED = 0.1  # the largest gap between a posterior's and a prior's cumulative distribution


class Summary(NamedTuple):
    """Draws of a population's median and spread, `REPEATS` for each draw of the fibers.

    The spread of a positive quantity is the standard deviation of its natural logarithm. That of
    any other is half the range that holds the middle 68% of fibers.
    """

    median: Points
    spread: Points


class Line(NamedTuple):
    """Draws of a population's trend with a covariate x, which is straight before `back`."""

    middle: Points  # at the mean of x
    slope: Points
    x: Points
    back: Callable[[Points], Points]

    def at(self, x: float) -> Points:
        return self.back(self.middle + self.slope * (x - self.x.mean()))

    def change(self, positive: bool) -> Points:
        """For one unit of x: a ratio, or else the mean difference over the middle of its range."""
        if positive:
            return _exp(self.slope)
        centre, reach = self.x.mean(), self.x.std()
        return (self.at(centre + reach) - self.at(centre - reach)) / (2.0 * reach)


def summarise(
    values: Points, cells: Sequence[str], positive: bool, rng: np.random.Generator
) -> Summary:
    """`values` is over (draw, fiber), with NaN for none. Too few values give a draw of NaN."""
    normal, back = _normalised(values, positive, rng)
    (middle,), spread = _regression(normal, np.ones((len(cells), 1)), cells, rng)
    if positive:
        return Summary(back(middle), spread)
    return Summary(back(middle), 0.5 * (back(middle + spread) - back(middle - spread)))


def paired_medians(
    values: Sequence[Points],
    cells: Sequence[Sequence[str]],
    positive: bool,
    rng: np.random.Generator,
) -> list[Points]:
    """Joint draws of the medians of groups that share some cells.

    A cell enters each group by its mean there, in units of that group's own scatter. With whole
    pairs that scatter alike, this is Student's paired test. As there, a pair's correlation may be
    negative: barring that would narrow every interval.
    """
    means, scales, backs, groups, names = [], [], [], [], []
    for group, (own, labels) in enumerate(zip(values, cells, strict=True)):
        normal, back = _normalised(own, positive, rng)
        distinct, cell = np.unique(labels, return_inverse=True)
        is_in = np.eye(len(distinct))[cell]
        with np.errstate(invalid="ignore"):
            found = (np.nan_to_num(normal) @ is_in) / (np.isfinite(normal) @ is_in)
        scale = np.ma.masked_invalid(found).std(axis=1, ddof=1).filled(1.0).clip(1e-12)
        means.append(found / scale[:, None])
        scales.append(np.repeat(scale, REPEATS))
        backs.append(back)
        groups += [group] * len(distinct)
        names += list(distinct)
    middles, _ = _regression(np.hstack(means), np.eye(len(cells))[groups], names, rng, least=-1.0)
    return [back(scale * own) for back, scale, own in zip(backs, scales, middles, strict=True)]


def trend(
    values: Points, x: Points, cells: Sequence[str], positive: bool, rng: np.random.Generator
) -> Line:
    normal, back = _normalised(values, positive, rng)
    design = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])
    (middle, slope), _ = _regression(normal, design, cells, rng)
    return Line(middle, slope / x.std(), x, back)


def _regression(
    values: Points,
    design: Points,
    cells: Sequence[str],
    rng: np.random.Generator,
    least: float = 0.0,
) -> tuple[Points, Points]:
    """β over (column of the design, draw), and σ. `least` is the lower bound of ρ."""
    known, size = np.isfinite(values), design.shape[1]
    rows = np.dstack([np.broadcast_to(design, (len(values), *design.shape)), np.nan_to_num(values)])
    rows *= known[..., None]
    _, cell = np.unique(cells, return_inverse=True)
    order, starts = np.argsort(cell), np.searchsorted(np.sort(cell), np.unique(cell))
    sizes, sums = (np.add.reduceat(own[:, order], starts, axis=1) for own in (1.0 * known, rows))
    means, dof = sums / sizes.clip(1)[..., None], sizes.sum(axis=1) - size
    gaps = known[..., None] * (rows - means[:, cell])
    # Cells of one size share their weight, so each size is summed once.
    kinds, rho = np.unique(sizes[sizes > 0]), least + (1.0 - least) * _GRID[:, None]
    counts = np.array([np.sum(sizes == kind, axis=1) for kind in kinds])
    between = np.array([(means * (sizes == kind)[..., None]).mT @ means for kind in kinds])
    inflation = 1.0 - rho + rho * kinds
    products = (
        np.tensordot(kinds / inflation, between, 1) + gaps.mT @ gaps / (1 - rho)[..., None, None]
    )
    roots = np.linalg.cholesky(
        products * (1.0 + 1e-12 * np.eye(size + 1)) + 1e-30 * np.eye(size + 1)
    )
    logs = np.log(np.diagonal(roots, axis1=-2, axis2=-1))
    log_odds = -0.5 * ((kinds - 1) * np.log1p(-rho) + np.log(inflation)) @ counts
    log_odds -= logs[..., :-1].sum(axis=-1) + dof.clip(1) * logs[..., -1]
    # The prior of rho, |weights| / (1 - rho), times the width of its step.
    log_odds += np.log(rho - least) + 0.5 * np.log((kinds / inflation) ** 2 @ counts + 1e-300)
    draw = np.repeat(np.arange(len(values)), REPEATS)
    root = roots[pick(normalised(log_odds.T)[draw], rng), draw]
    spread = root[:, -1, -1] / np.sqrt(rng.chisquare(dof.clip(1)[draw]))
    is_decided = np.all(np.exp(logs[0, :, :-1]) > 1e-4, axis=1) & (dof >= 1)
    spread[~is_decided[draw]] = np.nan
    targets = root[:, -1, :-1] + spread[:, None] * rng.standard_normal((len(draw), size))
    return np.linalg.solve(root[:, :-1, :-1].mT, targets[..., None])[..., 0].T, spread


def _normalised(
    values: Points, positive: bool, rng: np.random.Generator
) -> tuple[Points, Callable]:
    """The values on a scale where they are about normal, and the way back from it."""
    forward, back = (np.log, _exp) if positive else _yeo_johnson(values, rng)
    known = np.isfinite(values)
    return np.where(known, forward(np.where(known, values, 1.0)), np.nan), back


def _exp(numbers: Points) -> Points:
    return np.exp(numbers.clip(-300.0, 300.0))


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

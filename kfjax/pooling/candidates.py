"""The fibers' side of a pool's Gibbs sampler: iterated sampling importance resampling.

Each chain holds one stored draw of each fiber. For one transition it sees that draw and a few
candidates from a proposal q, with the weights w / q, and then picks the next to hold among them.
Since the held draw stays in the set, the chain's target is that of all the draws, however few the
candidates are. So a transition costs little, and no error adds up over many fibers.

No draw may carry over 10% of its row's weight under a typical population (truncated importance
sampling), or a lone draw in a tail would stand for its fiber. A lower cap would bias a large pool,
so only an outlier gets one: as low as it takes to keep enough of its draws effective, down to 1%.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from kfjax.pooling.population import Design
from kfjax.pooling.scores import Member
from kfjax.samplers.hmc import Density
from kfjax.samplers.importance import Matrix, normalised

_PER_PARAMETER = 12  # candidates in each row
FEWEST_EFFECTIVE = 10.0
WANTED_EFFECTIVE = 1.2 * FEWEST_EFFECTIVE  # with a margin, since each population gives another

_HEAVIEST, _LOWEST_CAP = 0.1, 0.01
_CAP_STEP = 0.25  # in the logarithm
_WIDER = 1.5  # the proposal's variance over the population's
_PILOT_VARIANCE = 0.25  # keeps the pilot wider than any likely population
_LEAST_LOG_WEIGHT = -60.0  # denormal numbers are slow
_ROWS_AT_ONCE = 64  # their weights stay in the processor's cache


class Candidates:
    """The draws of all rows of a design, end to end, and those that the chains now see.

    Attributes:
        rows: Each one's place among all the draws.
        log_base: ln b, after truncation.
        held: Over (fiber, chain), the place of a draw.
    """

    def __init__(
        self, members: Sequence[Member], design: Design, chains: int, rng: np.random.Generator
    ) -> None:
        self.design, self.chains, self.rng = design, chains, rng
        models = [scored for member in members for scored in member.models]
        ends = np.cumsum([0, *(len(scored.log_base) for scored in models)])
        self.rows = list(map(slice, ends, ends[1:]))
        self._models = models
        self.scores = np.zeros((ends[-1], len(design.names)), np.float32)
        for row, scored in zip(self.rows, models, strict=True):
            for name, scores in scored.scores.items():
                self.scores[row, design.names.index(name)] = scores
        self.aim(*self._pilot())
        self._renew(self._proposed(chains))

    def aim(self, centres: Matrix, variances: Matrix) -> None:
        """Truncate and propose the draws for this population, given over (row, parameter)."""
        self._edges = np.empty(len(self.scores))
        self.log_base, self._log_ratio = np.empty((2, len(self.scores)), np.float32)
        for index, (row, scored) in enumerate(zip(self.rows, self._models, strict=True)):
            precisions = self.design.present[index, :, 0] / variances[index]
            log_normal = -0.5 * (self.scores[row] - centres[index]) ** 2 @ precisions
            log_weights = _truncated(scored.log_base + log_normal, scored.efficiency)
            self.log_base[row] = log_weights - log_normal
            proposal = normalised(log_weights - (1.0 - 1.0 / _WIDER) * log_normal) + 1e-12
            edges = np.cumsum(proposal)
            self._edges[row] = index + edges / edges[-1]
            self._log_ratio[row] = self.log_base[row] - np.log((self._count + 1) * proposal)

    def conditional(self, points: Matrix) -> Density:
        """Pick the draws to hold at these points, and give the density among new candidates."""
        design, rng = self.design, self.rng
        factors = design.normals(design.sites(points)).factors
        own = np.sum(self._own_statistics * factors, axis=1, keepdims=True)
        edges = np.cumsum(weights_of(np.hstack([self._statistics.mT @ factors, own])), axis=1)
        totals = edges[:, -1:]
        column = np.sum(edges[:, :-1] < totals * rng.random(totals.shape, np.float32), axis=1)
        shared = np.take_along_axis(self._shared, column.clip(max=self._count - 1), axis=1)
        picked = np.where(column < self._count, shared, self._own)
        # Of a fiber's rows, the first to arrive in an exponential race is picked by its weight.
        times = rng.exponential(size=picked.shape) / totals[:, 0]
        is_held = times == np.minimum.reduceat(times, design.first_rows)[design.fiber]
        self.held = np.maximum.reduceat(np.where(is_held, picked, -1), design.first_rows)
        self._renew(np.where(is_held, picked, self._proposed(self.chains)))
        return partial(design.density, self._summed)

    def statistics(self, places: Matrix | slice, log_base: Matrix) -> Matrix:
        """z, z², 1 and the given ln b, over (..., statistic, draw)."""
        scores, last = self.scores[places], log_base[places][..., None]
        return np.concatenate([scores, scores**2, np.ones_like(last), last], axis=-1).mT.copy()

    @property
    def _count(self) -> int:
        return _PER_PARAMETER * len(self.design.names)

    def _renew(self, own: Matrix) -> None:
        """All chains share the new candidates, and each has one of its `own` in every row."""
        self._shared, self._own = self._proposed(self._count), own
        self._statistics = self.statistics(self._shared, self._log_ratio)
        self._own_statistics = self.statistics(own, self._log_ratio)

    def _proposed(self, count: int) -> Matrix:
        levels = np.arange(len(self.rows))[:, None] + self.rng.random((len(self.rows), count))
        return np.searchsorted(self._edges, levels)

    def _summed(self, factors: Matrix) -> Matrix:
        own = weights_of(np.einsum("rsc,rsc->rc", self._own_statistics, factors))
        sums = self._own_statistics * own[:, None]
        for first in range(0, len(factors), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            statistics = self._statistics[rows]
            sums[rows] += statistics @ weights_of(statistics.mT @ factors[rows])
        return sums

    def _pilot(self) -> tuple[Matrix, Matrix]:
        """For each row, the mean of its group's mean scores, and more than their variance."""
        means = np.array([self.scores[row].mean(axis=0) for row in self.rows])
        groups, present = self.design.groups, self.design.present[..., 0]
        counts = (groups.T @ present).clip(1.0)
        centres, squares = (groups @ (groups.T @ own / counts) for own in (means, means**2))
        return centres, squares - centres**2 + _PILOT_VARIANCE


def _truncated(log_weights: Matrix, efficiency: float) -> Matrix:
    """`efficiency` is the share of the draws that are independent."""
    for cap in np.arange(log_weights.max(), np.median(log_weights).clip(-1e3), -_CAP_STEP):
        log_weights = np.minimum(log_weights, cap)
        weights = normalised(log_weights)
        is_enough = efficiency / np.sum(weights**2) >= WANTED_EFFECTIVE
        if weights.max() <= (_HEAVIEST if is_enough else _LOWEST_CAP):
            break
    return log_weights


def weights_of(log_weights: Matrix) -> Matrix:
    """In place."""
    return np.exp(np.maximum(log_weights, _LEAST_LOG_WEIGHT, out=log_weights), out=log_weights)

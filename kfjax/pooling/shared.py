"""What the assumptions do to a pool, where its fibers break them partly alike.

An assumption's score in one fiber is √a · s_study + √b · s_group + √(1 − a − b) · s_fiber. The
fibers' own parts already scatter their values, and so widen every pooled interval. The other two
do not average away, and are drawn here. The study's part cancels in a contrast.

What the slopes miss is of second order in the scores, or higher. Where two fibers' scores have the
correlation r, such terms have r² at most, so they are shared by that much.
"""

import zlib
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from kfjax.results.results import FiberResult
from kfjax.traces.trace import Points

STUDY_SHARE, GROUP_SHARE = 0.65, 0.05  # a and b


def generator(seed: int, *names: str) -> np.random.Generator:
    """So that no result depends on which other groups or parameters were asked for."""
    return np.random.default_rng([seed, *(zlib.crc32(ascii(name).encode()) for name in names)])


class Moves(NamedTuple):
    """The true value less the model's, or that in logarithms, over (draw, fiber)."""

    each: Points
    is_log: bool

    @classmethod
    def of(
        cls,
        fibers: Sequence[FiberResult],
        name: str,
        draws: int,
        multiples: Points | float,
        seed: int,
    ) -> "Moves | None":
        """None if no fit allows for the assumptions. `multiples` scale each fiber's values."""

        @cache
        def score(source: str, group: str, order: int) -> Points:
            across, within = STUDY_SHARE**order, (STUDY_SHARE + GROUP_SHARE) ** order
            study = generator(seed, "assumed", source).standard_normal(draws)
            own = generator(seed, "assumed", source, "in", group).standard_normal(draws)
            return across**0.5 * study + (within - across) ** 0.5 * own

        sensitivities = [fiber.answer.sensitivity(name) for fiber in fibers]
        if not any(sensitivities):
            return None
        each = np.full((draws, len(fibers)), np.nan)
        for index, (fiber, own) in enumerate(zip(fibers, sensitivities, strict=True)):
            if own:
                scores = {key: score(key, fiber.group, 1) for key in own.data.slopes}
                each[:, index] = own.data.at(scores) + own.data.scatter * score(
                    name, fiber.group, 2
                )
        is_known = np.isfinite(each[0])
        each[:, ~is_known] = np.median(each[:, is_known], axis=1, keepdims=True)
        is_log = fibers[0].free_parameters[name].positive
        return cls(each if is_log else each * multiples, is_log)

    def of_median(self, draws: Points) -> Points:
        """A group's median moves as its middle fiber does."""
        return self._applied(draws, np.median(self.each, axis=1))

    def of_slope(self, draws: Points, x: Points) -> Points:
        """A ratio or a difference for each unit of x moves as far as the fibers' moves follow x."""
        return self._applied(draws, self.each @ (x - x.mean()) / (len(x) * x.var()))

    def _applied(self, draws: Points, move: Points) -> Points:
        return draws * np.exp(move.clip(-300.0, 300.0)) if self.is_log else draws + move

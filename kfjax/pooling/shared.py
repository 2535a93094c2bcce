"""What the assumptions do to a pool, where its fibers break them partly alike.

An assumption's score in one fiber is √a · s_study + √b · s_group + √(1 − a − b) · s_fiber. The
fibers' own parts already scatter their values, and so widen every pooled interval. The other two
do not average away, and are drawn here. The study's part cancels in a contrast.
"""

import zlib
from collections.abc import Sequence
from functools import cache

import numpy as np

from kfjax.results.results import FiberResult
from kfjax.traces.trace import Points

STUDY_SHARE, GROUP_SHARE = 0.65, 0.05  # a and b


def generator(seed: int, *names: str) -> np.random.Generator:
    """So that no result depends on which other groups or parameters were asked for."""
    return np.random.default_rng([seed, *(zlib.crc32(ascii(name).encode()) for name in names)])


def with_assumptions(
    values: Points, fibers: Sequence[FiberResult], name: str, seed: int
) -> Points | None:
    """A parameter's true `values` over (draw, fiber), or None if no fit allows for assumptions."""

    @cache
    def score(assumption: str, group: str) -> Points:
        study = generator(seed, "assumed", assumption).standard_normal(len(values))
        own = generator(seed, "assumed", assumption, "in", group).standard_normal(len(values))
        return STUDY_SHARE**0.5 * study + GROUP_SHARE**0.5 * own

    sensitivities = [fiber.answer.sensitivity(name) for fiber in fibers]
    if not any(sensitivities):
        return None
    moved = values.copy()
    for index, (fiber, own) in enumerate(zip(fibers, sensitivities, strict=True)):
        if own:
            # The scatter is what the slopes miss, so it too follows from the shared scores.
            move = own.data.at({key: score(key, fiber.group) for key in own.data.slopes})
            move += own.data.scatter * score(name, fiber.group)
            moved[:, index] = own.moved(values[:, index], move)
    return moved

"""What a sampler is given: a log density, and a population of its points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from kfjax.runtime.programs import Over, in_batches, precompile
from kfjax.samplers.importance import Matrix

BATCH = 128


class Evaluation(NamedTuple):
    """A density at one point, or at many along a first axis.

    Attributes:
        log_density: Minus infinity where there is none.
        log_likelihood: The part of it that tempering raises to a power.
        warm_start: A vector that speeds up the evaluation of a point nearby, as for a density
            that solves an equation. It must not change the result.
        details: Whatever else the density wants to know of its draws.
    """

    log_density: Float[np.ndarray, "*point"]
    log_likelihood: Float[np.ndarray, "*point"]
    warm_start: Float[np.ndarray, "*point warm"]
    details: Any


class Density(NamedTuple):
    """`function(data, coordinates, warm_start)`, on unconstrained coordinates.

    The function is compiled once for all `data` of one shape, so it must be hashable.
    """

    function: Callable[[Any, Any, Any], Evaluation]
    data: Any

    def at(self, coordinates: Matrix, warm_starts: Matrix) -> Evaluation:
        return in_batches(_evaluate, self.function, self.data, (coordinates, warm_starts), BATCH)

    def precompile(self, size: int, warm_start_size: int) -> None:
        """Start on the program of `at`."""
        items = np.zeros((BATCH, size)), np.zeros((BATCH, warm_start_size))
        precompile(_evaluate, self.function, self.data, items)


def _evaluate(over: Over, function: Callable, data: Any, items: tuple) -> Evaluation:
    return over(lambda item: function(data, *item), items)


class Population(NamedTuple):
    """Points with their `Evaluation`s, but for the details."""

    coordinates: Matrix
    log_density: Matrix
    log_likelihood: Matrix
    warm_starts: Matrix

    @classmethod
    def of(cls, coordinates: Matrix, found: Evaluation) -> "Population":
        return cls(coordinates, found.log_density, found.log_likelihood, found.warm_start)

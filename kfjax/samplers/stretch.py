"""The affine-invariant stretch move (Goodman and Weare 2010), with a record of the best visits.

A walker at x proposes y = p + z (x - p), for a walker p of the ensemble's other half and z drawn
from the density 1/√z on [1/2, 2]. In n dimensions it moves with the chance min(1, zⁿ⁻¹ π(y)/π(x)).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from kfjax.errors import Progress
from kfjax.runtime.programs import Over, run_program
from kfjax.samplers.valley import Valley

_BLOCK = 250  # steps between two looks at the progress
_LARGEST_STRETCH = 2.0
_VALLEY_DEPTH = 15.0  # a walker that scores this far below the best is elsewhere

# From data and positions over (parameter, walker): each walker's log density, or minus infinity.
# It is hashable, and compiled once for all data of one shape.
Score = Callable[[Any, Array], Array]


class Walkers(NamedTuple):
    """Where each walker is, and the best place that it has been."""

    positions: Float[Array | np.ndarray, "parameters walkers"]
    scores: Float[Array | np.ndarray, " walkers"]  # log π
    best_positions: Float[Array | np.ndarray, "parameters walkers"]
    best_scores: Float[Array | np.ndarray, " walkers"]

    @classmethod
    def at(cls, positions: np.ndarray, scores: np.ndarray) -> "Walkers":
        return cls(positions, scores, positions, scores)

    def leaders(self, count: int) -> "Walkers":
        """The `count` that have scored highest, each back at its best place, the best first."""
        order = np.argsort(-self.best_scores)[:count]
        positions, scores = self.best_positions[:, order], self.best_scores[order]
        return Walkers(positions, scores, positions, scores)


class _Stretches(NamedTuple):
    partner: Int[np.ndarray, "half_steps half"]  # p's index
    factor: Float[np.ndarray, "half_steps half"]  # z
    least_gain: Float[np.ndarray, "half_steps half"]  # of the score, for the move to be accepted


def stretch(
    score: Score,
    data: Any,
    walkers: Walkers,
    steps: int,
    rng: np.random.Generator,
    progress: Progress,
    thin: int | None = None,
) -> Walkers:
    """Move each of an even number of walkers `steps` times.

    They never leave the space that they span, so there must be more of them than parameters.
    `thin` is the index of a parameter in which the score has a thin `Valley`. The moves then follow
    it and adapt as they go, which suits a search, and not an exact sample.
    """
    parameters, count = walkers.positions.shape
    valley, visits = Valley.straight(parameters), np.empty((parameters, 0))
    for done in range(0, steps, _BLOCK):
        block = min(_BLOCK, steps - done)
        moves = _draw_stretches(rng, parameters, count // 2)
        walkers = run_program(_walk, score, data, valley, walkers, moves, block)
        if thin is not None:
            inside = walkers.scores > walkers.scores.max() - _VALLEY_DEPTH
            visits = np.column_stack([visits, walkers.positions[:, inside]])
            visits = visits[:, -max(Valley.memory(parameters), count) :]
            valley = Valley.fit(visits, thin)
        progress((done + block) / steps)
    return walkers


def _walk(
    over: Over,
    score: Score,
    data: Any,
    valley: Valley,
    walkers: Walkers,
    moves: _Stretches,
    steps: Array,
) -> Walkers:
    def half_step(index: Array, halves: tuple[Walkers, Walkers]) -> tuple[Walkers, Walkers]:
        (positions, scores, best_positions, best_scores), resting = halves
        partner, factor, least_gain = (draws[index] for draws in moves)
        pivots = jnp.asarray(resting.positions).at[:, partner].get(mode="promise_in_bounds")
        proposed = pivots + factor * (positions - pivots)
        bent = proposed + valley.bend(proposed)
        new_scores = score(data, bent)
        taken, is_record = new_scores > scores + least_gain, new_scores > best_scores
        return resting, Walkers(
            jnp.where(taken, proposed, positions),
            jnp.where(taken, new_scores, scores),
            jnp.where(taken & is_record, bent, best_positions),
            jnp.where(taken & is_record, new_scores, best_scores),
        )

    walkers = walkers._replace(positions=walkers.positions - valley.bend(walkers.positions))
    first = jax.tree.map(lambda array: jnp.split(array, 2, axis=-1)[0], walkers)
    second = jax.tree.map(lambda array: jnp.split(array, 2, axis=-1)[1], walkers)
    halves = lax.fori_loop(0, 2 * steps, half_step, (first, second))
    walkers = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), *halves)
    return walkers._replace(positions=walkers.positions + valley.bend(walkers.positions))


def _draw_stretches(rng: np.random.Generator, parameters: int, half: int) -> _Stretches:
    shape = 2 * _BLOCK, half
    factor = (1.0 + (_LARGEST_STRETCH - 1.0) * rng.random(shape)) ** 2 / _LARGEST_STRETCH
    least_gain = -rng.exponential(size=shape) - (parameters - 1) * np.log(factor)
    return _Stretches(rng.integers(half, size=shape), factor, least_gain)

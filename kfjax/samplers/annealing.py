"""A search by an ensemble of walkers: differential evolution (ter Braak 2006) with annealing.

A walker at x proposes x + g (a - b), for two other walkers a and b. It moves there with the chance
min(1, (E / E')^(1/T)), where E and E' are the old and the new error, and the temperature T falls.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from kfjax.errors import Progress
from kfjax.runtime.programs import Over, run_program
from kfjax.samplers.importance import Matrix

_BLOCK = 100  # steps between two looks at the progress
_COOLING_STEPS = 600
_TEMPERATURES = (0.1, 1e-4)  # first and last; the typical rise of log(error) that is accepted
_FOLLOW_SHARE = 0.02  # of steps head for the best walker, which frees those in a poor basin
_PLATEAU_GAIN = 1e-3  # a smaller relative fall of the error is no gain

# From data, a proposed state and the ensemble's least error: the state, improved, and its error.
# It is hashable, and compiled once for all data of one shape.
Attempt = Callable[[Any, Array, Array], tuple[Array, Array]]


class Ensemble(NamedTuple):
    states: Float[Array | np.ndarray, "walkers size"]
    errors: Float[Array | np.ndarray, " walkers"]
    best_states: Float[Array | np.ndarray, "walkers size"]
    best_errors: Float[Array | np.ndarray, " walkers"]


class _Moves(NamedTuple):
    toward: Int[np.ndarray, "steps walkers"]  # a's index, or -1 for the best walker
    away: Int[np.ndarray, "steps walkers"]  # b's
    reach: Float[np.ndarray, "steps walkers"]  # g
    allowance: Float[np.ndarray, "steps walkers"]  # the largest E' / E; 0 makes the step idle


def anneal(
    attempt: Attempt,
    data: Any,
    states: Matrix,
    errors: Matrix,
    most_steps: int,
    patience: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Matrix, int]:
    """Each walker's best state, the best first, and the steps taken.

    It ends after `patience` steps without gain, or with 0 runs every step.
    """
    ensemble = Ensemble(states, errors, states, errors)
    cooling = min(most_steps, _COOLING_STEPS) if patience else most_steps
    steps, last_gain, record = 0, 0, np.inf
    while steps < most_steps:
        moves = _draw_moves(rng, len(states), steps, cooling, most_steps)
        ensemble = run_program(_walk, attempt, data, ensemble, moves)
        steps = min(steps + _BLOCK, most_steps)
        if ensemble.best_errors.min() < (1.0 - _PLATEAU_GAIN) * record:
            last_gain, record = steps, float(ensemble.best_errors.min())
        planned = max(last_gain + patience, cooling)
        progress(steps / max(planned, steps))
        if steps >= planned:
            break
    return np.asarray(ensemble.best_states)[np.argsort(ensemble.best_errors)], steps


def _walk(over: Over, attempt: Attempt, data: Any, ensemble: Ensemble, moves: _Moves) -> Ensemble:
    def step(ensemble: Ensemble, move: _Moves) -> tuple[Ensemble, None]:
        states, errors, best_states, best_errors = ensemble
        toward, least = jnp.where(move.toward < 0, jnp.argmin(errors), move.toward), jnp.min(errors)
        stride = move.reach[:, None] * (states[toward] - states[move.away])
        proposed, new_errors = over(lambda state: attempt(data, state, least), states + stride)
        taken = new_errors < errors * move.allowance
        states = jnp.where(taken[:, None], proposed, states)
        errors = jnp.where(taken, new_errors, errors)
        best_states = jnp.where((errors < best_errors)[:, None], states, best_states)
        return Ensemble(states, errors, best_states, jnp.minimum(errors, best_errors)), None

    return lax.scan(step, ensemble, moves)[0]


def _draw_moves(
    rng: np.random.Generator, walkers: int, first_step: int, cooling: int, most_steps: int
) -> _Moves:
    shape, steps = (_BLOCK, walkers), first_step + np.arange(_BLOCK)[:, None]
    cooled = np.minimum(steps / cooling, 1.0)
    temperature = _TEMPERATURES[0] * (_TEMPERATURES[1] / _TEMPERATURES[0]) ** cooled
    follows = rng.random(shape) < _FOLLOW_SHARE * cooled
    toward = rng.integers(walkers, size=shape)
    away = (toward + rng.integers(1, walkers, size=shape)) % walkers
    return _Moves(
        toward=np.where(follows, -1, toward),
        away=np.where(follows, np.arange(walkers), away),
        reach=np.where(follows, rng.uniform(0.7, 1.0, shape), 0.05 ** rng.random(shape)),
        allowance=np.where(
            steps < most_steps, np.exp(temperature * rng.exponential(size=shape)), 0
        ),
    )

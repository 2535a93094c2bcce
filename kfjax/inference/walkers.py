"""The paper's stochastic search: an ensemble of walkers under hard constraints.

Each walker proposes a step along the difference of two others. A step downhill is always taken,
one uphill with a chance that falls as the search cools, and one that breaks a constraint never.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from kfjax.inference.fit_error import Target, best_fit, examine, lay_on_trace, spread
from kfjax.inference.programs import Call, Over, Progress, Task
from kfjax.inference.result import Fit
from kfjax.inference.settings import FitSettings, WalkerSettings
from kfjax.models.catalog import Model
from kfjax.traces.trace import Trace

_BLOCK = 100  # steps between two looks at the progress
_COOLING_STEPS = 600
_TEMPERATURES = (0.1, 1e-4)  # first and last; the typical rise of log(error) that is accepted
_FOLLOW_SHARE = 0.02  # of steps head for the best walker, which frees those in a poor basin
_SOLVER_SHARE = 0.03  # 1/µm: the solver may be off by this many rad per µm of the best RMSE
_PLATEAU_GAIN = 1e-3  # a smaller relative fall of the squared error is no gain


class _Ensemble(NamedTuple):
    """Along the first axis of each array, the walkers."""

    states: Any  # coordinates, followed by the solver's correction there
    errors: Any
    best_states: Any
    best_errors: Any


class _Moves(NamedTuple):
    """The random numbers for a block of steps, each of shape (steps, walkers)."""

    toward: Any  # a walker's index, or -1 for the best one
    away: Any
    reach: Any
    allowance: Any  # the factor by which the error may grow; 0 makes the step idle


def _walk(
    over: Over, model: Model, target: Target, ensemble: _Ensemble, moves: _Moves
) -> _Ensemble:
    size = len(model.free) + 2

    def attempt(state: Array, tolerance: Array) -> tuple[Array, Array]:
        # Mixing the walkers' solutions as their coordinates are mixed all but solves the new one.
        found = lay_on_trace(
            model, target, state[:size], state[size:], tolerance=tolerance, max_steps=1
        )
        inside = jnp.all((state[2:size] >= 0.0) & (state[2:size] <= 0.5 * jnp.pi))
        error = jnp.where(inside, found.allowed_error, jnp.inf)
        return jnp.concatenate([state[:size], found.fiber.correction]), error

    def step(ensemble: _Ensemble, move: _Moves) -> tuple[_Ensemble, None]:
        states, errors, best_states, best_errors = ensemble
        toward = jnp.where(move.toward < 0, jnp.argmin(errors), move.toward)
        stride = move.reach[:, None] * (states[toward] - states[move.away])
        tolerance = jnp.sqrt(_SOLVER_SHARE * jnp.sqrt(jnp.min(errors)))
        proposed, proposed_errors = jax.vmap(attempt, (0, None))(states + stride, tolerance)
        taken = proposed_errors < errors * move.allowance
        states = jnp.where(taken[:, None], proposed, states)
        errors = jnp.where(taken, proposed_errors, errors)
        best_states = jnp.where((errors < best_errors)[:, None], states, best_states)
        return _Ensemble(states, errors, best_states, jnp.minimum(errors, best_errors)), None

    return lax.scan(step, ensemble, moves)[0]


def _draw_moves(rng: np.random.Generator, settings: WalkerSettings, first_step: int) -> _Moves:
    shape, steps = (_BLOCK, settings.walkers), first_step + np.arange(_BLOCK)[:, None]
    cooled = np.minimum(steps / _cooling_steps(settings), 1.0)
    temperature = _TEMPERATURES[0] * (_TEMPERATURES[1] / _TEMPERATURES[0]) ** cooled
    follows = rng.random(shape) < _FOLLOW_SHARE * cooled
    toward = rng.integers(settings.walkers, size=shape)
    away = (toward + rng.integers(1, settings.walkers, size=shape)) % settings.walkers
    return _Moves(
        np.where(follows, -1, toward),
        np.where(follows, np.arange(settings.walkers), away),
        np.where(follows, rng.uniform(0.7, 1.0, shape), 0.05 ** rng.random(shape)),
        np.exp(temperature * rng.exponential(size=shape)) * (steps < settings.steps),
    )


def _cooling_steps(settings: WalkerSettings) -> int:
    return min(settings.steps, _COOLING_STEPS) if settings.patience else settings.steps


def walker_fit(
    trace: Trace, model: Model, settings: FitSettings, rng: np.random.Generator, progress: Progress
) -> Task[Fit]:
    """The best set that any walker visits. The walkers start at random across the priors."""
    target, schedule = Target.of(trace, model), settings.walkers
    scattered = spread(model, target, rng.random((3 * schedule.walkers, len(model.free) + 2)))
    candidates = yield from examine(model, target, scattered)
    allowed = np.flatnonzero(np.isfinite(candidates.allowed_error))
    if len(allowed) == 0:
        return (yield from best_fit(trace, model, target, "walkers", scattered[:1], {}))
    rows = np.resize(allowed, schedule.walkers)
    states = np.column_stack([scattered, candidates.fiber.correction])[rows]
    errors = candidates.allowed_error[rows]
    ensemble = _Ensemble(states, errors, states, errors)

    steps, last_gain, record = 0, 0, np.inf
    while steps < schedule.steps:
        ensemble = yield Call(_walk, model, (target, ensemble, _draw_moves(rng, schedule, steps)))
        steps = min(steps + _BLOCK, schedule.steps)
        if ensemble.best_errors.min() < (1.0 - _PLATEAU_GAIN) * record:
            last_gain, record = steps, ensemble.best_errors.min()
        planned = max(last_gain + schedule.patience, _cooling_steps(schedule))
        progress(steps / max(planned, steps))
        if steps >= planned:
            break
    best = ensemble.best_states[np.argsort(ensemble.best_errors), : scattered.shape[1]]
    diagnostics = {"steps": float(steps), "walker_steps": float(steps * schedule.walkers)}
    return (yield from best_fit(trace, model, target, "walkers", best[:32], diagnostics))

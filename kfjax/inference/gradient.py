"""The gradient fit: Adam from several starts, each finished by Levenberg–Marquardt."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import optimistix
from jax import lax
from jaxtyping import Array
from scipy.stats import qmc

from kfjax.inference.fit_error import Target, best_fit, examine, lay_on_trace, spread
from kfjax.inference.programs import Call, Over, Progress, Task
from kfjax.inference.result import Fit
from kfjax.inference.settings import FitSettings
from kfjax.models.catalog import Model
from kfjax.traces.trace import Trace

_SCREENED_PER_START = 8
_ADAM_STEPS = 10
_WALL_STANDOFF = 0.02  # a penalty lets a fit sink into a wall, so the wall is moved inward
_WALL_STIFFNESS = 0.3  # µm of error for each unit of margin
_FAILED_RESIDUAL = 10.0  # µm; large enough that a step to an unsolved fiber is taken back


def _residuals(model: Model, target: Target, coordinates: Array) -> Array:
    candidate = lay_on_trace(model, target, coordinates, tolerance=1e-5)
    overstep = jnp.maximum(_WALL_STANDOFF - candidate.fiber.walls, 0.0)
    residuals = jnp.concatenate([candidate.residuals, _WALL_STIFFNESS * overstep])
    return jnp.where(candidate.fiber.valid, residuals, _FAILED_RESIDUAL)


def _descend_all(over: Over, model: Model, target: Target, starts: Array) -> Array:
    def log_error(coordinates: Array) -> Array:
        return jnp.log(jnp.sum(_residuals(model, target, coordinates) ** 2))

    adam = optax.chain(optax.zero_nans(), optax.adam(0.003))
    solver: optimistix.LevenbergMarquardt = optimistix.LevenbergMarquardt(rtol=1e-5, atol=1e-6)

    def adam_step(_: int, state: tuple) -> tuple:
        updates, moments = adam.update(jax.grad(log_error)(state[0]), state[1])
        return optax.apply_updates(state[0], updates), moments

    def descend(start: Array) -> Array:
        near, _ = lax.fori_loop(0, _ADAM_STEPS, adam_step, (start, adam.init(start)))
        return optimistix.least_squares(
            lambda coordinates, _: _residuals(model, target, coordinates),
            solver,
            near,
            max_steps=100,
            throw=False,
        ).value

    return over(descend, starts)


def gradient_fit(
    trace: Trace, model: Model, settings: FitSettings, rng: np.random.Generator, progress: Progress
) -> Task[Fit]:
    """The least-squares fit. It starts from the best of an even spread over the priors."""
    target, count = Target.of(trace, model), settings.gradient.starts
    shares = qmc.Halton(len(model.free) + 2, seed=rng).random(_SCREENED_PER_START * count)
    screened = spread(model, target, shares)
    errors = (yield from examine(model, target, screened)).allowed_error
    starts = screened[np.argsort(errors)[:count]]
    progress(0.2)
    ends = yield Call(_descend_all, model, (target, starts))
    candidates = np.concatenate([ends, starts])
    return (yield from best_fit(trace, model, target, "gradient", candidates, {"starts": count}))

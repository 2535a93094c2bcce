"""A least-squares descent: a few steps of Adam (Optax), then Levenberg–Marquardt."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from kfjax.mechanics.linear import solve_dense

_ADAM_STEPS = 10
MOST_STEPS = 150
_TOLERANCE = 1e-7  # the relative fall of the error that a step must promise


class _Point(NamedTuple):
    """Coordinates, with the squared error there, half its gradient and Gauss-Newton's matrix."""

    coordinates: Array
    error: Array
    gradient: Array
    matrix: Array


def descend(
    residuals: Callable[[Array], tuple[Array, Any]], start: Array, steps: ArrayLike = MOST_STEPS
) -> tuple[Array, Any]:
    """The coordinates of a local minimum of the summed squared residuals, and the last details.

    `residuals` also gives details of the point that it tried, and one step tries just the start.
    So one loop serves both phases and a plain evaluation, and the residuals are compiled once.
    """
    import optax  # slow to import, and a stored program needs none

    adam, size = optax.adam(0.003), len(start)

    @jax.jit  # so that it is traced once
    def twice(at: Array) -> tuple[Array, tuple[Array, Any]]:
        values, details = residuals(at)
        return values, (values, details)

    def advance(carry: tuple) -> tuple:
        best, trial, moments, damping, _, step, _ = carry
        jacobian, (values, details) = jax.jacfwd(twice, has_aux=True)(trial)
        found = _Point(trial, values @ values, values @ jacobian, jacobian.T @ jacobian)
        is_better = (found.error < best.error) & jnp.isfinite(jnp.sum(found.matrix))
        best = jax.tree.map(lambda new, old: jnp.where(is_better, new, old), found, best)
        is_early = step < _ADAM_STEPS
        damping *= jnp.where(is_early, 1.0, jnp.where(is_better, 0.25, 5.0))
        update, moments = adam.update(jnp.nan_to_num(found.gradient / found.error), moments)
        ridge = damping * (best.error + 1e-30) * jnp.eye(size)
        change = -solve_dense(best.matrix + ridge, best.gradient[:, None])[:, 0]
        is_open = is_early | (-change @ best.gradient > _TOLERANCE * best.error)
        trial = jnp.where(is_early, trial + update, best.coordinates + change)
        return best, trial, moments, damping, is_open, step + 1, details

    nowhere = _Point(start, jnp.asarray(jnp.inf), jnp.zeros(size), jnp.eye(size))
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(twice, start)[1][1])
    state: tuple[Any, ...] = (nowhere, start, adam.init(start), 10.0, True, 0, blank)
    best, *_, details = lax.while_loop(lambda c: c[4] & (c[5] < steps), advance, state)
    return best.coordinates, details

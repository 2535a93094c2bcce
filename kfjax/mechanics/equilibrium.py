"""Equilibrium of a rod held at both ends, by Newton's method on the integrator's equations.

No error is carried along the rod, so the solve stays well conditioned under any tension.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from kfjax.mechanics.rod import Rod
from kfjax.mechanics.shape import Shape

Build = Callable[[Array], tuple[Rod, ArrayLike]]
Conditions = Callable[[Shape, Array], Array]

_LARGEST_TURN = 0.5  # rad in one step; a longer step can leap to another branch
_SHIFT = 1e-11  # without any force the bands alone are singular: the rod may spin freely


class Equilibrium(NamedTuple):
    """Segment angles (rad) and the solved unknowns. They mean nothing unless `converged`."""

    angles: Float[Array, " segments"]
    unknowns: Float[Array, " unknowns"]
    converged: Array


def solve(
    build: Build,
    conditions: Conditions,
    angles: Float[Array, " segments"],
    unknowns: Float[Array, " unknowns"],
    *,
    tolerance: float = 1e-8,
    max_steps: int = 30,
) -> Equilibrium:
    """Find the equilibrium near a guess of the segment angles and of some unknown numbers.

    First derivatives with respect to whatever the two functions close over follow from the
    implicit function theorem. Higher derivatives are not supported.

    Args:
        build: Gives the rod and its end moment `M_k` for a value of the unknowns.
        conditions: Gives, from a shape and the unknowns, one number for each unknown that is
            zero at the solution: the far end's distance from its pin, for example.
        angles: The guess, rad.
        unknowns: The guess.
        tolerance: The size of the last step. It is also the relative error of derivatives,
            while the solution's own error is about its square.
        max_steps: After this many steps the solve has failed.
    """
    count = len(angles)

    def shape_of(state: Array) -> Shape:
        return Shape(*build(state[count:]), state[:count])

    def residual(state: Array) -> Array:
        shape = shape_of(state)
        return jnp.concatenate([shape.imbalance(), conditions(shape, state[count:])])

    def banded_step(state: Array) -> tuple[Array, tuple[Array, ...]]:
        def imbalance(values: Array) -> Array:
            return Shape(*build(values), state[:count]).imbalance()

        shape = shape_of(state)
        lower, diagonal, upper = shape.imbalance_bands()
        bands = (lower, diagonal + _SHIFT, upper)
        columns = jnp.column_stack([shape.imbalance(), jax.jacfwd(imbalance)(state[count:])])
        solved = lax.linalg.tridiagonal_solve(*bands, columns)
        unmet, pull_back = jax.vjp(lambda at: conditions(shape_of(at), at[count:]), state)
        (rows,) = jax.vmap(pull_back)(jnp.eye(len(unknowns)))
        border, response = rows[:, :count], solved[:, 1:]
        schur = jax.scipy.linalg.lu_factor(rows[:, count:] - border @ response)
        factors = (border, response, *schur, *bands)
        return _close_border(factors, solved[:, 0], unmet), factors

    def banded_solve(factors: tuple[Array, ...], values: Array) -> Array:
        solved = lax.linalg.tridiagonal_solve(*factors[4:], values[:count, None])
        return _close_border(factors, solved[:, 0], values[count:])

    def dense_step(state: Array) -> tuple[Array, tuple[Array, ...]]:
        factors = jax.scipy.linalg.lu_factor(jax.jacfwd(residual)(state))
        return jax.scipy.linalg.lu_solve(factors, residual(state)), factors

    # Springs tie each segment to all those before it, which fills the matrix.
    if build(unknowns)[0].springs:
        newton_step, linear_solve = dense_step, jax.scipy.linalg.lu_solve
    else:
        newton_step, linear_solve = banded_step, banded_solve

    guess = jnp.concatenate([angles, unknowns])
    state, factors, converged = _iterate(newton_step, guess, count, tolerance, max_steps)
    # The last step is the only one that derivatives see.
    state = state - linear_solve(factors, residual(state))
    return Equilibrium(state[:count], state[count:], converged)


def _close_border(factors: tuple[Array, ...], solved: Array, unmet: Array) -> Array:
    border, response, lu, pivots = factors[:4]
    change = jax.scipy.linalg.lu_solve((lu, pivots), unmet - border @ solved)
    return jnp.concatenate([solved - response @ change, change])


def _iterate(
    newton_step: Callable, guess: Array, count: int, tolerance: float, max_steps: int
) -> tuple[Array, tuple[Array, ...], Array]:
    """Stop just before the first step below `tolerance`; return the matrix's factors there."""
    # Tracing the step once, with what it closes over made explicit, lets the loop run on values
    # that carry no derivatives.
    traced, (_, layout) = jax.make_jaxpr(newton_step, return_shape=True)(guess)
    constants = lax.stop_gradient(traced.consts)

    def advance(carry: tuple) -> tuple:
        state, pending, _, _, taken = carry
        state = state - pending
        step, *factors = jax.core.eval_jaxpr(traced.jaxpr, constants, state)
        size = jnp.max(jnp.abs(step) / (1.0 + jnp.abs(state)))
        damping = jnp.minimum(1.0, _LARGEST_TURN / jnp.max(jnp.abs(step[:count])))
        size = jnp.where(jnp.isfinite(jnp.sum(step)), size, jnp.nan)
        return state, damping * step, tuple(factors), size, taken + 1

    empty = tuple(jnp.zeros(part.shape, part.dtype) for part in layout)
    start = (lax.stop_gradient(guess), jnp.zeros_like(guess), empty, jnp.inf, 0)
    state, _, factors, size, _ = lax.while_loop(
        lambda carry: (carry[3] > tolerance) & (carry[4] < max_steps), advance, start
    )
    return state, factors, size <= tolerance

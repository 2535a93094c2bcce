"""Equilibrium of a rod held at both ends, by Newton's method on the integrator's equations.

No error is carried along the rod, so the solve stays well conditioned under any tension.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, ArrayLike, Float

from kfjax.mechanics.linear import invert, solve_tridiagonal
from kfjax.mechanics.rod import Rod
from kfjax.mechanics.shape import Shape

Build = Callable[[list[Array]], tuple[Rod, ArrayLike]]
Conditions = Callable[[Shape, list[Array]], Iterable[Array]]

_SHIFT = 1e-8  # without any force the rod may spin freely, and the matrix alone is singular
_LARGEST_TURN = 0.5  # rad in one step; a longer step can leap to another branch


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
    count, has_springs = len(angles), bool(build(list(unknowns))[0].springs)

    def shape_of(state: Array) -> Shape:
        return Shape(*build(list(state[count:])), state[:count])

    def residual(state: Array) -> Array:
        shape = shape_of(state)
        return jnp.concatenate(
            [shape.imbalance(), jnp.stack([*conditions(shape, list(state[count:]))])]
        )

    def newton_step(state: Array) -> tuple[Array, tuple[Array, ...]]:
        angles, values = state[:count], list(state[count:])

        def equations(angles: Array, values: list[Array]) -> tuple[Array, Array]:
            shape = Shape(*build(values), angles)
            return shape.imbalance(), jnp.stack([*conditions(shape, values)])

        def slopes(index: int) -> tuple[Array, Array]:
            # One unknown at a time, so that JAX drops the many terms that do not depend on it.
            def varied(value: Array) -> tuple[Array, Array]:
                return equations(angles, [*values[:index], value, *values[index + 1 :]])

            return jax.jvp(varied, (values[index],), (jnp.ones(()),))[1]

        def pull(index: int) -> Array:
            def condition(angles: Array) -> Array:
                return [*conditions(Shape(*build(values), angles), values)][index]

            return jax.grad(condition)(angles)

        imbalance, unmet = equations(angles, values)
        columns, corner = zip(*map(slopes, range(len(values))), strict=True)
        border = jnp.stack([pull(index) for index in range(len(values))])
        shape = shape_of(state)
        if has_springs:
            inner = lu_factor(shape.imbalance_matrix() + _SHIFT * jnp.eye(count))
        else:
            inner = shape.imbalance_bands()
        solved = inner_solve(inner, jnp.column_stack([imbalance, *columns]))
        response = solved[:, 1:]
        factors = (border, response, invert(jnp.column_stack(corner) - border @ response), *inner)
        return _close_border(factors, solved[:, 0], unmet), factors

    def inner_solve(inner: tuple[Array, ...], columns: Array) -> Array:
        if has_springs:
            return lu_solve(inner, columns)
        return solve_tridiagonal(inner[0], inner[1], columns)

    def linear_solve(factors: tuple[Array, ...], values: Array) -> Array:
        solved = inner_solve(factors[3:], values[:count, None])
        return _close_border(factors, solved[:, 0], values[count:])

    guess = jnp.concatenate([angles, unknowns])
    state, step, factors, converged = _iterate(newton_step, guess, count, tolerance, max_steps)
    state = state - _last_step(linear_solve, step, factors, residual(state))
    return Equilibrium(state[:count], state[count:], converged)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _last_step(linear_solve: Callable, step: Array, factors: tuple, residual: Array) -> Array:
    """`linear_solve(factors, residual)`, which is known to be `step`. Derivatives see only this."""
    return step


@_last_step.defjvp
def _last_step_jvp(linear_solve: Callable, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    step, factors, _ = primals
    return step, linear_solve(factors, tangents[2])


def _close_border(factors: tuple[Array, ...], solved: Array, unmet: Array) -> Array:
    border, response, schur = factors[:3]
    change = schur @ (unmet - border @ solved)
    return jnp.concatenate([solved - response @ change, change])


def _iterate(
    newton_step: Callable, guess: Array, count: int, tolerance: float, max_steps: int
) -> tuple[Array, Array, tuple[Array, ...], Array]:
    """Stop just before the first step below `tolerance`; return it, and the matrix's factors."""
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
    state, step, factors, size, _ = lax.while_loop(
        lambda carry: (carry[3] > tolerance) & (carry[4] < max_steps), advance, start
    )
    return state, step, factors, jnp.asarray(size <= tolerance)

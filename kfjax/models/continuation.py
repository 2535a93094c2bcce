"""The equilibrium under given loads, by raising them in steps from a shape that is known."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax.mechanics.equilibrium import Solution
from kfjax.models.fiber import Fiber, solve_near
from kfjax.models.guess import first_guess, solution_like
from kfjax.models.model import Inputs, Layout
from kfjax.runtime.programs import Over, run_program

_LARGEST_TURN = 0.3  # rad between two steps; more could be a leap to another branch
_FIRST_STRIDE, _SMALLEST_STRIDE = 0.125, 1e-4
_NEWTON_STEPS = 12

Numbers = Mapping[str, float]


def solve_directly(layout: Layout, inputs: Inputs, given: Numbers) -> Fiber:
    """From the first guess."""
    return _solved(layout, inputs, given, None)[0]


def raise_loads(layout: Layout, inputs: Inputs, given_at: Callable[[float], Numbers]) -> Fiber:
    """Follow the equilibrium from `given_at(0)`, where the first guess holds, to `given_at(1)`."""
    fiber, solution = _solved(layout, inputs, given_at(0.0), None)
    share, stride = 0.0, _FIRST_STRIDE
    while fiber.valid and share < 1.0 and stride > _SMALLEST_STRIDE:
        target = min(1.0, share + stride)
        ahead, found = _solved(layout, inputs, given_at(target), solution)
        if ahead.valid and np.abs(ahead.curve.theta - fiber.curve.theta).max() < _LARGEST_TURN:
            fiber, solution, share, stride = ahead, found, target, 1.5 * stride
        else:
            stride = 0.5 * (target - share)
    return fiber._replace(valid=np.asarray(share == 1.0))


def _solved(
    layout: Layout, inputs: Inputs, given: Numbers, near: Solution | None
) -> tuple[Fiber, Solution]:
    numbers = np.array([given[name] for name in layout.given], dtype=float)
    inputs = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), inputs)
    start = near is None, solution_like(layout) if near is None else near
    return run_program(_solve, layout, inputs, numbers, *start)


def _solve(
    over: Over, layout: Layout, inputs: Inputs, given: Array, is_first: Array, near: Solution
) -> tuple[Fiber, Solution]:
    guess = first_guess(layout, inputs, given)
    start = jax.tree.map(lambda first, later: jnp.where(is_first, first, later), guess, near)
    return solve_near(layout, inputs, given, start, 1e-8, _NEWTON_STEPS + 18 * is_first)

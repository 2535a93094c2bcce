"""The equilibrium under given loads, by raising them in steps from a shape that is known."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax.mechanics.equilibrium import Solution
from kfjax.models.fiber import Equilibrium, solve_near
from kfjax.models.guess import first_guess, solution_like
from kfjax.models.loads import Values
from kfjax.models.model import Inputs, Layout
from kfjax.runtime.programs import Over, run_program

_LARGEST_TURN = 0.3  # rad between two steps; more could be a leap to another branch
_FIRST_STRIDE, _SMALLEST_STRIDE = 0.125, 1e-4
_FIRST_NEWTON_STEPS, _NEWTON_STEPS = 30, 12


def raise_loads(layout: Layout, inputs: Inputs, path: Callable[[float], Values]) -> Equilibrium:
    """Follow the equilibrium from knowns `path(0)`, where a first guess holds, to `path(1)`."""
    fiber, solution = solve_once(layout, inputs, path(0.0))
    share, stride = 0.0, _FIRST_STRIDE
    while fiber.valid and share < 1.0 and stride > _SMALLEST_STRIDE:
        target = min(1.0, share + stride)
        ahead, found = solve_once(layout, inputs, path(target), solution)
        if ahead.valid and np.abs(ahead.curve.theta - fiber.curve.theta).max() < _LARGEST_TURN:
            fiber, solution, share, stride = ahead, found, target, 1.5 * stride
        else:
            stride = 0.5 * (target - share)
    return fiber._replace(valid=np.asarray(share == 1.0))  # type: ignore[arg-type]


def solve_once(
    layout: Layout, inputs: Inputs, knowns: Values, nearby: Solution | None = None
) -> tuple[Equilibrium, Solution]:
    """From a nearby solution, or else from the first guess."""
    stacked = np.array([knowns[name] for name in layout.knowns], dtype=float)
    inputs = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), inputs)
    start = solution_like(layout) if nearby is None else nearby
    return run_program(_solve, layout, inputs, stacked, nearby is None, start)


def _solve(
    over: Over, layout: Layout, inputs: Inputs, knowns: Array, is_first: Array, nearby: Solution
) -> tuple[Equilibrium, Solution]:
    guess = first_guess(layout, inputs, knowns)
    start = jax.tree.map(lambda first, later: jnp.where(is_first, first, later), guess, nearby)
    max_steps = jnp.where(is_first, _FIRST_NEWTON_STEPS, _NEWTON_STEPS)
    return solve_near(layout, inputs, knowns, start, 1e-8, max_steps)

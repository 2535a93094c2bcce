"""Equilibrium of a rod with conditions at both ends, by multiple shooting.

The integrator Φ runs over short intervals, each from the state z[i] at a shooting node of its own.
For known parameters p, Newton's method finds these states and the unknown parameters u from

    Φ(z[i]; p, u) - z[i + 1] = 0        conditions(z; p, u) = 0

(Ascher, Mattheij and Russell 1995, chapter 4). No error is carried along the rod, so this is well
conditioned under any tension. Derivatives by p follow from the implicit function theorem.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from kfjax.mechanics import integrator
from kfjax.mechanics.integrator import Rod, State
from kfjax.mechanics.linear import product, riccati_sweep, solve_dense

INTERVAL = 2  # segments from one shooting node to the next
_INITIAL = 3  # x, y and the moment have initial conditions
_THETA = State._fields.index("theta")
_LARGEST_TURN = 0.5  # rad in one Newton step; a longer step can leap to another branch


class BoundaryProblem(Protocol):
    """A rod and its conditions, as functions of its known and its unknown parameters."""

    def rod(self, data: Any, knowns: Array, unknowns: Array) -> Rod: ...

    def conditions(self, data: Any, knowns: Array, unknowns: Array, states: State) -> list[Array]:
        """Residuals that are zero at the solution: one for `theta_0`, and one for each unknown."""


class Solution(NamedTuple):
    """The `State` at each shooting node (`anchorage` only with springs), and the unknowns."""

    states: Float[Array, "shooting_nodes size"]
    unknowns: Float[Array, " unknowns"]


class Stopping(NamedTuple):
    """When Newton's method ends.

    Attributes:
        tolerance: The relative size of the last step. It is also the relative error of
            derivatives, while the solution's own error is about its square.
        scales: For each unknown, the size below which its step counts in absolute terms.
        max_steps: After this many steps the solve has failed.
    """

    tolerance: ArrayLike
    scales: Float[Array, " unknowns"]
    max_steps: ArrayLike


class _Iterate(NamedTuple):
    solution: Solution
    jacobian: Solution  # its derivatives by the knowns, along a last axis
    step_size: Array | float = jnp.inf
    steps: Array | int = 0


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve(
    problem: BoundaryProblem, data: Any, knowns: Array, guess: Solution, stopping: Stopping
) -> tuple[Solution, Array]:
    """The equilibrium near a guess, and whether it was found.

    It has first derivatives, with respect to `knowns` alone.
    """
    last = _newton(problem, data, knowns, guess, stopping, with_jacobian=False)
    return last.solution, jnp.less_equal(last.step_size, stopping.tolerance)


@solve.defjvp
def _solve_jvp(problem: BoundaryProblem, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    data, knowns, guess, stopping = primals
    last = _newton(problem, data, knowns, guess, stopping, with_jacobian=True)
    converged = jnp.less_equal(last.step_size, stopping.tolerance)
    change = jax.tree.map(lambda rows: jnp.sum(rows * tangents[1], axis=-1), last.jacobian)
    return (last.solution, converged), (change, np.zeros((), jax.dtypes.float0))


def along(rod: Rod, states: Array) -> State:
    """The state at every node, each interval run from its shooting node."""
    runs = _run_intervals(rod, states)
    return jax.tree.map(lambda first, rest: jnp.append(first[0], rest.T), _state(states), runs)


def _state(states: Array) -> State:
    x, y, moment, theta, *pulled = (states[:, index] for index in range(states.shape[1]))
    return State(x, y, moment, theta, anchorage=pulled[0] if pulled else jnp.zeros(len(states)))


def _run_intervals(rod: Rod, states: Array) -> State:
    """Run all intervals side by side. Each array is over (step, interval)."""
    segments = jax.tree.map(lambda values: values.reshape(-1, INTERVAL).T, rod.segments())
    return integrator.run(_state(states[:-1]), segments, rod.springs)


def _newton(
    problem: BoundaryProblem,
    data: Any,
    knowns: Array,
    guess: Solution,
    stopping: Stopping,
    with_jacobian: bool,
) -> _Iterate:
    def advance(last: _Iterate) -> _Iterate:
        solution = last.solution
        changes = _linear_solve(problem, data, knowns, solution, with_jacobian)
        step = jax.tree.map(lambda columns: columns[..., 0], changes)
        jacobian = jax.tree.map(lambda columns: columns[..., 1:], changes)
        turn = jnp.max(jnp.abs(step.states[:, _THETA]))
        steepest = jnp.max(jnp.abs(solution.states[:, _THETA])) + 1e-12
        moves = jnp.abs(step.unknowns) / (stopping.scales + jnp.abs(solution.unknowns))
        size = jnp.maximum(turn / steepest, jnp.max(moves))
        size = jnp.where(jnp.isfinite(jnp.sum(moves)), size, jnp.nan)
        damping = jnp.minimum(1.0, _LARGEST_TURN / turn)
        solution = jax.tree.map(lambda old, new: old + damping * new, solution, step)
        return _Iterate(solution, jacobian, step_size=size, steps=last.steps + 1)

    def is_unfinished(last: _Iterate) -> Array:
        is_moving = jnp.greater(last.step_size, stopping.tolerance)
        return is_moving & jnp.less(last.steps, stopping.max_steps)

    columns = len(knowns) if with_jacobian else 0
    jacobian = jax.tree.map(lambda part: jnp.zeros((*part.shape, columns)), guess)
    return lax.while_loop(is_unfinished, advance, _Iterate(guess, jacobian))


def _linear_solve(
    problem: BoundaryProblem, data: Any, knowns: Array, at: Solution, with_jacobian: bool
) -> Solution:
    """Along a last axis: Newton's step, then the response to each known if wanted."""
    size, unknown = at.states.shape[1], len(at.unknowns)
    parameters = jnp.concatenate([at.unknowns, knowns]) if with_jacobian else at.unknowns
    inputs, terminal = size + len(parameters), size - _INITIAL

    def split(parameters: Array) -> tuple[Array, Array]:
        return parameters[unknown:] if with_jacobian else knowns, parameters[:unknown]

    def gaps(offset: Array) -> tuple[Array, list[Array]]:
        # The intervals are independent, so one shift of all states gives the Jacobian of each.
        rod = problem.rod(data, *split(parameters + offset[size:]))
        runs = _run_intervals(rod, at.states + offset[None, :size])
        first = jnp.stack([0.0, 0.0, rod.M_p]) - at.states[0, :_INITIAL]
        return first, [runs[index][-1] - at.states[1:, index] for index in range(size)]

    def boundary_residuals(states: Array, parameters: Array) -> Array:
        conditions = problem.conditions(data, *split(parameters), _state(states))
        return jnp.stack([*conditions, *states[0, _THETA + 1 :]])  # no spring has pulled yet

    def push(function: Callable, primals: tuple, tangents: tuple, axis: int) -> tuple:
        return jax.vmap(partial(jax.jvp, function, primals), axis, (None, axis))(tangents)

    # The derivatives by each input, and after them the gaps themselves.
    basis = np.eye(inputs + 1)
    first, rows = jax.tree.map(
        lambda gap, jacobian: jacobian + basis[:, -1:] * gap[None],
        *push(gaps, (jnp.zeros(inputs),), (basis[:, :-1],), 0),
    )
    responses = riccati_sweep(first[size:].T, rows)
    own = np.eye(len(parameters), responses.shape[-1], terminal)
    residuals, table = push(boundary_residuals, (at.states, parameters), (responses, own), -1)
    count = terminal + unknown
    causes = jnp.column_stack([residuals + table[:, -1], table[:, count:-1]])
    effects = -solve_dense(table[:, :count], causes)
    direct = jnp.concatenate([responses[..., -1:], responses[..., count:-1]], axis=-1)
    return Solution(direct + product(responses[..., :count], effects), effects[terminal:])

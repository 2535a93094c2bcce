"""A model's equilibrium for known values, found from a first guess that needs only those."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from kfjax.mechanics.equilibrium import INTERVAL, Solution
from kfjax.mechanics.integrator import Shape, cos_and_sin
from kfjax.mechanics.linear import solve_dense
from kfjax.models.constraints import modal_stiffness, profile_at
from kfjax.models.fiber import (
    Equilibrium,
    at_shooting_nodes,
    completed,
    grid,
    rod_of,
    segment_count,
    solve_near,
    unknown_scales,
)
from kfjax.models.landmarks import Landmarks
from kfjax.models.loads import Springs, Values
from kfjax.models.model import Inputs, Layout
from kfjax.models.spindle_loads import Crosslink, Needle

_MODES = 12

# The tangent angle (rad) and its derivative, at shares of the contour length.
Angles = Callable[[Array], tuple[Array, Array]]


def solve_fiber(
    layout: Layout,
    inputs: Inputs,
    chord: Array,
    free: Array,
    warm_start: ArrayLike = 0.0,
    *,
    tolerance: ArrayLike = 1e-3,
    max_steps: ArrayLike = 20,
) -> tuple[Equilibrium, Array]:
    """The fiber for a chord (µm) and values of `Layout.free`, and a warm start for one like it.

    A warm start is the solution's relative offset from the first guess. The default tolerance
    leaves an error of about 1e-6 rad in the shape.
    """
    knowns = jnp.concatenate([chord[None], free, inputs.fixed])
    guess = first_guess(layout, inputs, lax.stop_gradient(knowns))
    sizes = Solution(
        jnp.max(jnp.abs(guess.states), axis=0, keepdims=True) + 1e-100,
        0.3 * unknown_scales(layout, inputs) + jnp.abs(guess.unknowns),
    )
    warm_start = warm_start + np.zeros(warm_start_size(layout))
    states, unknowns = jnp.split(warm_start, [guess.states.size])
    offset = Solution(states.reshape(guess.states.shape), unknowns)
    start = jax.tree.map(lambda middle, size, shift: middle + size * shift, guess, sizes, offset)
    fiber, found = solve_near(layout, inputs, knowns, start, tolerance, max_steps)
    offset = jax.tree.map(lambda end, middle, size: (end - middle) / size, found, guess, sizes)
    return fiber, jnp.append(offset.states, offset.unknowns)


def solution_like(layout: Layout) -> Solution:
    """Zeros in the shape of a layout's solutions."""
    shape = segment_count(layout) // INTERVAL + 1, 5 if layout.has(Springs) else 4
    return Solution(np.zeros(shape), np.zeros(len(layout.unknowns)))  # type: ignore[arg-type]


def warm_start_size(layout: Layout) -> int:
    return sum(part.size for part in solution_like(layout))


def first_guess(layout: Layout, inputs: Inputs, knowns: Array) -> Solution:
    """For values of `Layout.knowns`."""
    stated = dict(zip(layout.knowns, knowns, strict=True))
    landmarks, zero = inputs.landmarks, jnp.zeros(())
    is_arch = layout.conventions.is_arch
    typical = {"L": landmarks.chord, "slack": landmarks.slack}
    typical |= {n: v / landmarks.unit**2 for load in layout.loads for n, v in load.typical.items()}
    typical |= dict.fromkeys(("M_p", "M_k"), zero + (0.2 if is_arch and not layout.loads else 0.0))
    values = dict.fromkeys(layout.unknowns, zero) | typical | inputs.constants | stated
    values["length"] = values["L"] * (1.0 + values["slack"])
    form = _tent if layout.has(Needle) else _arch if is_arch else _traced
    angles, guessed = form(values, landmarks, stated)
    values = completed(layout, inputs, values | guessed | stated)

    nodes = grid(layout, values)[::INTERVAL]
    theta, turning = angles(nodes / values["length"])
    dx, dy = (jnp.diff(nodes) * part for part in cos_and_sin(0.5 * (theta[1:] + theta[:-1])))
    curvature = -turning / values["length"]
    shape = Shape(nodes, _running_sum(dx), _running_sum(dy), theta, curvature)
    for load in layout.loads:
        values = values | load.guess(values, shape, landmarks) | inputs.constants
    rod = at_shooting_nodes(rod_of(layout, values))
    moment = (curvature - rod.rest_curvature) * rod.stiffness
    columns = [shape.x, shape.y, moment, theta]
    if rod.springs:
        pulls = (springs.pull(shape.x[:-1], shape.y[:-1], dx, dy)[0] for springs in rod.springs)
        # A guess is too high by the kinetochore, where the springs have drawn the fiber down.
        columns.append(_running_sum(sum(pulls, 0.0 * dx)) * (0.3 if layout.has(Needle) else 1.0))
    if form is _traced:
        values |= _end_loads(layout, values, shape, moment, columns[4:])
    return Solution(jnp.stack(columns, 1), jnp.stack([values[name] for name in layout.unknowns]))


def _running_sum(values: Array) -> Array:
    return jnp.sum(np.tri(len(values) + 1, len(values), -1).T * values[:, None], axis=0)


def _series(amplitudes: Array, orders: np.ndarray) -> Angles:
    def angles(shares: Array) -> tuple[Array, Array]:
        cos, sin = cos_and_sin(np.pi * orders[:, None] * shares[None])
        column = amplitudes[:, None]
        return jnp.sum(column * cos, 0), -np.pi * jnp.sum(column * orders[:, None] * sin, 0)

    return angles


def _traced(values: Values, landmarks: Landmarks, stated: Values) -> tuple[Angles, Values]:
    """The trace's own shape, made as much deeper or flatter as the slack asks."""
    depth = jnp.sqrt(values["slack"] / landmarks.slack)
    return _series(depth * landmarks.modes, np.arange(len(landmarks.modes))), {}


def _end_loads(
    layout: Layout, values: Values, shape: Shape, moment: Array, anchorage: list[Array]
) -> Values:
    """The loads at the start that best explain the moments along a shape, by least squares."""
    unheld = rod_of(layout, values | {"F_x": 0.0, "F_y": 0.0}).segments()
    f_x, f_y = (jnp.mean(force.reshape(-1, INTERVAL), 1) for force in (unheld.f_x, unheld.f_y))
    f_y = sum((0.5 * (pull[1:] + pull[:-1]) for pull in anchorage), f_y)
    left = moment - _running_sum(f_x * jnp.diff(shape.y) - f_y * jnp.diff(shape.x))
    levers = jnp.stack([jnp.ones_like(left), shape.y, -shape.x])
    normal = jnp.sum(levers[:, None] * levers[None], axis=-1)
    fitted = solve_dense(normal + 1e-100 * np.eye(3), jnp.sum(levers * left[None], 1)[:, None])
    return dict(zip(("M_p", "F_x", "F_y"), fitted[:, 0], strict=True))


def _arch(values: Values, landmarks: Landmarks, stated: Values) -> tuple[Angles, Values]:
    """Buckling modes, under the thrust at which the end moments would use up the slack."""
    length, (M_p, M_k, rigidity) = values["length"], _as_uniform(values)
    shortening = 1.0 - values["L"] / length
    # How far the thrust is below buckling: if the first mode takes the slack, or if the ends do.
    by_arch = (M_p + M_k) / (length * jnp.sqrt(shortening))
    by_ends = ((M_p**2 + M_k**2) / (4.0 * shortening * length)) ** (2.0 / 3.0)
    below = jnp.where(by_arch > 0.0, jnp.maximum(by_arch, by_ends), by_arch)
    orders, buckling = np.arange(2, _MODES + 1), (jnp.pi / length) ** 2
    stiffness = (orders**2 - 1) * buckling + jnp.maximum(below, 0.0)
    higher = 2.0 * (M_p - (-1.0) ** orders * M_k) / (length * stiffness)
    first = jnp.sqrt(jnp.maximum(4.0 * shortening - jnp.sum(higher**2), 0.1 * shortening))
    forces = {
        "F_x": rigidity * (buckling - below),
        "F_y": (values["M_p"] - values["M_k"]) / values["L"],
    }
    return _series(jnp.append(first, higher), np.append(1, orders)), forces


def _as_uniform(values: Values) -> tuple[Array, Array, ArrayLike]:
    """The end moments and the rigidity of a uniform, straight rod that bends as this one does."""
    if "stiffness" not in values and "rest_curvature" not in values:
        return values["M_p"], values["M_k"], 1.0
    nodes, weights = np.polynomial.legendre.leggauss(8)
    shares = 0.5 + 0.5 * nodes
    moments = values["M_p"] * (1.0 - shares) + values["M_k"] * shares
    bend = moments / profile_at(values, "stiffness", shares)
    bend += profile_at(values, "rest_curvature", shares)
    mean, rise = jnp.sum(0.5 * weights * bend), jnp.sum(1.5 * weights * nodes * bend)
    return mean - rise, mean + rise, modal_stiffness(values, 1)


def _tent(values: Values, landmarks: Landmarks, stated: Values) -> tuple[Angles, Values]:
    """A string drawn into a triangle, with its corner rounded over the bend length."""
    length, chord = values["length"], values["L"]
    # The apex lies on the ellipse with foci at the two ends.
    widest = 0.45 * chord / length
    share = Needle.share_on_string(values, landmarks, stated)
    share = jnp.clip(share, 0.5 - widest, 0.5 + widest)
    sides = length * jnp.stack([share, 1.0 - share])
    up, down = jnp.arccos((chord**2 + sides**2 - sides[::-1] ** 2) / (2.0 * chord * sides))
    half_turn, tilt = 0.5 * (up + down), 0.5 * (up - down)
    tension = 0.5 * values["F_ext"] / jnp.sin(half_turn)
    sharpness = 0.8 * jnp.sqrt(tension * length**2 / profile_at(values, "stiffness", share) + 16.0)
    guessed = {"F_x": -tension * jnp.cos(up), "F_y": -tension * jnp.sin(up)}
    guessed["s_ext"] = share * length
    guessed |= Crosslink().on_string(values | guessed, landmarks, tension, descent=down)

    def angles(shares: Array) -> tuple[Array, Array]:
        depth, corner = half_turn * (1.0 + 1.5 / sharpness), jnp.tanh(sharpness * (shares - share))
        return tilt - depth * corner, -depth * sharpness * (1.0 - corner**2)

    return angles, guessed

"""The elastica integrator. `step` is the only statement of the rod's balance.

With loads divided by EI, B(s) the local rigidity as a multiple of EI, κ0(s) the rest curvature,
and (f_x, f_y) the sum of the forces between the pole and the arc length s:

    dx/ds = cos θ        dθ/ds = -κ = -(M / B + κ0)
    dy/ds = sin θ        dM/ds = f_x sin θ - f_y cos θ

Source: Suresh et al., eLife 2022, appendix C, where B = 1 and κ0 = 0.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from kfjax.mechanics.loads import Foundation, RodLoad

_SERIES_TERMS = 11  # the sine is then exact to rounding up to π/2


class Curve(NamedTuple):
    """A rod's state at its nodes, from the pole at the origin.

    Attributes:
        s: Arc length, µm.
        x: Position, µm.
        y: Position, µm.
        theta: Tangent angle, rad.
        moment: Bending moment over EI, µm⁻¹. A uniform rod that is straight at rest has this
            curvature.
    """

    s: Float[Array, " nodes"]
    x: Float[Array, " nodes"]
    y: Float[Array, " nodes"]
    theta: Float[Array, " nodes"]
    moment: Float[Array, " nodes"]


class Shape(NamedTuple):
    """As `Curve`, with the curvature κ (µm⁻¹; positive on an arch) in place of the moment."""

    s: Float[Array, " nodes"]
    x: Float[Array, " nodes"]
    y: Float[Array, " nodes"]
    theta: Float[Array, " nodes"]
    curvature: Float[Array, " nodes"]


class State(NamedTuple):
    """As in `Curve`, at one node. `anchorage` is the springs' force along y so far (µm⁻²)."""

    x: Array
    y: Array
    moment: Array
    theta: Array
    anchorage: Array


class Segment(NamedTuple):
    """The piece of rod between two nodes, or many of them along a first axis.

    Attributes:
        length: In µm.
        first_half: How far a unit moment turns the tangent over its first half, µm.
        second_half: The same for its second half.
        f_x: The mean over the segment of the forces behind it, springs aside, µm⁻².
        f_y: Its other component.
        rest_turns: How far κ0 turns the tangent over each half, rad. None if κ0 = 0.
    """

    length: Array
    first_half: Array
    second_half: Array
    f_x: Array
    f_y: Array
    rest_turns: tuple[Array, Array] | None = None


class Rod(NamedTuple):
    """A rod's grid and what acts on it.

    Attributes:
        nodes: Increasing arc lengths from the pole, µm. The steps may differ.
        F_x: Force on the rod at the pole, over EI, µm⁻². Positive compresses.
        F_y: Its other component.
        M_p: Moment at the pole, over EI, µm⁻¹.
        loads: What acts between the ends.
        stiffness: The local rigidity as a multiple of EI: one number, or one for each node.
        rest_curvature: The curvature under no moment, µm⁻¹: one number, or one for each node.
    """

    nodes: Float[Array, " nodes"]
    F_x: ArrayLike = 0.0
    F_y: ArrayLike = 0.0
    M_p: ArrayLike = 0.0
    loads: tuple[RodLoad, ...] = ()
    stiffness: ArrayLike = 1.0
    rest_curvature: ArrayLike = 0.0

    @property
    def steps(self) -> Float[Array, " segments"]:
        return self.nodes[1:] - self.nodes[:-1]

    @property
    def springs(self) -> list[Foundation]:
        return [load for load in self.loads if isinstance(load, Foundation)]

    @property
    def is_curved_at_rest(self) -> bool:
        """False only for a plain zero, so that such a rod compiles without the term."""
        return not (isinstance(self.rest_curvature, int | float) and self.rest_curvature == 0)

    def shape(self, states: State | Curve) -> Shape:
        """From the state at every node."""
        curvature = states.moment / self.stiffness
        if self.is_curved_at_rest:
            curvature += self.rest_curvature
        return Shape(self.nodes, states.x, states.y, states.theta, curvature)

    def segments(self) -> Segment:
        steps, stiffness = self.steps, jnp.broadcast_to(self.stiffness, self.nodes.shape)
        f_x, f_y = jnp.full_like(steps, self.F_x), jnp.full_like(steps, self.F_y)
        for load in self.loads:
            if not isinstance(load, Foundation):
                share = load.share_passed(self.nodes)
                f_x, f_y = f_x + share * load.f_x, f_y + share * load.f_y
        first_half, second_half = 0.5 * steps / stiffness[:-1], 0.5 * steps / stiffness[1:]
        rest_turns = None
        if self.is_curved_at_rest:
            rest = jnp.broadcast_to(self.rest_curvature, self.nodes.shape)
            rest_turns = 0.5 * steps * rest[:-1], 0.5 * steps * rest[1:]
        return Segment(steps, first_half, second_half, f_x, f_y, rest_turns)


def step(state: State, segment: Segment, springs: Sequence[Foundation] = ()) -> State:
    """The state one segment further on. Arrays of states and segments advance side by side.

    It is the Störmer–Verlet scheme, of second order in the segment's length h:

        θ½ = θ - κ h/2                  (dx, dy) = h (cos θ½, sin θ½)
        M' = M + f_x dy - f_y dx        θ' = θ½ - κ' h/2
    """
    x, y, moment, theta, anchorage = state
    angle = theta - segment.first_half * moment
    if segment.rest_turns is not None:
        angle -= segment.rest_turns[0]
    cos, sin = cos_and_sin(angle)
    dx, dy, f_y = segment.length * cos, segment.length * sin, segment.f_y
    if springs:
        pulls, passed = zip(*(spring.pull(x, y, dx, dy) for spring in springs), strict=True)
        f_y, anchorage = sum(passed, f_y + anchorage), sum(pulls, anchorage)
    moment = moment + segment.f_x * dy - f_y * dx
    if segment.rest_turns is not None:
        angle -= segment.rest_turns[1]
    return State(x + dx, y + dy, moment, angle - segment.second_half * moment, anchorage)


def run(start: State, segments: Segment, springs: Sequence[Foundation]) -> State:
    """The state after each segment in turn."""

    def advance(state: State, segment: Segment) -> tuple[State, State]:
        state = step(state, segment, springs)
        return state, state

    return lax.scan(advance, start, segments)[1]


def integrate(rod: Rod, theta_0: ArrayLike) -> Curve:
    """Follow a rod from the pole, where its tangent angle is `theta_0` (rad).

    Works under `jit`, `vmap` and `grad`. Under a tension T an error at the pole grows like
    exp(sqrt(T) s), which is why fits run this scheme over short intervals and join them.
    """
    if jnp.result_type(float) != jnp.float64:
        raise RuntimeError("The integrator needs float64: use `with jax.enable_x64(True):`.")
    rod = rod._replace(nodes=jnp.asarray(rod.nodes, dtype=float))
    zero = jnp.zeros(())
    pole = State(zero, zero, zero + rod.M_p, zero + theta_0, zero)
    states = run(pole, rod.segments(), rod.springs)
    states = jax.tree.map(jnp.append, pole, states)
    return Curve(rod.nodes, states.x, states.y, states.theta, states.moment)


@jax.custom_jvp
def cos_and_sin(angle: Array) -> tuple[Array, Array]:
    """By power series, since on a CPU XLA computes its own in float64 one value at a time."""
    both = angle[None] + np.reshape([0.5 * math.pi, 0.0], (2, *[1] * angle.ndim))
    half_turns = jnp.floor(both / math.pi + 0.5)
    rest, series = both - math.pi * half_turns, jnp.zeros(())
    for term in reversed(range(_SERIES_TERMS)):
        series = 1.0 / math.factorial(2 * term + 1) - rest * rest * series
    # Dividing by the sign keeps XLA from repeating all of this at each use of the result.
    cos, sin = rest * series / (1.0 - 2.0 * half_turns + 4.0 * jnp.floor(0.5 * half_turns))
    return cos, sin


@cos_and_sin.defjvp
def _cos_and_sin_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    cos, sin = cos_and_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])

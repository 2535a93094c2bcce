"""One shot of the integrator from one end of a trace, as the paper's search takes it (appendix D).

It is an initial value problem for the rod of `fiber.rod_of`, in the trace's axes. The filament ends
at the shot's nearest point to the trace's other end. From the kinetochore, the steps are negative.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax.mechanics import integrator
from kfjax.mechanics.integrator import Rod, Shape, State, cos_and_sin
from kfjax.mechanics.loads import AppliedForce, Foundation, NodeForce, RodLoad
from kfjax.models.constraints import margins
from kfjax.models.fiber import balancing_force, completed, rod_of
from kfjax.models.landmarks import Landmarks
from kfjax.models.loads import LENGTH_POWERS, Force, Load, Values
from kfjax.models.model import Inputs, Layout
from kfjax.models.spindle_loads import Junction, Needle

STEPS_PER_LENGTH = 100
STEPS = 115
_START = ("F_x", "F_y", "M_p", "theta_0")
_END = ("F_kx", "F_ky", "M_k", "theta_k")
_PLACE_LEVER = 10.0  # holds a fixed place to well within the error of the fit


class Shot(NamedTuple):
    """A shot, in the trace's axes.

    Attributes:
        values: Every parameter of the filament.
        path: From the initial end. Its `s` is the arc length from the filament's start, and runs
            beyond 0 to `length` past the terminal end.
        margins: As in `Equilibrium.margins`.
        squared_residual: Summed over the conditions that a shot cannot meet by construction,
            each as the length (µm) by which it could move the curve.
    """

    values: Values
    path: Shape
    margins: dict[str, Array]
    squared_residual: Array


class _Passage(NamedTuple):
    """How a shot passes a normal force, at each step.

    Attributes:
        share: Of the force, that acts on the step.
        added: The share that did not act on the step before.
        gap: How far a unit moment turns the tangent from here to the force, µm.
        rest_turn: How far the rest curvature turns it, rad, if the rod has one.
    """

    share: Array
    added: Array
    gap: Array
    rest_turn: Array | None


class _Follower(NamedTuple):
    """A normal force so far: the tangent angle at its centre (rad), and what acts (µm⁻²)."""

    tangent: Array
    f_x: Array
    f_y: Array


@dataclass(frozen=True)
class ShootingProblem:
    """How a layout is shot: from which end, and with which variables."""

    layout: Layout

    @cached_property
    def sign(self) -> int:
        """Of the steps: 1 from the start, -1 from the end of a pulled fiber, or if better known."""
        if self.layout.has(Needle) or self.layout.has(Junction):
            return -1 if self.layout.has(Needle) else 1  # a junction's force rests on F_x
        start, end = (len({*names} & {*self.layout.fixed}) for names in (_START, _END))
        return -1 if end > start else 1

    @property
    def initial(self) -> tuple[str, ...]:
        """The names of the two forces, the moment and the angle where the shot starts."""
        return _START if self.sign > 0 else _END

    @property
    def terminal(self) -> tuple[str, ...]:
        return _END if self.sign > 0 else _START

    @cached_property
    def followers(self) -> list[Force]:
        """The normal point forces, which take their direction from the shot as it passes."""
        forces = (load for load in self.layout.loads if isinstance(load, Force))
        return [force for force in forces if force.direction is None and not force.width]

    @cached_property
    def places(self) -> list[str]:
        """The arc lengths from the start. A shot from the end knows them only afterwards."""
        return [f"s_{load.name}" for load in self.layout.loads if isinstance(load, Force)]

    @cached_property
    def held(self) -> tuple[str, ...]:
        """What is fixed from the start of a shot. The rest are terminal conditions."""
        fixed, late = self.layout.fixed, self.places if self.sign < 0 else ()
        own = [name for load in self.layout.loads for name in load.variables(fixed)]
        return tuple(name for name in fixed if name in (*self.initial, *own) and name not in late)

    @cached_property
    def varied(self) -> tuple[str, ...]:
        """The end's force is its `pull` and `shear`, in which the error's valley is straighter."""
        is_free = not {*self.initial[:2]} & {*self.held}
        names = ["pull", "shear", *self.initial[2:]] if is_free else [*self.initial]
        for load in self.layout.loads:
            names += load.variables(())
            names += [name for name in load.priors(Landmarks()) if name in self.layout.free]
        directions = [f"direction_{force.name}" for force in self.followers]
        known = {*self.held, *self.layout.window_shares, *directions}
        return tuple(name for name in dict.fromkeys(names) if name not in known)

    @property
    def arms(self) -> dict[str, str]:
        """Those of the loads' `moment_arms` that are varied, with their forces."""
        arms = (arm for load in self.layout.loads for arm in load.moment_arms.items())
        return {place: size for place, size in arms if {place, size} <= {*self.varied}}

    @property
    def thin(self) -> int | None:
        """The index of the variable that steers the shot, and so has the least room."""
        steering = "shear", self.initial[1], self.initial[3]
        return next((self.varied.index(name) for name in steering if name in self.varied), None)


def shoot(
    problem: ShootingProblem, inputs: Inputs, varied: Float[Array, "varied shots"]
) -> tuple[State, list[Array]]:
    """Shots side by side along a last axis, for values of `ShootingProblem.varied`.

    Returns:
        The state at each node, and the tangent angle (rad) at each of `ShootingProblem.followers`.
    """
    set_up = jax.vmap(partial(_loaded, problem, inputs), in_axes=-1, out_axes=-1)
    start, segments, springs, forces, passages = set_up(varied)

    def turn(force: AppliedForce, passage: _Passage, state: State, last: _Follower) -> _Follower:
        # The force comes on over three steps. Each predicts the tangent at its centre, and their
        # mean by weight keeps the shot continuous in the force's place.
        predicted = state.theta - passage.gap * state.moment
        if passage.rest_turn is not None:
            predicted -= passage.rest_turn
        weight = passage.added / (passage.share + 1e-300)
        tangent = last.tangent + weight * (predicted - last.tangent)
        f_x, f_y = _turned(passage.share * force.f_x, passage.share * force.f_y, tangent)
        return _Follower(tangent, f_x, f_y)

    def advance(carry: tuple[State, list[_Follower]], ahead: tuple) -> tuple[tuple, State]:
        (state, before), (segment, passing) = carry, ahead
        followers = []
        for force, (passage, is_near), last in zip(forces, passing, before, strict=True):
            now = lax.cond(is_near, turn, lambda *same: same[-1], force, passage, state, last)
            segment = segment._replace(f_x=segment.f_x + now.f_x, f_y=segment.f_y + now.f_y)
            followers.append(now)
        return (integrator.step(state, segment, springs), followers), state

    passing = [(passage, jnp.any(passage.added > 1e-9, axis=-1)) for passage in passages]
    zero = jnp.zeros_like(start.theta)
    first = start, [_Follower(zero, zero, zero) for _ in forces]
    (_, followers), states = lax.scan(advance, first, (segments, passing))
    return states, [follower.tangent for follower in followers]


def read_off(
    problem: ShootingProblem,
    inputs: Inputs,
    varied: Float[Array, " varied"],
    states: State,
    tangents: list[Array],
    last_segment: Array,
) -> Shot:
    """The filament in what `shoot` gave. `last_segment` is the nearest to the trace's other end."""
    layout, landmarks, sign = problem.layout, inputs.landmarks, problem.sign
    values, arcs = _initial_values(problem, inputs, varied), _arcs(problem, landmarks)
    step, path = landmarks.length / STEPS_PER_LENGTH, rod_of(layout, values, arcs).shape(states)
    for force, tangent in zip(problem.followers, tangents, strict=True):
        values |= force.guess(values, point_with(tangent), landmarks)
    reach = _foot(states, last_segment, 0.5 * (1 + sign) * landmarks.chord)
    terminal = _between(states, reach)
    forces = balancing_force(_travelled(problem, values, arcs), sign * terminal.anchorage)
    values |= dict(zip(problem.terminal, (*forces, terminal.moment, terminal.theta), strict=True))
    residuals = []
    for load in layout.loads:
        seen = path
        if isinstance(load, Force) or load.node:
            node = sign * (load.place(values) - arcs[0]) / step
            seen = jax.tree.map(lambda value: value[None], _between(path, node))
        values |= load.measured(values, seen)
        if load not in problem.followers:
            residuals += [landmarks.chord * gap for gap in load.conditions(values, seen, landmarks)]

    length, chord = reach * step, jnp.sqrt((terminal.x - states.x[0]) ** 2 + terminal.y**2)
    shift = 0.5 * (1 - sign) * (length - landmarks.length)
    values |= {name: values[name] + shift for name in problem.places}
    values |= {"L": chord, "length": length, "slack": length / chord - 1.0}
    for name in layout.window_shares:
        past_first, past_last = Needle.past_edges(values, landmarks)
        values[name] = past_first / (past_first - past_last)
    for name, value in zip(layout.fixed, inputs.fixed, strict=True):
        if name not in problem.held:
            residuals.append((values[name] - value) * _lever(layout, landmarks, name))
    on_filament = jnp.where(np.arange(STEPS + 1) <= reach, path.theta, terminal.theta)
    return Shot(
        values={name: value for name, value in values.items() if name not in inputs.constants},
        path=path._replace(s=arcs + shift),
        margins=margins(layout, inputs, values, path._replace(theta=on_filament)),
        squared_residual=sum((gap**2 for gap in residuals), jnp.zeros(())),
    )


def point_with(tangent: Any) -> Shape:
    """A curve of one point, with this tangent angle (rad): all that a normal force asks for."""
    theta = tangent[None]
    return Shape(0.0 * theta, 0.0 * theta, 0.0 * theta, theta, 0.0 * theta)


def _arcs(problem: ShootingProblem, landmarks: Landmarks, steps: int = STEPS) -> Array:
    """Of the nodes, from the filament's start, were it as long as the trace (µm)."""
    shares = np.arange(steps + 1) / STEPS_PER_LENGTH
    return landmarks.length * (shares if problem.sign > 0 else 1.0 - shares)


def _initial_values(problem: ShootingProblem, inputs: Inputs, varied: Array) -> Values:
    """What is known before the shot. The trace's chord and length stand in for the curve's."""
    landmarks, zero = inputs.landmarks, jnp.zeros(())
    fixed = dict(zip(problem.layout.fixed, inputs.fixed, strict=True))
    values = dict.fromkeys(problem.terminal, zero) | {name: fixed[name] for name in problem.held}
    values |= dict(zip(problem.varied, varied, strict=True))
    values |= {place: values[place] / values[size] for place, size in problem.arms.items()}
    values |= {"L": landmarks.chord, "slack": landmarks.slack}
    if "pull" in values:
        force = _turned(-problem.sign * values["pull"], values["shear"], values[problem.initial[3]])
        values |= dict(zip(problem.initial[:2], force, strict=True))
    for follower in problem.followers:
        values |= follower.guess(values, point_with(zero), landmarks)
    return completed(problem.layout, inputs, values)


def _travelled(problem: ShootingProblem, values: Values, arcs: Array) -> Rod:
    """The rod on even steps, with its arc length counted from the initial end."""
    loads: list[RodLoad] = []
    for load in problem.layout.loads:
        acting = load.act(values)
        if isinstance(acting, NodeForce):
            acting = AppliedForce(load.place(values), acting.f_x, acting.f_y)
        if isinstance(acting, AppliedForce):
            loads.append(acting._replace(s=problem.sign * (acting.s - arcs[0])))
        elif isinstance(acting, Foundation):
            loads.append(acting._replace(k=problem.sign * acting.k))
    F_x, F_y, moment = (values[name] for name in problem.initial[:3])
    rod, nodes = rod_of(problem.layout, values, arcs), problem.sign * (arcs - arcs[0])
    return rod._replace(nodes=nodes, F_x=F_x, F_y=F_y, M_p=moment, loads=tuple(loads))


def _loaded(problem: ShootingProblem, inputs: Inputs, varied: Array) -> tuple:
    """A shot's first state, segments and springs; its followers' forces, and their passages."""
    values, sign = _initial_values(problem, inputs, varied), problem.sign
    x = 0.5 * (1 - sign) * inputs.landmarks.chord
    start = State(x, 0.0 * x, values[problem.initial[2]], values[problem.initial[3]], 0.0 * x)
    # One more step, so that each can record the state that it starts from.
    rod = _travelled(problem, values, _arcs(problem, inputs.landmarks, STEPS + 1))
    acting = [load for load in problem.layout.loads if load.act(values) is not None]
    by_load: dict[Load, Any] = dict(zip(acting, rod.loads, strict=True))
    normal = [by_load.pop(force) for force in problem.followers]
    segments = rod._replace(loads=tuple(by_load.values())).segments()
    segments = jax.tree.map(lambda part: sign * part, segments)
    passages = []
    for force in normal:
        share = force.share_passed(jnp.append(-rod.nodes[1], rod.nodes))
        distance = sign * (force.s - rod.nodes)
        gap = (distance / rod.stiffness)[:-1]
        rest_turn = (distance * rod.rest_curvature)[:-1] if rod.is_curved_at_rest else None
        passages.append(_Passage(share[1:], jnp.diff(share), gap, rest_turn))
    forces = [force._replace(f_x=sign * force.f_x, f_y=sign * force.f_y) for force in normal]
    return start, segments, rod.springs, forces, passages


def _turned(x: Any, y: Any, angle: Array) -> tuple[Array, Array]:
    cos, sin = cos_and_sin(angle)
    return x * cos - y * sin, x * sin + y * cos


def _foot(states: State, segment: Array, on_axis: Array) -> Array:
    """Where a segment is nearest to a point on the x axis, as a fractional index of nodes."""
    (x, y), (next_x, next_y) = (_at(states[:2], segment + k) for k in (0, 1))
    dx, dy = next_x - x, next_y - y
    along = ((on_axis - x) * dx - y * dy) / (dx**2 + dy**2)
    return segment + jnp.clip(along, 0.0, 1.0)


def _at(arrays: Any, node: Array) -> Any:
    return jax.tree.map(lambda array: array.at[node].get(mode="promise_in_bounds"), arrays)


def _between(arrays: Any, node: Array) -> Any:
    """Each array of a tuple, interpolated at the index of a node with a fraction."""
    index = jnp.clip(node.astype(int), 0, STEPS - 1)
    before, after = _at(arrays, index), _at(arrays, index + 1)
    return jax.tree.map(lambda one, other: one + (node - index) * (other - one), before, after)


def _lever(layout: Layout, landmarks: Landmarks, name: str) -> Any:
    """Well over what a unit of a parameter can move the curve, µm."""
    if name == "slack":
        return landmarks.chord / landmarks.slope
    power = LENGTH_POWERS[layout.parameters[name].unit]
    return _PLACE_LEVER if power == 1 else landmarks.chord ** (1 - power)

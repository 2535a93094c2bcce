"""One shot of the integrator from one end of a trace, as the paper's search takes it.

A shot starts on the trace's near end and keeps the trace's axes. The filament's far end is the
shot's nearest point to the trace's other end. From the kinetochore, the steps are negative.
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
from kfjax.mechanics.integrator import Curve, Rod, Segment, State, cos_and_sin
from kfjax.mechanics.loads import AppliedForce, Foundation, NodeForce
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
_MOMENT_ARMS = {"s_ext": "F_ext", "crosslink_place": "F_c"}


class Shot(NamedTuple):
    """A shot, in the trace's axes.

    Attributes:
        values: Every parameter of the filament.
        path: From the near end, with the curvature (µm⁻¹) as its `moment`. Its `s` is the arc
            length from the filament's start, and runs beyond 0 to `length` past the far end.
        margins: As in `Fiber.margins`.
        miss: The sum of the squares of the conditions that a shot cannot meet by construction,
            each as the length (µm) by which it could move the curve.
    """

    values: Values
    path: Curve
    margins: dict[str, Array]
    miss: Array


class _Passage(NamedTuple):
    """How a shot passes a normal force, at each step.

    Attributes:
        share: Of the force, that acts on the step.
        added: The share that did not act on the step before.
        gap: How far a unit moment turns the tangent from here to the force, µm.
    """

    share: Array
    added: Array
    gap: Array


@dataclass(frozen=True)
class Aim:
    """How a layout is shot: from which end, and with which numbers varied."""

    layout: Layout

    @cached_property
    def way(self) -> int:
        """1 from the start, and -1 from the end: that of a pulled fiber, or the better known."""
        if self.layout.has(Needle) or self.layout.has(Junction):
            return -1 if self.layout.has(Needle) else 1  # a junction's force rests on F_x
        start, end = (len({*names} & {*self.layout.fixed}) for names in (_START, _END))
        return -1 if end > start else 1

    @property
    def near(self) -> tuple[str, ...]:
        """The names of the two forces, the moment and the angle where the shot starts."""
        return _START if self.way > 0 else _END

    @property
    def far(self) -> tuple[str, ...]:
        return _END if self.way > 0 else _START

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
        """The fixed numbers that a shot starts from. The other ones are conditions."""
        late = {*self.far, "slack", "x_ext", "F_jx", *(self.places if self.way < 0 else ())}
        return tuple(name for name in self.layout.fixed if name not in late)

    @cached_property
    def varied(self) -> tuple[str, ...]:
        """The end's force is its `pull` and `shear`, in which the error's valley is straighter."""
        is_free = not {*self.near[:2]} & {*self.held}
        names = ["pull", "shear", *self.near[2:]] if is_free else [*self.near]
        for load in self.layout.loads:
            names += load.variables(())
            names += [name for name in load.priors(Landmarks()) if name in self.layout.free]
        found = {"needle_place", *(f"direction_{force.name}" for force in self.followers)}
        return tuple(name for name in dict.fromkeys(names) if name not in {*self.held, *found})

    @property
    def arms(self) -> dict[str, str]:
        """Places that are varied times their force, since a shape shows that moment best."""
        return {
            place: size for place, size in _MOMENT_ARMS.items() if {place, size} <= {*self.varied}
        }

    @property
    def thin(self) -> int | None:
        """The index of the varied number that steers the shot, and so has the least room."""
        steering = (name for name in ("shear", self.near[1], self.near[3]) if name in self.varied)
        return next(map(self.varied.index, steering), None)


def shoot(
    aim: Aim, inputs: Inputs, numbers: Float[Array, "varied shots"]
) -> tuple[State, list[Array]]:
    """Shots side by side along a last axis, for values of `Aim.varied`.

    Returns:
        The state at each node, and the tangent angle (rad) at each of `Aim.followers`.
    """
    start, segments, springs, forces, passages = jax.vmap(partial(_loaded, aim, inputs), -1, -1)(
        numbers
    )

    def turn(force: AppliedForce, passage: _Passage, state: State, before: tuple) -> tuple:
        # The force comes on over three steps. Each foresees the tangent at its centre, and their
        # mean by weight keeps the shot continuous in the force's place.
        foreseen = state.theta - passage.gap * state.moment
        tangent = before[0] + passage.added / (passage.share + 1e-300) * (foreseen - before[0])
        return tangent, *_turned(passage.share * force.f_x, passage.share * force.f_y, tangent)

    def advance(carry: tuple, ahead: tuple) -> tuple[tuple, State]:
        (state, before), (segment, passing) = carry, ahead
        now = []
        for force, (passage, is_near), last in zip(forces, passing, before, strict=True):
            now.append(lax.cond(is_near, turn, lambda *same: same[-1], force, passage, state, last))
            segment = segment._replace(f_x=segment.f_x + now[-1][1], f_y=segment.f_y + now[-1][2])
        return (integrator.step(state, segment, springs), now), state

    passing = [(passage, jnp.any(passage.added > 1e-9, axis=-1)) for passage in passages]
    first = start, [(jnp.zeros_like(start.theta),) * 3] * len(forces)
    (_, last), states = lax.scan(advance, first, (segments, passing))
    return states, [tangent for tangent, _, _ in last]


def read_off(
    aim: Aim,
    inputs: Inputs,
    numbers: Float[Array, " varied"],
    states: State,
    tangents: list[Array],
    last_segment: Array,
) -> Shot:
    """The filament in what `shoot` gave. `last_segment` is the nearest to the trace's far end."""
    layout, landmarks, way = aim.layout, inputs.landmarks, aim.way
    values, arcs = _aimed(aim, inputs, numbers), _arcs(aim, landmarks)
    step, stiffness = landmarks.length / STEPS_PER_LENGTH, rod_of(layout, values, arcs).stiffness
    path = Curve(arcs, states.x, states.y, states.theta, states.moment / stiffness)
    for force, tangent in zip(aim.followers, tangents, strict=True):
        values |= force.guess(values, point_with(tangent), landmarks)
    reach = _foot(states, last_segment, 0.5 * (1 + way) * landmarks.chord)
    far = _between(states, reach)
    forces = balancing_force(_travelled(aim, values, arcs), way * far.anchorage)
    values |= dict(zip(aim.far, (*forces, far.moment, far.theta), strict=True))
    unmet = []
    for load in layout.loads:
        seen = path
        if isinstance(load, Force) or load.node:
            node = way * (_place(load, values) - arcs[0]) / step
            seen = jax.tree.map(lambda value: value[None], _between(path, node))
        values |= load.measured(values, seen)
        if load not in aim.followers:
            unmet += [landmarks.chord * gap for gap in load.conditions(values, seen, landmarks)]

    length, chord = reach * step, jnp.sqrt((far.x - states.x[0]) ** 2 + far.y**2)
    shift = 0.5 * (1 - way) * (length - landmarks.length)
    values |= {name: values[name] + shift for name in aim.places}
    values |= {"L": chord, "length": length, "slack": length / chord - 1.0}
    if "needle_place" in layout.free:
        past_first, past_last = Needle.past_edges(values, landmarks)
        values["needle_place"] = past_first / (past_first - past_last)
    for name, value in zip(layout.fixed, inputs.fixed, strict=True):
        if name not in aim.held:
            unmet.append((values[name] - value) * _lever(layout, landmarks, name))
    on_filament = jnp.where(np.arange(STEPS + 1) <= reach, path.theta, far.theta)
    return Shot(
        {name: value for name, value in values.items() if name not in inputs.constants},
        path._replace(s=arcs + shift),
        margins(layout, inputs, values, path._replace(theta=on_filament)),
        sum((gap**2 for gap in unmet), jnp.zeros(())),
    )


def point_with(tangent: Any) -> Curve:
    """A curve of one point, with this tangent angle (rad): all that a normal force asks for."""
    theta = tangent[None]
    return Curve(0.0 * theta, 0.0 * theta, 0.0 * theta, theta, 0.0 * theta)


def _arcs(aim: Aim, landmarks: Landmarks, steps: int = STEPS) -> Array:
    """Of the nodes, from the filament's start, were it as long as the trace (µm)."""
    shares = np.arange(steps + 1) / STEPS_PER_LENGTH
    return landmarks.length * (shares if aim.way > 0 else 1.0 - shares)


def _aimed(aim: Aim, inputs: Inputs, numbers: Array) -> Values:
    """What is known before the shot. The trace's chord and length stand in for the curve's."""
    landmarks, zero = inputs.landmarks, jnp.zeros(())
    fixed = dict(zip(aim.layout.fixed, inputs.fixed, strict=True))
    values = dict.fromkeys(aim.far, zero) | {name: fixed[name] for name in aim.held}
    values |= dict(zip(aim.varied, numbers, strict=True))
    values |= {place: values[place] / values[size] for place, size in aim.arms.items()}
    values |= {"L": landmarks.chord, "slack": landmarks.slack}
    if "pull" in values:
        outward = -aim.way * values["pull"], values["shear"]
        values |= dict(zip(aim.near[:2], _turned(*outward, values[aim.near[3]]), strict=True))
    for force in aim.followers:
        values |= force.guess(values, point_with(zero), landmarks)
    return completed(aim.layout, inputs, values)


def _travelled(aim: Aim, values: Values, arcs: Array) -> Rod:
    """The rod on even steps, with its arc length counted from the near end."""
    loads: list[Any] = []
    for load in aim.layout.loads:
        acting = load.act(values)
        if isinstance(acting, NodeForce):
            acting = AppliedForce(load.place(values), acting.f_x, acting.f_y)
        if isinstance(acting, AppliedForce):
            loads.append(acting._replace(s=aim.way * (acting.s - arcs[0])))
        elif isinstance(acting, Foundation):
            loads.append(acting._replace(k=aim.way * acting.k))
    F_x, F_y, moment = (values[name] for name in aim.near[:3])
    stiffness = rod_of(aim.layout, values, arcs).stiffness
    return Rod(aim.way * (arcs - arcs[0]), F_x, F_y, moment, tuple(loads), stiffness)


def _loaded(aim: Aim, inputs: Inputs, numbers: Array) -> tuple:
    """A shot's first state, segments and springs; its followers' forces, and their passages."""
    values, way = _aimed(aim, inputs, numbers), aim.way
    x = 0.5 * (1 - way) * inputs.landmarks.chord
    start = State(x, 0.0 * x, values[aim.near[2]], values[aim.near[3]], 0.0 * x)
    # One more step, so that each can record the state that it starts from.
    rod = _travelled(aim, values, _arcs(aim, inputs.landmarks, STEPS + 1))
    acting = [load for load in aim.layout.loads if load.act(values) is not None]
    by_load: dict[Load, Any] = dict(zip(acting, rod.loads, strict=True))
    normal = [by_load.pop(force) for force in aim.followers]
    segments = Segment(
        *(way * part for part in rod._replace(loads=(*by_load.values(),)).segments())
    )
    passages = []
    for force in normal:
        share = force.share_passed(jnp.append(-rod.nodes[1], rod.nodes))
        gap = way * (force.s - rod.nodes) / rod.stiffness
        passages.append(_Passage(share[1:], jnp.diff(share), gap[:-1]))
    forces = [force._replace(f_x=way * force.f_x, f_y=way * force.f_y) for force in normal]
    return start, segments, rod.springs, forces, passages


def _turned(x: Any, y: Any, angle: Array) -> tuple[Array, Array]:
    cos, sin = cos_and_sin(angle)
    return x * cos - y * sin, x * sin + y * cos


def _place(load: Load, values: Values) -> Array:
    return values[f"s_{load.name}"] if isinstance(load, Force) else load.place(values)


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

"""From a model's values to its loaded rod and its equilibrium: the one set-up for every use.

The rod starts at the origin under (F_x, F_y, M_p), and its length is L (1 + slack). Its conditions
are x(length) = L, y(length) = 0, each load's own, and that each fixed result has its value.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from kfjax.mechanics.equilibrium import INTERVAL, Solution, Stopping, along, solve
from kfjax.mechanics.integrator import Rod, Shape, State
from kfjax.mechanics.loads import AppliedForce, NodeForce
from kfjax.models.constraints import bound_margins, margins
from kfjax.models.loads import LENGTH_POWERS, Values
from kfjax.models.model import Inputs, Layout
from kfjax.models.spindle_loads import SEGMENTS


class Equilibrium(NamedTuple):
    """A solved fiber, in its own axes. Nothing in it has meaning unless it is `valid`.

    Attributes:
        values: Every parameter.
        forces: For each force on the fiber, where it acts (µm) and its components (µm⁻²).
        margins: By each constraint, how far it is from being broken; 1 is a harmless step.
        bounds: The same for the bounds of `Layout.results`.
    """

    values: Values
    curve: Shape
    forces: dict[str, Float[Array, " 4"]]
    margins: dict[str, Array]
    bounds: Float[Array, " results"]
    valid: Bool[Array, ""]

    @property
    def all_margins(self) -> Array:
        """`margins` and `bounds` along one last axis."""
        xp = self.bounds.__array_namespace__()
        return xp.concatenate([xp.stack(list(self.margins.values()), -1), self.bounds], axis=-1)

    def named_margins(self, layout: Layout) -> dict[str, Array]:
        statements = (f"{name} lies within its bounds" for name in layout.results)
        return self.margins | dict(zip(statements, self.bounds.T, strict=True))


@dataclass(frozen=True)
class LoadedRod:
    """A layout as a `BoundaryProblem`. Its arrays follow `Layout.knowns` and `Layout.unknowns`."""

    layout: Layout

    def values(self, inputs: Inputs, knowns: Array, unknowns: Array) -> Values:
        names, stacked = (*self.layout.knowns, *self.layout.unknowns), (*knowns, *unknowns)
        return completed(self.layout, inputs, dict(zip(names, stacked, strict=True)))

    def rod(self, inputs: Inputs, knowns: Array, unknowns: Array) -> Rod:
        return rod_of(self.layout, self.values(inputs, knowns, unknowns))

    def conditions(self, inputs: Inputs, knowns: Array, unknowns: Array, states: State) -> list:
        layout, values = self.layout, self.values(inputs, knowns, unknowns)
        values, shape = measured(layout, values, rod_of(layout, values), states)
        residuals = [shape.x[-1] - values["L"], shape.y[-1]]
        for load in layout.loads:
            residuals += load.conditions(values, shape, inputs.landmarks)
        for name, value in zip(layout.knowns, knowns, strict=True):
            if name not in (*layout.variables, *layout.auxiliaries):
                residuals.append(values[name] - value)
        return residuals


def segment_count(layout: Layout) -> int:
    return SEGMENTS if any(load.node for load in layout.loads) else layout.conventions.segments


def grid(layout: Layout, values: Values) -> Array:
    """The arc lengths of the nodes, µm.

    A taut fiber bends within a short distance of each point force and of its ends. So where nodes
    follow the loads, the steps shrink toward these nodes and toward the ends.
    """
    count = segment_count(layout)
    places = {load.node: load.place(values) for load in layout.loads if load.node}
    if not places:
        return values["length"] * np.linspace(0.0, 1.0, count + 1)
    places |= {0: 0.0, count: values["length"]}
    nodes = jnp.zeros(count + 1)
    for first, last in pairwise(sorted(places)):
        even = np.linspace(0.0, 1.0, last - first + 1)
        graded = even - 0.55 * np.sin(2.0 * np.pi * even) / (2.0 * np.pi)
        nodes += (places[last] - places[first]) * np.pad(graded, (first, count - last), "edge")
    return nodes


def completed(layout: Layout, inputs: Inputs, values: Values) -> Values:
    """The values, with the loads' settings and all that follows from them directly."""
    values = inputs.constants | values | {"length": values["L"] * (1.0 + values["slack"])}
    for load in layout.loads:
        values |= load.derived(values, inputs.landmarks)
    return values


def rod_of(layout: Layout, values: Values, nodes: Array | None = None) -> Rod:
    """The rod for `completed` values, by default on the layout's own grid.

    `values` may hold a `stiffness` and a `rest_curvature`, each as a row of shares of the length
    above a row of values.
    """
    nodes = grid(layout, values) if nodes is None else nodes
    loads = tuple(acting for load in layout.loads if (acting := load.act(values)) is not None)
    profiles = {
        name: jnp.interp(nodes / values["length"], *values[name])
        for name in ("stiffness", "rest_curvature")
        if name in values
    }
    return Rod(nodes, values["F_x"], values["F_y"], values["M_p"], loads, **profiles)


def at_shooting_nodes(rod: Rod) -> Rod:
    """The rod with its grid and its profiles thinned to the shooting nodes."""
    along = {name: getattr(rod, name) for name in ("nodes", "stiffness", "rest_curvature")}
    return rod._replace(**{name: v[::INTERVAL] for name, v in along.items() if jnp.ndim(v)})


def measured(layout: Layout, values: Values, rod: Rod, states: State) -> tuple[Values, Shape]:
    """The values with those that are read off the shape, and the shape at the shooting nodes."""
    curve = at_shooting_nodes(rod).shape(states)
    F_kx, F_ky = balancing_force(rod, states.anchorage[-1])
    values = values | {
        "theta_0": curve.theta[0],
        "theta_k": curve.theta[-1],
        "M_k": states.moment[-1],
        "F_kx": F_kx,
        "F_ky": F_ky,
    }
    for load in layout.loads:
        values |= load.measured(values, curve)
    return values, curve


def balancing_force(rod: Rod, anchorage: Array) -> tuple[ArrayLike, ArrayLike]:
    """The force (µm⁻²) on a rod's last node, given the whole pull of its springs."""
    forces = [load for load in rod.loads if isinstance(load, AppliedForce | NodeForce)]
    return (
        -sum((force.f_x for force in forces), jnp.asarray(rod.F_x)),
        -sum((force.f_y for force in forces), rod.F_y + anchorage),
    )


def unknown_scales(layout: Layout, inputs: Inputs) -> Array:
    """A typical size for each unknown: the unit of length to the unknown's own power."""
    units = {name: parameter.unit for name, parameter in layout.parameters.items()} | {"L": "µm"}
    unit = inputs.landmarks.unit
    return jnp.stack([unit ** LENGTH_POWERS[units.get(name, "rad")] for name in layout.unknowns])


def solve_near(
    layout: Layout,
    inputs: Inputs,
    knowns: Array,
    guess: Solution,
    tolerance: ArrayLike,
    max_steps: ArrayLike,
) -> tuple[Equilibrium, Solution]:
    """The fiber near a guess, for values of `Layout.knowns`. See `Stopping` for the rest."""
    problem = LoadedRod(layout)
    stopping = Stopping(tolerance, unknown_scales(layout, inputs), max_steps)
    found, converged = solve(problem, inputs, knowns, lax.stop_gradient(guess), stopping)
    values = problem.values(inputs, knowns, found.unknowns)
    rod = rod_of(layout, values)
    states = along(rod, found.states)
    values, _ = measured(layout, values, rod, jax.tree.map(lambda v: v[::INTERVAL], states))
    values |= dict(zip(layout.knowns, knowns, strict=True))  # exactly, and not up to the tolerance
    curve = rod.shape(states)
    valid = converged & (jnp.min(rod.steps) > 0.0)
    if layout.conventions.is_arch:
        valid &= jnp.sum(curve.y) > 0.0
    fiber = Equilibrium(
        values={name: value for name, value in values.items() if name not in inputs.constants},
        curve=curve,
        forces=forces_on(layout, values, curve),
        margins=margins(layout, inputs, values, curve),
        bounds=bound_margins(layout, inputs, values),
        valid=valid,
    )
    return fiber, found


def forces_on(layout: Layout, values: Values, curve: Shape) -> dict[str, Array]:
    """As in `Equilibrium.forces`, for a curve on any grid."""
    xp, (start, end) = curve.x.__array_namespace__(), layout.ends
    forces = {
        start: [curve.x[0], curve.y[0], values["F_x"], values["F_y"]],
        end: [curve.x[-1], curve.y[-1], values["F_kx"], values["F_ky"]],
    }
    dx, dy, steps = (xp.diff(along) for along in (curve.x, curve.y, curve.s))
    for load in layout.loads:
        if (acting := load.act(values)) is None:
            continue
        if isinstance(acting, AppliedForce | NodeForce):
            arc = load.place(values) if isinstance(acting, NodeForce) else acting.s
            whole = [acting.f_x, acting.f_y]
        else:  # one arrow stands for all the springs
            pulls, _ = acting.pull(curve.x[:-1], curve.y[:-1], dx, dy)
            sizes, whole = xp.abs(pulls) + 1e-300, [0.0, xp.sum(pulls)]
            arc = xp.sum(sizes * (curve.s[:-1] + 0.5 * steps)) / xp.sum(sizes)
        passed = xp.clip((arc - curve.s[:-1]) / steps, 0.0, 1.0)
        place = curve.x[0] + xp.sum(passed * dx), curve.y[0] + xp.sum(passed * dy)
        forces[load.label] = [*place, *whole]
    return {label: xp.stack(force) for label, force in forces.items()}

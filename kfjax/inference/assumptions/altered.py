"""A model's rod with its assumptions broken, and how a trace would see it.

With u the share of the length from the pole, and P_n the Legendre polynomials:

    ln B(s) = Σ_n profile_n P_n(2u - 1) + ln(softening) · window((s - s_ext) / SOFT_LENGTH_UM)

The polynomials have no mean, so EI stays the geometric mean apart from the softening. A fiber with
no needle keeps the share ρ of its bend at rest, κ0 = ρ κ, so its moment is B (1 - ρ) κ. A pulled
one keeps that share of a typical native bend. The image shows (x cos tilt, y cos roll), and the
trace runs from `pole_end` past the pole to `kinetochore_end` short of the kinetochore.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from kfjax.inference.assumptions.priors import ASSUMPTIONS, NATIVE_CURVATURE, SOFT_LENGTH_UM
from kfjax.inference.curves import offsets
from kfjax.mechanics.equilibrium import INTERVAL, Solution, Stopping, along, solve
from kfjax.mechanics.integrator import Rod, Shape
from kfjax.models.fiber import LoadedRod, measured, unknown_scales
from kfjax.models.loads import Values
from kfjax.models.model import Inputs, Layout
from kfjax.models.spindle_loads import Needle
from kfjax.runtime.programs import Over
from kfjax.traces.trace import Points

PROFILE_TERMS = 3
_TOLERANCE, _MOST_STEPS = 1e-3, 20


class Alteration(NamedTuple):
    """The sizes of `ASSUMPTIONS` for many rods. `profile` stands for the taper."""

    profile: Float[np.ndarray, "rod term"]
    softening: Points
    tilt: Points
    roll: Points
    pole_end: Points
    kinetochore_end: Points
    needle_width: Points
    rest_curvature: Points

    @classmethod
    def of(cls, count: int, **sizes: Points | float) -> "Alteration":
        """What is left out is as the model has it."""
        full = {n: np.zeros(count) + sizes.get(n, own.neutral) for n, own in ASSUMPTIONS.items()}
        profile = np.outer(-0.5 * np.log(full.pop("taper")), np.eye(PROFILE_TERMS)[0])
        return cls(profile=profile, **full)


class Trial(NamedTuple):
    """One rod to solve.

    Attributes:
        varied: The chord (µm), and then the layout's free variables.
        stations: The inner points that it is measured from, in the trace's axes (µm).
        chord: Between the trace's ends, µm.
    """

    alteration: Alteration
    varied: Float[np.ndarray, "*rod varied"]
    guess: Solution
    stations: Float[np.ndarray, "*rod inner 2"]
    chord: Float[np.ndarray, "*rod"]


class Seen(NamedTuple):
    """Its residuals as `Measurements` orders them, and its values. `*_by` are their Jacobians."""

    residuals: Float[np.ndarray, "*rod residual"]
    residuals_by: Float[np.ndarray, "*rod residual varied"]
    values: Values
    values_by: Values
    solution: Solution
    valid: Bool[np.ndarray, "*rod"]


def alterable(layout: Layout) -> Layout:
    """With a needle that can have a width, and is placed by arc length.

    Its window was read off the trace, and so does not hold in the true fiber's axes.
    """
    loads = tuple(Needle(width=1.0) if isinstance(own, Needle) else own for own in layout.loads)
    free = tuple("s_ext" if name == "needle_place" else name for name in layout.free)
    return replace(layout, loads=loads, free=free)


@dataclass(frozen=True)
class _AlteredRod:
    """A `BoundaryProblem` whose data are a model's inputs and an alteration."""

    plain: LoadedRod

    def rod(self, data: tuple[Inputs, Alteration], knowns: Array, unknowns: Array) -> Rod:
        inputs, change = data
        rod = self.plain.rod(inputs, knowns, unknowns)
        values = self.plain.values(inputs, knowns, unknowns)
        share = rod.nodes / values["length"]
        t, (linear, square, cube) = 2.0 * share - 1.0, change.profile
        log_ratio = linear * t + square * (1.5 * t**2 - 0.5) + cube * (2.5 * t**3 - 1.5 * t)
        if not self.plain.layout.has(Needle):
            loaded_share = 1.0 - change.rest_curvature
            return rod._replace(stiffness=rod.stiffness * loaded_share * jnp.exp(log_ratio))
        # Flat on top and half as deep at its stated length, with edges that the grid resolves.
        window = 1.0 / (1.0 + (2.0 * (rod.nodes - values["s_ext"]) / SOFT_LENGTH_UM) ** 8)
        at_rest = change.rest_curvature * NATIVE_CURVATURE * (1.0 - share**2)
        return rod._replace(
            stiffness=rod.stiffness * jnp.exp(log_ratio + jnp.log(change.softening) * window),
            rest_curvature=rod.rest_curvature + at_rest / inputs.landmarks.unit,
        )

    def conditions(self, data: tuple[Inputs, Alteration], *rest: Array) -> list[Array]:
        return self.plain.conditions(data[0], *rest)  # type: ignore[arg-type]


def solve_trials(over: Over, layout: Layout, inputs: Inputs, trials: Trial) -> Seen:
    """The program. `layout` is `alterable`."""
    plain = LoadedRod(layout)
    problem = _AlteredRod(plain)
    stopping = Stopping(_TOLERANCE, unknown_scales(layout, inputs), _MOST_STEPS)

    def one(trial: Trial) -> Seen:
        own = inputs
        if layout.has(Needle):
            width = inputs.constants["width_ext"] + trial.alteration.needle_width
            own = inputs._replace(constants=inputs.constants | {"width_ext": width})

        def outcome(varied: Array) -> tuple[tuple, tuple]:
            knowns, data = jnp.concatenate([varied, inputs.fixed]), (own, trial.alteration)
            found, converged = solve(problem, data, knowns, trial.guess, stopping)
            rod = problem.rod(data, knowns, found.unknowns)
            states = along(rod, found.states)
            thinned = jax.tree.map(lambda values: values[::INTERVAL], states)
            values, _ = measured(layout, plain.values(own, knowns, found.unknowns), rod, thinned)
            values = {name: value for name, value in values.items() if name not in own.constants}
            residuals = _residuals(rod.shape(states), trial)
            valid = converged & (jnp.min(rod.steps) > 0.0) & jnp.isfinite(jnp.sum(residuals))
            return (residuals, values), (residuals, values, found, valid)

        by, (residuals, values, found, valid) = jax.jacfwd(outcome, has_aux=True)(trial.varied)
        return Seen(residuals, by[0], values, by[1], found, valid)

    return over(one, trials)


def _residuals(curve: Shape, trial: Trial) -> Array:
    """As `Measurements.residuals`, with the traced part of the curve centred on the trace."""
    change = trial.alteration
    shortening = jnp.cos(jnp.radians(jnp.stack([change.tilt, change.roll])))
    first = shortening * _point_at(curve, change.pole_end)
    span = shortening * _point_at(curve, curve.s[-1] - change.kinetochore_end) - first
    length = jnp.sqrt(jnp.sum(span**2))
    (cos, sin), overhang = span / length, 0.5 * (length - trial.chord)
    x, y = trial.stations[:, 0] + overhang, trial.stations[:, 1]
    seen = first[None] + jnp.stack([x * cos - y * sin, x * sin + y * cos], axis=1)
    inner = offsets(seen / shortening[None], curve)
    return jnp.concatenate([inner, overhang * np.array([1.0, 0.0, -1.0, 0.0])])


def _point_at(curve: Shape, arc: ArrayLike) -> Array:
    """On the curve's polyline, which runs straight on beyond its ends."""
    passed = (arc - curve.s[:-1]) / jnp.diff(curve.s)
    inner = len(passed) - 1
    passed = jnp.clip(passed, np.r_[-np.inf, np.zeros(inner)], np.r_[np.ones(inner), np.inf])
    return jnp.stack([jnp.sum(passed * jnp.diff(axis)) for axis in (curve.x, curve.y)])

"""A filament with the user's choices applied: what is free, and its priors. No JAX.

Free are the loads along the rod, and one variable for each way in which its ends can give.
The force at the start follows from the equilibrium. Besides the reported parameters there are
`L` (the chord, µm), `length` (along the rod, µm), `slack` (length over chord, minus 1) and
`theta_k` (the last tangent angle, rad).
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.mechanics.loads import Array
from kfjax.models.conventions import COMPOSED, Conventions
from kfjax.models.filament import END_FORCES, END_PARAMETERS, Filament
from kfjax.models.landmarks import Landmarks
from kfjax.models.loads import (
    FORCE_BOUND,
    MOMENT_BOUND,
    Auxiliary,
    Force,
    Load,
    Parameter,
    Values,
    bending_prior,
    near_mark,
)
from kfjax.models.priors import FLAT, Prior, PriorArrays
from kfjax.models.profiles import Table, padded
from kfjax.models.spindle_loads import Junction, Needle
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Trace


@dataclass(frozen=True)
class Layout:
    """All of a model that is compiled in. Its priors and fixed values are not.

    Attributes:
        free: The names of the variables that the methods vary.
        fixed: The names of those held at a value.
        is_hinged: Whether both ends are pinned.
    """

    loads: tuple[Load, ...]
    free: tuple[str, ...]
    fixed: tuple[str, ...]
    conventions: Conventions = COMPOSED
    is_hinged: bool = False

    @property
    def knowns(self) -> tuple[str, ...]:
        return ("L", *self.free, *self.fixed) if "length" not in self.fixed else self.fixed

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those that can be fixed or given a prior, in their order."""
        own = {name: p for load in self.loads for name, p in load.parameters().items()}
        return END_PARAMETERS | own

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """What the rod is built from."""
        own = (name for load in self.loads for name in load.variables(self.knowns))
        return ("L", "slack", "F_x", "F_y", "M_p", *own)

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The variables that the equilibrium decides."""
        return tuple(name for name in self.variables if name not in self.knowns)

    @property
    def results(self) -> tuple[str, ...]:
        """The parameters that are not known. A prior on one of them weighs the result."""
        return tuple(name for name in ("slack", *self.parameters) if name not in self.knowns)

    @property
    def ends(self) -> tuple[str, str]:
        return self.conventions.ends

    @cached_property
    def auxiliaries(self) -> dict[str, Auxiliary]:
        return {name: own for load in self.loads for name, own in load.auxiliaries.items()}

    @property
    def window_shares(self) -> list[str]:
        """The free auxiliaries that mean another place on each trace."""
        return [n for n, own in self.auxiliaries.items() if own.in_window and n in self.free]

    @property
    def continued(self) -> dict[str, str]:
        """Each free continuation parameter, with the size that it stands for."""
        free = {name: own for name, own in self.auxiliaries.items() if name in self.free}
        return {name: own.stands_for[0] for name, own in free.items() if own.continuation}

    @property
    def marked(self) -> Force | None:
        """The force that a needle's mark places: the needle, or else the only force."""
        kind = Needle if self.has(Needle) else Force
        forces = [load for load in self.loads if isinstance(load, kind)]
        return forces[0] if len(forces) == 1 else None

    def shown_as(self, name: str) -> tuple[str, ...]:
        """The reported parameters that a free one stands for."""
        return self.auxiliaries[name].stands_for if name in self.auxiliaries else (name,)

    def accepts(self, name: str) -> bool:
        """Whether `name` can be fixed or given a prior."""
        return name == "slack" or name in self.parameters

    def has(self, kind: type[Load]) -> bool:
        return any(isinstance(load, kind) for load in self.loads)


class Inputs(NamedTuple):
    """What a compiled program is told of a model and a trace.

    Attributes:
        fixed: The values of `Layout.fixed`.
        constants: The loads' stated settings, and any `stiffness` and `rest_curvature`.
        priors: Of `Layout.free`.
        limits: The priors of `Layout.results`, most of them flat.
    """

    landmarks: Landmarks
    fixed: Annotated[Array, "fixed"]
    constants: dict[str, Array]
    priors: PriorArrays
    limits: PriorArrays


@dataclass(frozen=True, eq=False)
class Model:
    """A filament with some parameters fixed and some priors replaced.

    Attributes:
        fixed: The variables held at a value, by the user or by the supports.
        chosen: The priors that the user gave.
        solved_for: Parameters that the equilibrium decides, so that a fixed result can hold.
        profiles: The `stiffness` and the `rest_curvature` that the user stated.
    """

    name: str
    filament: Filament
    layout: Layout
    fixed: dict[str, float]
    chosen: dict[str, Prior]
    solved_for: tuple[str, ...]
    description: str
    profiles: dict[str, Table] = field(default_factory=dict)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those in the results, in their order, with the ends named in each meaning."""
        start, end = self.layout.ends
        return {
            name: own._replace(
                meaning=own.meaning.format(start=start, end=end),
                main=own.main or name in self.layout.conventions.main,
            )
            for name, own in (self.layout.parameters | END_FORCES).items()
        }

    def reported(self, values: Values) -> Values:
        """Each of the `parameters`, from the values of one equilibrium or of many."""
        values = values | {
            "T_p": start_tension(values["F_x"], values["F_y"], values["theta_0"]),
            "T_k": _along(values["F_kx"], values["F_ky"], values["theta_k"]),
        }
        return {name: values[name] for name in self.parameters}

    @property
    def held(self) -> list[str]:
        """The fixed values' names, with the tension of an end that bears no force."""
        ends = {"T_p": ("F_x", "F_y"), "T_k": ("F_kx", "F_ky")}
        idle = [name for name, force in ends.items() if all(self.fixed.get(n) == 0 for n in force)]
        return [*self.fixed, *idle]

    def landmarks(self, trace: Trace, outline: Outline | None = None) -> Landmarks:
        by_chord, junction = self.layout.conventions.scales_with_chord, self.layout.has(Junction)
        return Landmarks.of(trace, outline or Outline.of(trace), by_chord, junction)

    def prior_landmarks(self, trace: Trace) -> Landmarks:
        """Enough for `priors` and `limits`, which in µm are the same for any bare trace."""
        is_bare = trace.rest_um is None and not self.layout.conventions.scales_with_chord
        return Landmarks() if is_bare else self.landmarks(trace)

    def constants(self, landmarks: Landmarks) -> dict[str, Array]:
        """As in `Inputs`. What a filament or a trace states comes before what the run does."""
        constants = {name: padded(table) for name, table in self.profiles.items()}
        if landmarks.rest_curvature is not None:
            constants["rest_curvature"] = landmarks.rest_curvature
        return constants | {n: v for load in self.layout.loads for n, v in load.constants().items()}

    def priors(self, landmarks: Landmarks) -> dict[str, Prior]:
        """The prior of each free variable, in their order."""
        defaults = self.defaults(landmarks)
        return {name: self._prior(name, defaults[name]) for name in self.layout.free}

    def limits(self, landmarks: Landmarks) -> dict[str, Prior]:
        """Priors on results of the equilibrium. They multiply the other priors."""
        defaults = self.defaults(landmarks)
        limits = {name: prior for name, prior in self.chosen.items() if name in self.layout.results}
        for name in set(self.solved_for) & set(self.layout.results):
            lower, upper = self._prior(name, defaults[name]).bounds
            prior = limits.get(name, FLAT)
            limits[name] = prior.model_copy(update={"lower": lower, "upper": upper})
        return limits | {n: self._prior(n, defaults[n]) for n in self.layout.continued.values()}

    def inputs(self, landmarks: Landmarks) -> Inputs:
        limits = self.limits(landmarks)
        return Inputs(
            landmarks=landmarks,
            fixed=np.array([self.fixed[name] for name in self.layout.fixed], dtype=float),
            constants=self.constants(landmarks),
            priors=PriorArrays.of(self.priors(landmarks).values()),
            limits=PriorArrays.of(limits.get(name, FLAT) for name in self.layout.results),
        )

    def defaults(self, landmarks: Landmarks) -> dict[str, Prior]:
        """The default prior of all that a fit can vary."""
        defaults = dict(self.layout.conventions.end_priors or _end_priors(landmarks))
        for load in self.layout.loads:
            defaults |= load.priors(landmarks)
            defaults |= {n: a.continuation for n, a in load.auxiliaries.items() if a.continuation}
        if (force := self.layout.marked) and (place := f"s_{force.name}") in defaults:
            defaults[place] = near_mark(defaults[place], landmarks.mark_arc)
        if (rest := self.constants(landmarks).get("rest_curvature")) is not None:
            # A moment that may not be negative on a straight rod may undo this one's own bend.
            bend = np.abs(np.interp(np.linspace(0.0, 1.0, 33), *rest)).mean()
            for name in ("M_p", "M_k"):
                lower = min(defaults[name].bounds[0], -float(bend))
                defaults[name] = defaults[name].model_copy(update={"lower": lower})
        return defaults

    def _prior(self, name: str, default: Prior) -> Prior:
        """The user's prior, with the default's bounds in place of any that it leaves out."""
        prior = self.chosen.get(name, default)
        lower = default.bounds[0] if prior.lower is None else prior.lower
        upper = default.bounds[1] if prior.upper is None else prior.upper
        if name == "slack" or (name in self.parameters and self.parameters[name].positive):
            lower = max(lower, 0.0)
        bounded = prior.model_copy(update={"lower": lower, "upper": upper})
        if bounded.bounds[0] >= upper or bounded.mass() < 1e-6:
            raise InputError(
                f"The prior on {name} has next to no weight between {lower:g} and {upper:g}. "
                'Write a value in pN with its unit, as in "800 pN", or set `lower` and `upper`.'
            )
        return bounded


def start_tension(F_x: Array, F_y: Array, theta_0: Array) -> Array:
    """A tension is the force on an end, along the tangent that points out of the rod there."""
    return 0.0 - _along(F_x, F_y, theta_0)


def _along(f_x: Array, f_y: Array, angle: Array) -> Array:
    xp = angle.__array_namespace__()
    return f_x * xp.cos(angle) + f_y * xp.sin(angle)


def _end_priors(landmarks: Landmarks) -> dict[str, Prior]:
    """Of a composed filament. They go by its chord and its slope, and so serve any scale."""
    slack, slope, unit = map(float, (landmarks.slack, landmarks.slope, landmarks.unit))
    reach, force, moment = min(10.0 * slope, math.pi), FORCE_BOUND / unit**2, MOMENT_BOUND / unit
    angle = Prior(family="normal", scale=1.5 * slope, lower=-reach, upper=reach)
    bending = bending_prior(landmarks, 1).model_copy(update={"lower": -moment, "upper": moment})
    return {
        "slack": Prior(family="lognormal", center=slack, scale=1.0, upper=min(3.0, 100.0 * slack)),
        "F_x": Prior(family="cauchy", scale=unit**-2, lower=-force, upper=force),
        **dict.fromkeys(("theta_0", "theta_k"), angle),
        **dict.fromkeys(("M_p", "M_k"), bending),
    }

"""The loads that a filament is composed of. A new kind is one more subclass of `Load`.

Importing them loads no JAX: their methods compute with the arrays that they are handed.
"""

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from kfjax.errors import InputError
from kfjax.mechanics.loads import AppliedForce, Foundation, RodLoad
from kfjax.models.landmarks import Landmarks
from kfjax.models.priors import Prior
from kfjax.models.profiles import PositiveProfile, table_of

if TYPE_CHECKING:
    from kfjax.mechanics.integrator import Shape

Values = dict[str, Any]
Angle = Annotated[float, Field(ge=-2.0 * math.pi, le=2.0 * math.pi)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,31}$")]

# An image cannot show a bend tighter than 0.2 µm, and that bounds the loads.
FORCE_BOUND = 25.0
MOMENT_BOUND = 5.0
LENGTH_POWERS = {"rad": 0, "µm": 1, "1/µm": -1, "1/µm²": -2, "1/µm³": -3, "1/µm⁴": -4}
KINDS: dict[str, type["Load"]] = {}


class Parameter(NamedTuple):
    """A quantity in the results.

    Attributes:
        meaning: In words. "{start}" and "{end}" stand for the names of the filament's ends.
        positive: Whether it is a size or a length, and so has no sign.
        main: Whether a reader asks for it first. The others follow from these, or restate them.
        odd: Whether it changes sign when the shape is mirrored in its chord.
    """

    unit: str
    meaning: str
    positive: bool = False
    main: bool = True
    odd: bool = False

    @property
    def is_load(self) -> bool:
        return self.unit.startswith("1/")


class Auxiliary(NamedTuple):
    """A variable that a fit varies in place of the reported parameters that it `stands_for`.

    Fixing one of those removes it.

    Attributes:
        in_window: Whether it is a share of a window that is read off each trace.
        continuation: Its prior, flat in the logarithm, if it is the continuation parameter of a
            size. That size's own prior then weighs the result.
    """

    stands_for: tuple[str, ...]
    in_window: bool = False
    continuation: Prior | None = None


class Part(BaseModel):
    """A description that a user writes in Python or in a config."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            problems = []
            for problem in error.errors():
                place = ".".join(map(str, problem["loc"]))
                text = problem["msg"].removeprefix("Value error, ").rstrip(".")
                hint = " (angles are in rad)" if "direction" in problem["loc"] else ""
                problems.append(f"`{place}`: {text}{hint}" if place else text)
            raise InputError(f"{type(self).__name__}: {'; '.join(problems)}.") from None


class Load(Part):
    """What acts on a filament between its ends.

    `values` holds the filament's parameters by name, with its chord `L` and its `length` (µm).
    `shape` is its shape at the nodes of the multiple shooting.

    Attributes:
        node: The index of a node of the grid that follows the load, if one does.
        typical: Where a solve for a force starts, in µm⁻² for a k-fiber, if not from zero.
        moment_arms: Places that a shot varies times a force, as a shape shows that moment best.
    """

    kind: str
    name: Name
    node: ClassVar[int | None] = None
    auxiliaries: ClassVar[dict[str, Auxiliary]] = {}
    typical: ClassVar[dict[str, float]] = {}
    moment_arms: ClassVar[dict[str, str]] = {}

    def __init__(self, name: str | None = None, **settings: Any) -> None:
        super().__init__(**settings, **({} if name is None else {"name": name}))

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        KINDS.setdefault(cls.model_fields["kind"].default, cls)

    @property
    def label(self) -> str:
        """Its name in pictures."""
        return self.name

    def parameters(self) -> dict[str, Parameter]:
        """What is reported of it, its size first."""
        return {}

    def priors(self, landmarks: Landmarks) -> dict[str, Prior]:
        """The variables of a fit, with their default priors."""
        return {}

    def constants(self) -> Values:
        """Its stated settings, as they appear in `values`."""
        return {}

    def variables(self, knowns: tuple[str, ...]) -> tuple[str, ...]:
        """The variables that `act` rests on. The equilibrium decides those that are not known."""
        return tuple(self.parameters())

    def derived(self, values: Values, landmarks: Landmarks) -> Values:
        """Values that follow from the others directly."""
        return {}

    def place(self, values: Values) -> Any:
        """The arc length (µm) at which it acts, if it acts at one."""
        raise NotImplementedError

    def act(self, values: Values) -> RodLoad | None:
        """The load on the rod."""
        return None

    def measured(self, values: Values, shape: "Shape") -> Values:
        """Values that are read off the shape."""
        return {}

    def conditions(self, values: Values, shape: "Shape", landmarks: Landmarks) -> list[Any]:
        """Residuals that are zero in equilibrium, one for each variable that has no prior."""
        return []

    def guess(self, values: Values, shape: "Shape", landmarks: Landmarks) -> Values:
        """A first guess of those variables, from one of the shape."""
        return {}

    def margins(self, values: Values, landmarks: Landmarks) -> dict[str, Any]:
        """By each statement that should hold, how far it is from failing; 1 is a harmless step."""
        return {}


class Force(Load):
    """A force at an unknown place. It reports its size `F_NAME` and its arc length `s_NAME`.

    Attributes:
        direction: Its angle in rad: 0 runs along the chord, and π/2 toward the bulge. Left out,
            it is normal to the filament at its centre, and positive toward the bulge.
        width: The arc length over which it is spread evenly, µm.
    """

    kind: Literal["force"] = "force"
    direction: Angle | None = None
    width: float = Field(default=0.0, ge=0)

    def parameters(self) -> dict[str, Parameter]:
        sign = "toward the bulge" if self.direction is None else "along its stated direction"
        place = f"position of “{self.name}” along the filament, from the {{start}}"
        size = f"force “{self.name}”; positive is {sign}"
        return {
            f"F_{self.name}": Parameter("1/µm²", size, odd=True),
            f"s_{self.name}": Parameter("µm", place, positive=True),
        }

    def priors(self, landmarks: Landmarks) -> dict[str, Prior]:
        length = float(landmarks.length)
        edge = min(0.01 * length + 0.5 * self.width, 0.49 * length)
        return {
            f"F_{self.name}": bending_prior(landmarks, 2),
            f"s_{self.name}": Prior(family="uniform", lower=edge, upper=length - edge),
        }

    def constants(self) -> Values:
        stated = {} if self.direction is None else {f"direction_{self.name}": self.direction}
        return stated | {f"width_{self.name}": self.width}

    def variables(self, knowns: tuple[str, ...]) -> tuple[str, ...]:
        normal = (f"direction_{self.name}",) if self.direction is None else ()
        return (f"F_{self.name}", f"s_{self.name}", *normal)

    def place(self, values: Values) -> Any:
        return values[f"s_{self.name}"]

    def act(self, values: Values) -> RodLoad:
        f_x, f_y = components(values[f"F_{self.name}"], values[f"direction_{self.name}"])
        return AppliedForce(self.place(values), f_x, f_y, width=values[f"width_{self.name}"])

    def conditions(self, values: Values, shape: "Shape", landmarks: Landmarks) -> list[Any]:
        if self.direction is not None:
            return []
        name = f"direction_{self.name}"
        return [values[name] - self.guess(values, shape, landmarks)[name]]

    def guess(self, values: Values, shape: "Shape", landmarks: Landmarks) -> Values:
        tangent = self.at_centre(values, shape, shape.theta)
        return {f"direction_{self.name}": tangent + 0.5 * math.pi}

    def at_centre(self, values: Values, shape: "Shape", along: Any) -> Any:
        """The value where the force acts of a quantity that is known along the shape."""
        xp = along.__array_namespace__()
        passed = xp.clip((self.place(values) - shape.s[:-1]) / xp.diff(shape.s), 0.0, 1.0)
        return along[0] + xp.sum(passed * xp.diff(along))


class Uniform(Load):
    """A force per length in one direction, such as weight or drag. It reports `q_NAME`.

    Attributes:
        direction: Its angle in rad: 0 runs along the chord, and π/2 toward the bulge.
    """

    kind: Literal["uniform"] = "uniform"
    name: Name = "load"
    direction: Angle = 0.5 * math.pi

    def parameters(self) -> dict[str, Parameter]:
        meaning = f"force per length “{self.name}”; positive is along its direction"
        return {f"q_{self.name}": Parameter("1/µm³", meaning, odd=True)}

    def priors(self, landmarks: Landmarks) -> dict[str, Prior]:
        return {f"q_{self.name}": bending_prior(landmarks, 3)}

    def act(self, values: Values) -> RodLoad:
        length = values["length"]
        f_x, f_y = components(values[f"q_{self.name}"] * length, self.direction)
        return AppliedForce(0.5 * length, f_x, f_y, width=length)


class Springs(Load):
    """Anchorage that pulls toward the chord, over an unknown length of it at one end.

    It reports its stiffness per length `k_NAME`, and that length `sigma_NAME`.

    Attributes:
        at: The end that is anchored: "start" or "end".
    """

    kind: Literal["springs"] = "springs"
    name: Name = "anchor"
    at: Literal["start", "end"] = "end"

    @property
    def label(self) -> str:
        return "anchorage" if self.name == "anchor" else self.name

    def parameters(self) -> dict[str, Parameter]:
        which = "the anchorage" if self.name == "anchor" else f"the anchorage “{self.name}”"
        stiffness, reach = f"stiffness of {which} per length", f"length of {which}, from the "
        return {
            f"k_{self.name}": Parameter("1/µm⁴", stiffness, positive=True),
            f"sigma_{self.name}": Parameter("µm", f"{reach}{{{self.at}}}", positive=True),
        }

    def priors(self, landmarks: Landmarks) -> dict[str, Prior]:
        unit, (k, sigma) = float(landmarks.unit), self.parameters()
        reach: Values = {"center": 2.5 * unit, "lower": 0.3 * unit, "upper": 15.0 * unit}
        stiffness: Values = {"center": 3.0 / unit**4, "upper": FORCE_BOUND**2 / unit**4}
        return {
            k: Prior(family="lognormal", scale=1.5, **stiffness),
            sigma: Prior(family="lognormal", scale=0.7, **reach),
        }

    def act(self, values: Values) -> RodLoad:
        k, sigma = (values[name] for name in self.parameters())
        if self.at == "start":
            return Foundation(k, 0.0, sigma)
        return Foundation(k, (values["L"] - sigma).clip(0.0))


class Stiffness(Load):
    """A stated profile of the flexural rigidity along the filament.

    Attributes:
        profile: The rigidity as a multiple of EI, joined by straight lines. Give values at even
            steps from the start to the end, or pairs of a share of the length (0 to 1) and a value.
    """

    kind: Literal["stiffness"] = "stiffness"
    name: str = "stiffness"
    profile: PositiveProfile

    def __init__(self, profile: Any = None, **settings: Any) -> None:
        if isinstance(profile, str):  # a name first, as for the other loads
            super().__init__(profile, **settings)
        else:
            super().__init__(profile=profile, **settings)

    def constants(self) -> Values:
        return {"stiffness": table_of(self.profile)}


def components(size: Any, direction: Any) -> tuple[Any, Any]:
    """A force along x and y, from its size and its angle (rad)."""
    xp = size.__array_namespace__()
    # The sine of π/2 less the angle is exactly zero for a force along y, and its cosine is not.
    return size * xp.sin(0.5 * math.pi - direction), size * xp.sin(direction)


def near_mark(anywhere: Prior, mark: np.ndarray) -> Prior:
    """A place's uniform prior, times the normal likelihood of the needle's mark if there is one.

    It ends at four standard deviations, so that the mark also limits the best fits.
    """
    if mark[1] == 0:
        return anywhere
    (lower, upper), scale = anywhere.bounds, float(mark[1])
    center = float(np.clip(mark[0], lower, upper))
    lower, upper = max(lower, center - 4.0 * scale), min(upper, center + 4.0 * scale)
    return Prior(family="normal", center=center, scale=scale, lower=lower, upper=upper)


def bending_prior(landmarks: Landmarks, power: int) -> Prior:
    """For a load of either sign, in µm to the minus `power`.

    A load of about 30 slope / chord^power bends a slack rod to the trace's slope. Tension can
    make it a hundred times larger, hence the heavy tails.
    """
    scale = float(30.0 * landmarks.slope / landmarks.chord**power)
    return Prior(family="cauchy", scale=scale, lower=-100.0 * scale, upper=100.0 * scale)

"""A filament: two ends and a list of loads. The paper's models are presets made the same way."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from kfjax.models.conventions import NATIVE, PULLED, Conventions
from kfjax.models.loads import KINDS, Load, Parameter, Part, Springs, Uniform
from kfjax.models.spindle_loads import Crosslink, Junction, Needle

Support = Literal["pinned", "clamped", "free"]
MODEL_NAME = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"  # it becomes part of file names

END_PARAMETERS = {
    "F_x": Parameter("1/µm²", "force at the {start} along the axis; positive is toward the {end}"),
    "F_y": Parameter(
        "1/µm²",
        "force at the {start} across the axis; positive is toward the bulge",
        main=False,
        odd=True,
    ),
    "M_p": Parameter("1/µm", "bending moment at the {start}", odd=True),
    "M_k": Parameter("1/µm", "bending moment at the {end}", odd=True),
    "theta_0": Parameter("rad", "angle at which the fiber leaves the {start}", odd=True),
}
# These follow from the others, and so are reported but cannot be fixed.
_ALONG = "force along the fiber at the {}; positive is tension"
_AT_END = "force at the {end} "
END_FORCES = {
    "T_p": Parameter("1/µm²", _ALONG.format("{start}"), main=False),
    "T_k": Parameter("1/µm²", _ALONG.format("{end}"), main=False),
    "F_kx": Parameter(
        "1/µm²", _AT_END + "along the axis; positive is away from the {start}", main=False
    ),
    "F_ky": Parameter(
        "1/µm²", _AT_END + "across the axis; positive is toward the bulge", main=False, odd=True
    ),
}


class Filament(Part):
    """An elastic rod with a support at each end and loads between them.

    Attributes:
        start: What holds the first end. `pinned` bears a force, `clamped` a force and a moment,
            and `free` neither.
        end: The same for the other end.
        loads: From `kfjax.loads`. Forces that are alike are taken in this order along the rod.
        name: The model's name in the results.
    """

    start: Support = "pinned"
    end: Support = "pinned"
    loads: Sequence[SerializeAsAny[Load]] = ()
    name: str = Field(default="filament", pattern=MODEL_NAME)

    def __init__(
        self, start: Support = "pinned", end: Support = "pinned", loads: Any = (), **settings: Any
    ) -> None:
        super().__init__(start=start, end=end, loads=loads, **settings)

    @field_validator("loads", mode="before")
    @classmethod
    def _by_kind(cls, loads: Any) -> tuple:
        def built(load: Any) -> Any:
            if not isinstance(load, Mapping):
                return load
            if not isinstance(kind := load.get("kind"), str) or kind not in KINDS:
                raise ValueError(f"a load's `kind` is {kind!r}. Choose from {', '.join(KINDS)}")
            return KINDS[kind](**load)

        if not isinstance(loads, list | tuple):
            raise ValueError("give a list of loads")
        return tuple(map(built, loads))

    @model_validator(mode="after")
    def _check(self) -> Self:
        own = [name for load in self.loads for name in load.parameters()]
        names = Counter([*END_PARAMETERS, *END_FORCES, *own])
        labels = Counter(["start", "end", *(load.label for load in self.loads)])
        if twice := [name for name, count in (names | labels).items() if count > 1]:
            raise ValueError(f"the name {twice[0]} is taken twice. Give each load its own `name`")
        if sum(load.kind == "stiffness" for load in self.loads) > 1:
            raise ValueError("it has two profiles of stiffness. Join them into one")
        if self.has(Crosslink) and not self.has(Needle):
            raise ValueError("a crosslink is placed from the needle. Add a needle, or use a force")
        if self.has(Junction) and self.has(Needle):
            raise ValueError("it cannot have both a junction and a needle. Use a force for one")
        if "free" in (self.start, self.end):
            self._check_free_end()
        return self

    def _check_free_end(self) -> None:
        if "clamped" not in (self.start, self.end):
            raise ValueError(
                f"a {self.start} start and a {self.end} end have no equilibrium, since a load "
                "would swing the filament round. Clamp one end, or trace from support to support"
            )
        if not any(load.parameters() for load in self.loads):
            raise ValueError(
                "nothing bends a filament with a free end and no load. Add a load, or pin the "
                "end if a force acts on it"
            )
        if self.has(Springs, Needle, Junction):
            raise ValueError(
                "springs, a needle and a junction are placed by the chord, which moves with a "
                "free end. Pin that end, or use a force"
            )

    def has(self, *kinds: type[Load]) -> bool:
        return any(isinstance(load, kinds) for load in self.loads)

    def describe(self) -> str:
        loads = ", ".join(f"{load.kind} “{load.label}”" for load in self.loads) or "none"
        return f"a {self.start} start, a {self.end} end, and these loads: {loads}"

    def inseparable(self) -> list[tuple[str, str]]:
        """Pairs of parameters of which a shape shows only the sum."""
        return [
            (next(iter(one.parameters())), next(iter(other.parameters())))
            for one, other in combinations(self.loads, 2)
            if (isinstance(one, Springs) and isinstance(other, Springs) and one.at == other.at)
            or (
                isinstance(one, Uniform)
                and isinstance(other, Uniform)
                and abs(math.sin(one.direction - other.direction)) < 1e-3
            )
        ]


class Preset(NamedTuple):
    """One of the paper's models."""

    description: str
    filament: Filament
    conventions: Conventions


def _preset(description: str, end: Support, *loads: Load) -> Preset:
    filament = Filament("clamped", end, loads)  # the pole always bears a moment
    return Preset(description, filament, PULLED if filament.has(Needle) else NATIVE)


PRESETS = {
    "native": _preset("end forces and a moment at the pole", "pinned"),
    "native-free": _preset("end forces and a moment at each end", "clamped"),
    "native-junction": _preset(
        "a pulling kinetochore, end moments and a force at the bridging-fiber junction",
        "clamped",
        Junction(),
    ),
    "needle": _preset("a needle force, end forces and a moment at the pole", "pinned", Needle()),
    "needle-moment": _preset(
        "a needle force, end forces and a moment at each end", "clamped", Needle()
    ),
    "needle-crosslink": _preset(
        "a needle force, end forces, a moment at the pole and one crosslinking force",
        "pinned",
        Needle(),
        Crosslink(),
    ),
    "needle-springs": _preset(
        "a needle force, end forces, a moment at the pole and elastic anchorage by the kinetochore",
        "pinned",
        Needle(),
        Springs(),
    ),
}

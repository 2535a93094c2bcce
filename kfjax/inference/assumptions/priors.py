"""The assumptions that a shape cannot check, and a prior for how far each is broken. No JAX.

A prior is stated by its *reach*, the end of its central 90%. The size of each departure is a
monotone function of one standard-normal *score*, which fibers or frames can then share.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from kfjax.models.loads import Parameter
from kfjax.models.priors import Prior
from kfjax.traces.trace import Points

SOFT_LENGTH_UM = 1.2  # about the needle's own width
NATIVE_CURVATURE = 0.2  # 1/µm, at the pole of a typical native fiber
_Z90 = 1.6448536269514722


def _below(scores: Points) -> Points:
    from scipy.special import ndtr  # slow to import, and `kfjax --help` needs none

    return ndtr(scores)


def _normal(reach: float, scores: Points) -> Points:
    return reach * scores / _Z90


def _uniform(reach: float, scores: Points) -> Points:
    return reach * _below(scores) / 0.95


def _lognormal(reach: float, scores: Points) -> Points:
    return np.exp(_normal(math.log(reach), scores))


def _loguniform(reach: float, scores: Points) -> Points:
    return np.exp(_uniform(math.log(reach), scores))


def _angle(reach: float, scores: Points) -> Points:
    """The size of a normal angle, in degrees: an image shows both of its signs alike."""
    from scipy.special import ndtri

    return np.minimum(_normal(reach, ndtri(0.5 + 0.5 * _below(scores))), 60.0)


def _share(reach: float, scores: Points) -> Points:
    """Normal, with its central 90% from a third of the reach below zero to the reach."""
    return np.minimum(reach / 3.0 + _normal(2.0 * reach / 3.0, scores), 0.95)


class Assumption(NamedTuple):
    """One way to leave the model.

    Attributes:
        reach: The default for a k-fiber.
        neutral: The size at which the model holds.
        size: From a reach and scores to sizes.
        is_two_sided: Whether "what if" tries both ends of the prior.
        needs_needle: Whether only a pulled fiber has it.
    """

    reach: float
    neutral: float
    size: Callable[[float, Points], Points]
    is_two_sided: bool = False
    needs_needle: bool = False

    def tried(self, reach: float) -> list[float]:
        """The sizes that "what if" tries."""
        return [reach, float(self.size(reach, np.array(-_Z90)))] if self.is_two_sided else [reach]


# docs/reference/assumptions.md gives the reason for each reach.
ASSUMPTIONS = {
    "softening": Assumption(0.55, 1.0, _loguniform, needs_needle=True),
    "taper": Assumption(2.0, 1.0, _lognormal, is_two_sided=True),
    "tilt": Assumption(15.0, 0.0, _angle),
    "roll": Assumption(15.0, 0.0, _angle),
    "pole_end": Assumption(0.6, 0.0, _normal, is_two_sided=True),
    "kinetochore_end": Assumption(0.4, 0.0, _normal, is_two_sided=True),
    "needle_width": Assumption(1.1, 0.0, _uniform, needs_needle=True),
    "rest_curvature": Assumption(0.6, 0.0, _share),
}


class AssumptionSettings(BaseModel):
    """Each prior's reach. `false` switches one off, and None leaves it to the model.

    Attributes:
        enabled: False gives no total interval, and saves its time.
        softening: EI under the needle, over EI beside it.
        taper: EI at the pole over EI at the kinetochore, or the reverse.
        tilt: Of the chord out of the focal plane, in degrees.
        roll: Of the fiber's plane about its chord, in degrees.
        pole_end: How far along the fiber the pole is from the trace's end, either way, µm.
        kinetochore_end: The same for the kinetochore.
        needle_width: The length of fiber that the needle presses on, µm.
        rest_curvature: The share of a native fiber's bend that would stay without any load.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    enabled: bool = True
    softening: float | None = Field(default=None, ge=0.1, le=1)
    taper: float | None = Field(default=None, ge=1, le=10)
    tilt: float | None = Field(default=None, ge=0, le=45)
    roll: float | None = Field(default=None, ge=0, le=45)
    pole_end: float | None = Field(default=None, ge=0)
    kinetochore_end: float | None = Field(default=None, ge=0)
    needle_width: float | None = Field(default=None, ge=0, le=5)
    rest_curvature: float | None = Field(default=None, ge=0, le=0.95)

    @field_validator(*ASSUMPTIONS, mode="before")
    @classmethod
    def _switch(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, bool):
            return value
        own = ASSUMPTIONS[info.field_name or ""]
        return own.reach if value else own.neutral

    def reaches(self, is_k_fiber: bool, has_needle: bool, stated: set[str]) -> dict[str, float]:
        """Of those that are on. Defaults are for k-fibers, and give way to what is `stated`."""
        reaches = {}
        for name, own in ASSUMPTIONS.items():
            reach = getattr(self, name)
            if reach is None:
                reach = own.reach if is_k_fiber and name not in stated else own.neutral
            if self.enabled and reach != own.neutral and (has_needle or not own.needs_needle):
                reaches[name] = reach
        return reaches


def main_priors(parameters: dict[str, Parameter], priors: dict[str, Prior]) -> dict[str, Prior]:
    """The priors that say how large the loads are: those of the sizes, or else of signed loads."""
    loads = {
        name: prior
        for name, prior in priors.items()
        if name in parameters and parameters[name].is_load and prior.scale is not None
    }
    return {name: prior for name, prior in loads.items() if parameters[name].positive} or loads

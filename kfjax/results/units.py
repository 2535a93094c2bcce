"""From loads divided by EI to forces, and the units that a reader is shown.

A fit gives each load over EI, so a force is `EI * load`. Tables on disk are in µm and pN.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from kfjax.inference.result import INTERVAL, Estimate
from kfjax.models.quantities import FORCES_PN, PN_UNITS
from kfjax.traces.axes import FiberAxes
from kfjax.traces.trace import Trace

if TYPE_CHECKING:  # it is slow to import
    import pandas as pd

VALUES = ["estimate", "lower", "upper", "unit"]  # the columns that a conversion changes
_LENGTHS_UM = {"µm": 1.0, "mm": 1e3}
# The powers of force and of length in each unit that can be rescaled.
_POWERS = {"µm": (0, 1), "pN": (1, 0), "pN·µm": (1, 1), "pN/µm": (1, -1), "pN/µm²": (1, -2)}


class Rigidity(BaseModel):
    """A fiber's flexural rigidity EI.

    Attributes:
        value: In pN·µm². The median, where EI is uncertain.
        relative_uncertainty: Standard deviation over mean. EI is taken as lognormal.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    value: float = Field(gt=0)
    relative_uncertainty: float = Field(0.0, ge=0, le=10)

    @property
    def log_sd(self) -> float:
        """The standard deviation of ln EI."""
        return math.sqrt(math.log1p(self.relative_uncertainty**2))

    def widened(self, load: Estimate, draws: NDArray[np.float64]) -> Estimate:
        """A load over the stated EI, with a 90% interval that includes the uncertainty of EI."""
        from scipy.special import ndtri  # slow to import, and rarely needed

        # Equal-probability grids of both factors, so that no Monte Carlo error is added.
        levels = (np.arange(400) + 0.5) / 400
        products = np.outer(np.quantile(draws, levels), np.exp(self.log_sd * ndtri(levels)))
        lower, upper = np.quantile(products, INTERVAL).tolist()
        return load._replace(lower=lower, upper=upper)


class ShownUnits(NamedTuple):
    """A unit of length and one of force. Loads over EI keep their own, in which they are fixed."""

    length: str = "µm"
    force: str = "pN"

    @classmethod
    def of(cls, trace: Trace, stiffness: Rigidity | None) -> "ShownUnits":
        """Millimetres from a chord of 1 mm on, with a force that suits the trace's bend."""
        chord, height = np.ptp(FiberAxes.of(trace).to_fiber(trace.points_um), axis=0)
        if chord < _LENGTHS_UM["mm"]:
            return cls()
        bending = 50.0 * stiffness.value * height / chord**3 if stiffness else 0.0
        return cls("mm", [unit for unit, size in FORCES_PN.items() if size <= max(bending, 1)][-1])

    @property
    def per_um(self) -> float:
        return 1.0 / _LENGTHS_UM[self.length]

    def converted(self, unit: str, stiffness: Rigidity | None = None) -> tuple[float, str]:
        """The factor to a shown value, and its unit. With `stiffness`, a load over EI is a load."""
        factor = 1.0
        if stiffness is not None and unit in PN_UNITS:
            factor, unit = stiffness.value, PN_UNITS[unit]
        if unit not in _POWERS:
            return factor, unit
        force, length = _POWERS[unit]
        factor *= self.per_um**length / FORCES_PN[self.force] ** force
        return factor, unit.replace("µm", self.length).replace("pN", self.force)

    def estimate(self, stored: Estimate, stiffness: Rigidity | None = None) -> Estimate:
        """An estimate in these units."""
        factor, unit = self.converted(stored.unit, stiffness)
        middle, lower, upper = (factor * value for value in stored[:3])
        return stored._replace(estimate=middle, lower=lower, upper=upper, unit=unit)

    def applied(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """A table with its `estimate`, `lower`, `upper` and `unit` converted."""
        if self == ShownUnits() or table.empty:
            return table
        factors, units = zip(*map(self.converted, table["unit"]), strict=True)
        values = {name: table[name] * np.array(factors) for name in VALUES[:3]}
        return table.assign(**values, unit=units)


def in_piconewtons(parameters: "pd.DataFrame") -> "pd.DataFrame":
    """The table with its loads in pN, if every fiber has an EI: a column never mixes units."""
    if "unit_pN" not in parameters:
        return parameters
    converted = parameters["unit_pN"].notna()
    if not converted.groupby(parameters["fiber"]).any().all():
        return parameters
    return parameters.assign(
        **{name: parameters[f"{name}_pN"].where(converted, parameters[name]) for name in VALUES}
    )

"""The units that a reader is shown. Tables on disk are always in µm and pN."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from kfjax.results.stiffness import PN_UNITS, Rigidity
from kfjax.traces.axes import FiberAxes
from kfjax.traces.trace import Trace

_LENGTHS_UM = {"µm": 1.0, "mm": 1e3}
_FORCES_PN = {"pN": 1.0, "nN": 1e3, "µN": 1e6, "mN": 1e9, "N": 1e12}
# The powers of force and of length in each unit that can be rescaled.
_POWERS = {"µm": (0, 1), "pN": (1, 0), "pN·µm": (1, 1), "pN/µm": (1, -1), "pN/µm²": (1, -2)}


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
        return cls("mm", [unit for unit, size in _FORCES_PN.items() if size <= max(bending, 1)][-1])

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
        factor *= self.per_um**length / _FORCES_PN[self.force] ** force
        return factor, unit.replace("µm", self.length).replace("pN", self.force)

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with its `estimate`, `lower`, `upper` and `unit` converted."""
        if self == ShownUnits() or table.empty:
            return table
        factors, units = zip(*map(self.converted, table["unit"]), strict=True)
        values = {name: table[name] * np.array(factors) for name in ("estimate", "lower", "upper")}
        return table.assign(**values, unit=units)

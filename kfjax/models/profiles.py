"""What varies along a rod, as a table: a row of shares of its length above a row of values."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from kfjax.traces.axes import FiberAxes
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Trace

Table = Annotated[np.ndarray, "2 places"]
Numbers = tuple[float, ...] | tuple[tuple[float, float], ...]

_COLUMNS = 32  # tables of one size share a compiled program
_REST_DEGREE = 8  # of the tangent angle of an unloaded fiber, as a polynomial in the arc length


def table_of(profile: Numbers) -> Table:
    """From values at even steps from the start to the end, or pairs of a share and a value."""
    table = np.array(profile, dtype=float)
    if table.size == 0:
        raise ValueError("a profile needs at least one value")
    table = table.T if table.ndim == 2 else np.stack([np.linspace(0, 1, len(table)), table])
    if table[0].min() < 0 or table[0].max() > 1 or (np.diff(table[0]) < 0).any():
        raise ValueError("the places in `profile` must rise from 0 (the start) to 1 (the end)")
    return table


def padded(table: Table) -> Table:
    return np.pad(table, ((0, 0), (0, -table.shape[1] % _COLUMNS)), "edge")


def rest_curvature_of(trace: Trace) -> Table | None:
    """That of the unloaded fiber (µm⁻¹), positive where it bends as the loaded one's arch does."""
    if trace.rest_um is None:
        return None
    rest = Trace(trace.name, np.asarray(trace.rest_um, float), z_offset_um=trace.z_offset_um)
    outline, shares = Outline.of(rest), np.linspace(0.0, 1.0, _COLUMNS)
    angle = np.polynomial.Legendre.fit(outline.arcs, outline.angles, _REST_DEGREE)
    side = np.linalg.det(FiberAxes.of(rest).axes @ FiberAxes.of(trace).axes)
    return np.stack([shares, -np.sign(side) * angle.deriv()(shares * outline.arcs[-1])])


def _listed(given: Any) -> Any:
    """One number, an array, or text such as "1,1,2" or "0:1,0.8:1,1:2"."""
    if not isinstance(given, str):
        return np.atleast_1d(np.asarray(given, dtype=object)).tolist()
    try:
        items = [[float(part) for part in item.split(":")] for item in given.split(",")]
    except ValueError:
        raise ValueError(
            "write values at even steps, as in 1,1,2, or places from 0 to 1 with their values, "
            "as in 0:1,0.8:1,1:2"
        ) from None
    return [item[0] if len(item) == 1 else item for item in items]


def _ordered(profile: Numbers) -> Numbers:
    table_of(profile)
    return profile


def _positive(profile: Numbers) -> Numbers:
    if len(profile) == 0 or table_of(profile)[1].min() <= 0:
        raise ValueError("`profile` needs positive multiples of EI, such as [1, 1, 3]")
    return profile


Profile = Annotated[Numbers, BeforeValidator(_listed), AfterValidator(_ordered)]
PositiveProfile = Annotated[Numbers, BeforeValidator(_listed), AfterValidator(_positive)]

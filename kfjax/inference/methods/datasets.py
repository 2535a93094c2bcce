"""Draws as the datasets of a stored posterior, with no more digits than they deserve."""

import numpy as np
import xarray as xr

from kfjax.inference.curves import Placed
from kfjax.inference.sensitivity import Draws

_SHAPE_PIECES = 48
# Five digits are far finer than any Monte Carlo error, and further ones do not compress.
_BITS, _CURVATURE_BITS = 16, 8


def by_chain(values: Draws, chains: int, units: dict[str, str] | None = None) -> xr.Dataset:
    arrays = {name: _compact(draws.reshape(chains, -1)) for name, draws in values.items()}
    units = (units or {}) | {"misfit": "µm"}
    variables = {
        name: (("chain", "draw"), array, {"units": units[name]} if name in units else {})
        for name, array in arrays.items()
    }
    draws = next(iter(arrays.values())).shape[1]
    return xr.Dataset(variables, coords={"chain": np.arange(chains), "draw": np.arange(draws)})


def shapes_of(placed: Placed, count: int) -> xr.Dataset:
    """The first `count` curves, for drawing."""
    rows = np.s_[:count, :: (placed.curves.shape[1] - 1) // _SHAPE_PIECES]
    curves, points = placed.curves[rows], ("shape", "point")
    # They may lie far from the origin, so their own size sets the step.
    step = 2.0 ** np.floor(np.log2(np.ptp(curves, axis=1).max() / 2**14))
    curves = (step * np.round(curves / step)).astype(np.float32)
    curvature = _compact(placed.curvature[rows], _CURVATURE_BITS)
    return xr.Dataset({"curve_um": ((*points, "axis"), curves), "curvature": (points, curvature)})


def _rounded(draws: np.ndarray, bits: int) -> np.ndarray:
    """To the digits that are stored. A fixed value, or one that hardly varies, keeps its own."""
    mantissas, exponents = np.frexp(draws)
    shorter = np.ldexp(np.round(np.ldexp(mantissas, bits)), exponents - bits)
    return shorter if np.median(np.abs(shorter - draws)) < 1e-3 * draws.std() else draws


def _compact(values: np.ndarray, bits: int = _BITS) -> np.ndarray:
    if values.dtype.kind != "f":
        return values.astype(bool if values.dtype == bool else np.int32)
    return _rounded(values, bits).astype(np.float32)

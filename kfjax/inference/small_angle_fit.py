"""Least-squares fits of appendix A's closed forms to a native fiber."""

from collections.abc import Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize_scalar, nnls

from kfjax.errors import InputError
from kfjax.mechanics.small_angle import buckling_force, deflection
from kfjax.runtime.compiling import cached_jit
from kfjax.traces.axes import FiberAxes
from kfjax.traces.polyline import rmse
from kfjax.traces.trace import Points, Trace

_LOADS = ("F_x", "M_p", "M_k")
_CURVE_POINTS = 401
# F_x over the buckling force, from strong tension to so near 1 that the arch is a sine.
_FORCE_SHARES = 1.0 - np.geomspace(100.0, 1e-7, 60)
_SHARES_PAST_BUCKLING = 1.0 + np.geomspace(1e-6, 2.9, 40)


class SmallAngleFit(NamedTuple):
    """Loads over EI (µm⁻² and µm⁻¹), and the curve (µm) in the input's axes, pole first.

    Attributes:
        weights: For each load, its share of the bending, from `contribution_weights`.
    """

    F_x: float
    M_p: float
    M_k: float
    rmse_um: float
    weights: dict[str, float]
    curve_um: Points


def contribution_weights(
    height_um: float, F_x: float, M_p: float, M_k: float = 0.0
) -> dict[str, float]:
    """Each load's largest moment as a share of their sum. That of `F_x` is `|F_x| height_um`."""
    moments = np.abs([F_x * height_um, M_p, M_k])
    shares = moments / moments.sum() if moments.any() else np.full(3, np.nan)
    return dict(zip(_LOADS, shares.tolist(), strict=True))


def fit_small_angle(
    trace: Trace, free: Collection[str] = ("F_x", "M_p"), *, signed: bool = False
) -> SmallAngleFit:
    """Fit the `free` loads, of `F_x`, `M_p` and `M_k`, with the others at zero.

    The curve is pinned to both ends of the trace. The moments are kept non-negative, and `F_x`
    below the buckling force. `signed` lifts both limits, up to the second buckling mode.
    """
    if not free or not set(free) <= set(_LOADS):
        raise InputError(f"Cannot fit {free!r}. List one or more of {', '.join(_LOADS)}.")
    axes = FiberAxes.of(trace)
    points = axes.to_fiber(trace.from_pole(np.asarray(trace.points_um, dtype=float)))
    chord = points[-1, 0]
    grid = np.linspace(0.0, chord, _CURVE_POINTS)
    with jax.enable_x64(True):
        F_x, M_p, M_k = _best_loads(points, grid, free, signed)
        heights = np.array([M_p, M_k]) @ np.asarray(_arches(grid, chord, F_x))
    if set(free) == {"F_x"}:
        M_p = 0.0  # a vanishing moment only stood in for the sine's free height
    curve = np.column_stack([grid, heights])
    weights = contribution_weights(heights.max(), F_x, M_p, M_k)
    return SmallAngleFit(F_x, M_p, M_k, rmse(points, curve), weights, axes.to_input(curve))


@cached_jit
def _arches(x: Points, chord: float, F_x: float) -> jax.Array:
    """The shapes under a unit `M_p` and under a unit `M_k`."""
    return jnp.stack([deflection(x, chord, F_x, M_p=1.0), deflection(x, chord, F_x, M_k=1.0)])


def _best_loads(points: Points, grid: Points, free: Collection[str], signed: bool) -> list[float]:
    """The shape is linear in the moments, so only `F_x` needs a search."""
    x, y = points.T
    # Scaling a height's error by the cosine of the slope makes it the distance to the curve.
    slope = np.polynomial.Polynomial.fit(x, y, min(4, len(x) - 1)).deriv()(x)
    cosine = 1.0 / np.hypot(1.0, slope)
    has_moment = "M_p" in free or "M_k" in free
    is_used = np.array(["M_p" in free or not has_moment, "M_k" in free])

    def best_moments(F_x: float) -> tuple[Points, float]:
        arches = np.asarray(_arches(grid, grid[-1], F_x))[is_used]
        design = np.column_stack([np.interp(x, grid, arch) * cosine for arch in arches])
        moments = np.zeros(2)
        moments[is_used] = (np.linalg.lstsq if signed else nnls)(design, y * cosine)[0]
        return moments, float(np.linalg.norm(design @ moments[is_used] - y * cosine))

    buckling = float(buckling_force(grid[-1]))
    forces = buckling * np.concatenate([_FORCE_SHARES, _SHARES_PAST_BUCKLING if signed else []])
    if "F_x" not in free:
        F_x = 0.0
    elif not has_moment:
        F_x = buckling * _FORCE_SHARES[-1]
    else:
        best = int(np.argmin([best_moments(force)[1] for force in forces]))
        bounds = forces[np.clip([best - 1, best + 1], 0, len(forces) - 1)]
        F_x = minimize_scalar(lambda force: best_moments(force)[1], bounds=bounds).x
    return [float(F_x), *best_moments(F_x)[0].tolist()]

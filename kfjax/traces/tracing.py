"""The error of tracing by hand: imitating it on a known curve, and measuring it."""

import numpy as np

from kfjax.traces.axes import FiberAxes, arc_lengths, points_at
from kfjax.traces.polyline import rmse
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Points, Trace

_BEND_SHARE = 0.3  # of the clicks are spent by how much the fiber turns, and the rest by length
_SPACING_JITTER = 0.2  # of the gap between two clicks
_FIELD_UM = (15.0, 35.0)


def click_along(curve: Points, count: int, error_um: float, rng: np.random.Generator) -> Points:
    """Clicks (µm) at both ends of a curve and unevenly between, closer where it bends."""
    arcs, (dx, dy) = arc_lengths(curve), np.gradient(curve, axis=0).T
    turned = np.append(0.0, np.cumsum(np.abs(np.diff(np.unwrap(np.arctan2(dy, dx))))))
    progress = (1 - _BEND_SHARE) * arcs / arcs[-1] + _BEND_SHARE * turned / max(turned[-1], 1e-9)
    steps = np.arange(count, dtype=float)
    steps[1:-1] += rng.uniform(-_SPACING_JITTER, _SPACING_JITTER, count - 2)
    exact = points_at(curve, np.interp(steps / (count - 1) * progress[-1], progress, arcs))
    return exact + rng.normal(0.0, error_um, exact.shape)


def trace_by_hand(
    curve: Points, count: int, error_um: float, rng: np.random.Generator
) -> tuple[Points, FiberAxes]:
    """The exported spline (µm), somewhere in an image, and the axes of the true curve there."""
    tilt = rng.uniform(0.0, 2.0 * np.pi)
    rotation = np.array([[np.cos(tilt), np.sin(tilt)], [-np.sin(tilt), np.cos(tilt)]])
    axes = FiberAxes(rng.uniform(*_FIELD_UM, 2), rotation)
    return imagej_spline(axes.to_input(click_along(curve, count, error_um, rng))), axes


def tracing_error(first: Trace, second: Trace) -> float:
    """The tracing error (µm) that two independent tracings of one fiber imply.

    Each tracing holds the error once, so it is their root mean square distance over √2.
    """
    one, other = first.points_um, second.points_um
    return float(np.hypot(rmse(one, other), rmse(other, one)) / 2.0)

"""What was measured in a trace: the few points that were placed by hand."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from kfjax.traces.exported import COARSEST_ROUNDING, FULL_PRECISION, exported_clicks, spread_indices
from kfjax.traces.frame import arc_lengths
from kfjax.traces.resampled import resampled_clicks
from kfjax.traces.spline import imagej_spline, without_repeats
from kfjax.traces.trace import Points, Trace

LONGEST_CLICK_LIST = 24


@lru_cache(maxsize=1024)
def clicks_of(trace: Trace) -> Points | None:
    """The clicks behind a trace, shape (k, 2) in µm and in the file's order, or None if unknown.

    They are the clicks that the file stored, or those whose ImageJ spline gives the trace's points
    up to rounding, or else the points themselves where there are 24 or fewer.
    """
    if trace.clicks_um is not None:
        return trace.clicks_um
    points = without_repeats(trace.points_um)
    clicks = _in_standard_pose(points, _unless_resampled)
    if clicks is None and len(points) <= LONGEST_CLICK_LIST:
        return points
    return clicks


@lru_cache(maxsize=1024)
def equivalent_clicks(trace: Trace) -> Points | None:
    """The fewest clicks whose ImageJ spline follows the trace's curve, however it is sampled.

    Resampling an export hides its clicks from `clicks_of` but adds no information. The result has
    at most 16 clicks, in µm and in the file's order, and follows the curve within 0.001 µm RMS.
    It is None for a curve too rough to be such a spline, such as a freehand line or a snake.
    """
    return _in_standard_pose(without_repeats(trace.points_um), resampled_clicks)


def _unless_resampled(curve: Points, length_um: float) -> Points | None:
    """An export's clicks. Enough evenly spaced clicks also mimic any curve resampled by length."""
    clicks = exported_clicks(curve)
    if clicks is None:
        return None
    chosen = spread_indices(len(curve))
    unevenness = abs(arc_lengths(curve[chosen]) - chosen / chosen[-1]).max()
    error = abs(imagej_spline(clicks, len(curve)) - curve).max()
    if unevenness > 3 * COARSEST_ROUNDING or error < 3 * FULL_PRECISION:
        return clicks
    by_shape = resampled_clicks(curve, length_um)
    return None if by_shape is not None and len(by_shape) < len(clicks) else clicks


def _in_standard_pose(
    points: Points, search: Callable[[Points, float], Points | None]
) -> Points | None:
    """Run `search(curve, length_um)` on the curve at unit length, always from the same end."""
    centre = points.mean(axis=0)
    first, last = np.linalg.norm(points[[0, -1]] - centre, axis=1)
    order = 1 if first <= last else -1
    # Measured in long steps, which noise between close points does not stretch.
    length = float(arc_lengths(points[::order][spread_indices(len(points))])[-1])
    if not 0 < length < np.inf:
        return None
    # On a busy machine, threads make these small matrix products many times slower.
    with _thread_pools().limit(limits=1, user_api="blas"):
        clicks = search((points[::order] - centre) / length, length)
    return None if clicks is None else clicks[::order] * length + centre


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()

"""What was measured in a trace: the few points that were placed by hand.

An exported ImageJ spline has its points at equal steps of its parameter, which gives the clicks
exactly. Those of a resampled one are found from its shape alone. Both searches work on a curve of
length 1, so no result depends on the pixel size.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from kfjax.traces.axes import arc_lengths
from kfjax.traces.spline import imagej_spline, knots_of, spline_at, spline_jacobian, without_repeats
from kfjax.traces.spline_fit import (
    ClickSearch,
    FreeKnots,
    OrthogonalDistance,
    SplineFit,
    refined,
    with_one_fewer,
    with_one_more,
)
from kfjax.traces.trace import Points, Trace

LONGEST_CLICK_LIST = 24

MOST_EXPORTED_CLICKS = 24
SEARCH_POINTS = 100
COARSEST_ROUNDING = 1.5e-4  # RMS left by three decimals of a µm on a fiber of 2 µm
FULL_PRECISION = 1e-9

MOST_RESAMPLED_CLICKS = 16
SWEEPS = 6

# RMS distances from the curve.
TOLERANCE_UM = 0.001  # in all, with rounding and the corners of a polyline
EXACT_UM = 0.00004  # misfit of the true clicks: their export's rounding, smoothed by resampling
CLOSE_UM = 0.0003  # misfit beyond which the curve is not taken for a spline


def clicks_of(trace: Trace) -> Points | None:
    """The clicks behind a trace, shape (k, 2) in µm and in the file's order, or None if unknown.

    They are the clicks that the file stored, or those whose ImageJ spline gives the trace's points
    up to rounding, or else the points themselves where there are 24 or fewer.
    """
    if trace.clicks_um is not None:
        return trace.clicks_um
    return _clicks_behind(without_repeats(trace.points_um).tobytes())


@lru_cache(maxsize=1024)  # by content, since a worker gets a new copy of a trace with each fit
def _clicks_behind(content: bytes) -> Points | None:
    points = np.frombuffer(content).reshape(-1, 2).copy()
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


def exported_clicks(points: Points) -> Points | None:
    """The clicks whose spline gives these points (of a curve of length 1) up to rounding."""
    most = min(MOST_EXPORTED_CLICKS, len(points) // 3)  # more would fit any smooth curve
    if most < 2:
        return None
    chosen = spread_indices(len(points))
    sample, at = points[chosen], chosen / (len(points) - 1)

    free = FreeKnots(sample, at)
    for fit in free.growing(min(most + 8, len(sample) - 3)):
        if _is_noise(fit, 1.15):
            break
    if fit.rms > COARSEST_ROUNDING or not _is_noise(fit, 2.0):
        return None
    # Noise alone lets a needless knot, with its three parameters, gain this much.
    spare = max(fit.residuals.size - 3 * len(fit.values) - 4, 1)
    fit = free.pruned(fit, max(fit.rms * np.sqrt(1 + 40 / spare), FULL_PRECISION))

    clicks = _tied(free.points_at_knots(fit), sample, at)
    if clicks is None or len(clicks) > most:
        return None
    worst = np.linalg.norm(imagej_spline(clicks, len(points)) - points, axis=1).max()
    return clicks if worst <= 3 * COARSEST_ROUNDING else None


def spread_indices(count: int) -> NDArray[np.int_]:
    """Evenly spread indices into `count` points, no more than a search needs."""
    return np.linspace(0, count - 1, min(count, SEARCH_POINTS)).round().astype(int)


def _is_noise(fit: SplineFit, slack: float) -> bool:
    """Whether the residuals are as rough as rounding errors, which a misfit is not."""
    return fit.rms <= max(slack * fit.noise, FULL_PRECISION)


def _tied(start: Points, sample: Points, at: Points) -> Points | None:
    """Fit with the knots tied to the clicks by ImageJ's rule, which chance does not satisfy."""

    def evaluate(clicks: Points) -> SplineFit | None:
        if len(clicks) > len(at) or not np.diff(knots_of(clicks)).min() > 1e-4:
            return None
        return SplineFit(
            clicks, spline_at(clicks, at) - sample, lambda: spline_jacobian(clicks, at)
        )

    def best(starts: list[Points]) -> SplineFit | None:
        fits = [refined(evaluate, fit) for fit in map(evaluate, starts) if fit]
        return min(fits, key=lambda fit: fit.rms, default=None)

    fit = best([start])
    for _ in range(4):
        if fit is None or fit.rms > 100 * COARSEST_ROUNDING:
            break
        if fit.rms <= COARSEST_ROUNDING and _is_noise(fit, 1.5):
            return fit.values
        # A click in line with its neighbours leaves no knot to see, but it shifts all the others.
        starts = with_one_more(fit.values) + with_one_fewer(fit.values)
        ranked = sorted(filter(None, map(evaluate, starts)), key=lambda fit: fit.rms)
        fit = best([each.values for each in ranked[:4]])
    return None


def resampled_clicks(curve: Points, length_um: float) -> Points | None:
    """The fewest clicks whose spline follows a curve of length 1, or None if none does."""

    def within(fit: SplineFit, misfit_um: float) -> bool:
        return fit.rms * length_um <= min(
            TOLERANCE_UM, np.hypot(1.3 * fit.noise * length_um, misfit_um)
        )

    distance = OrthogonalDistance(curve)
    most = min(MOST_RESAMPLED_CLICKS, len(distance.points) // 4)  # more would fit any points
    if most < 2:
        return None
    free = FreeKnots(distance.points, distance.arcs)
    free_fits = list(free.growing(most + 8))
    if not within(distance.across(free_fits[-1]), CLOSE_UM / 2):
        return None

    search = ClickSearch(distance)
    exact = partial(within, misfit_um=EXACT_UM)
    for free_fit in free_fits[: most - 1]:
        grown = search.varied(len(free_fit.values) - 1, with_one_more)
        search.try_all([free.points_at_knots(free_fit)[1:-1], *grown])
        if search.fewest(exact):
            break
    for _ in range(SWEEPS):
        search.work_down()
        fit = search.fewest(exact)
        if fit and search.stands_out(fit):
            return distance.clicks(fit.values)
        search.work_up(len(fit.values) if fit else most - 2)

    # Spare clicks may be standing in for misplaced ones, so err toward too few.
    if not search.fewest(partial(within, misfit_um=CLOSE_UM)):
        return None
    fit = search.fewest(lambda fit: fit.rms * length_um <= TOLERANCE_UM)
    return distance.clicks(fit.values) if fit else None

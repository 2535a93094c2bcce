"""Measures of a fiber's shape that need no model. They suit a trace and a fitted curve alike.

The curvature is that of the circle through three points a, b, c of the curve (Menger's):

    κ = 2 (c - b) × (b - a) / (|b - a| |c - b| |c - a|).
"""

import math

import numpy as np

from kfjax.errors import InputError
from kfjax.traces.axes import FiberAxes, arc_lengths, points_at
from kfjax.traces.clicks import LONGEST_CLICK_LIST
from kfjax.traces.spline import imagej_spline, without_repeats
from kfjax.traces.trace import Points, Trace

MEASURES = (
    "chord_um",
    "contour_um",
    "peak_x_um",
    "peak_height_um",
    "curvature_max_per_um",
    "curvature_max_from_kinetochore_um",
    "pole_side_min_per_um",
    "pole_side_min_from_kinetochore_um",
    "kinetochore_side_min_per_um",
    "kinetochore_side_min_from_kinetochore_um",
    "direction_kept_um",
)

_SPACING_UM = 0.5
_SHALLOWEST_DIP = -0.01  # µm⁻¹; above it, a taut stretch would give a minimum at a random place
_KEPT_WITHIN = math.radians(5.0)
_POINTS = 2001


def shape_measures(points_um: Points) -> dict[str, float]:
    """The `MEASURES` of pole-first points, shape (n, 2), in any axes. NaN where there is none.

    The peak is the point farthest from the chord; `peak_x_um` runs along the chord from the pole.
    Distances from the kinetochore run along the fiber. The two minima are the lowest curvature on
    each side of the maximum, where that is below -0.01 µm⁻¹. `direction_kept_um` is how far the
    tangent stays within 5° of the direction of the last 0.5 µm.
    """
    curve = _smooth_curve(points_um)
    arcs = arc_lengths(curve)
    peak = curve[np.argmax(curve[:, 1])]
    centres, curvature = _three_point_curvature(curve, _SPACING_UM)
    extremes = _extremes(arcs[-1] - centres, curvature)
    values = (curve[-1, 0], arcs[-1], *peak, *extremes, _direction_kept(curve, arcs))
    return dict(zip(MEASURES, map(float, values), strict=True))


def curvature_profile(points_um: Points, spacing_um: float = _SPACING_UM) -> tuple[Points, Points]:
    """Curvature by circles through three points that lie `spacing_um` apart along the fiber.

    Returns:
        Arc lengths from the pole (µm), which stop `spacing_um` short of each end, and the
        curvature there (µm⁻¹, positive on the arch).
    """
    if not 0 < spacing_um < math.inf:
        raise InputError(f"The spacing is {spacing_um:g} µm. Give a positive length.")
    return _three_point_curvature(_smooth_curve(points_um), spacing_um)


def _smooth_curve(points_um: Points) -> Points:
    """A dense curve through the points, in the fiber's own axes."""
    points = np.asarray(points_um, dtype=float)
    is_curve = points.shape[1:] == (2,) and len(points) > 1 and np.isfinite(points).all()
    if not is_curve or np.array_equal(points[0], points[-1]):
        raise InputError("A shape needs finite (x, y) points, with its two ends apart.")
    points = without_repeats(points)
    if len(points) <= LONGEST_CLICK_LIST:
        curve = imagej_spline(points, _POINTS)
    else:
        from scipy.interpolate import CubicSpline  # slow to import

        # Straight lines between the points would put a ripple on the curvature.
        arcs, distinct = np.unique(arc_lengths(points), return_index=True)
        curve = CubicSpline(arcs, points[distinct])(np.linspace(0.0, arcs[-1], _POINTS))
    return FiberAxes.of(Trace("", curve)).to_fiber(curve)


def _three_point_curvature(curve: Points, spacing: float) -> tuple[Points, Points]:
    arcs = arc_lengths(curve)
    centres = arcs[(arcs >= spacing) & (arcs <= arcs[-1] - spacing)]
    before, middle, after = (points_at(curve, centres + shift) for shift in (-spacing, 0, spacing))
    sides = np.stack([middle - before, after - middle, after - before])
    clockwise = sides[0, :, 1] * sides[1, :, 0] - sides[0, :, 0] * sides[1, :, 1]
    return centres, 2.0 * clockwise / np.linalg.norm(sides, axis=-1).prod(axis=0)


def _extremes(places: Points, curvature: Points) -> list[float]:
    """The size and place of the maximum, of the pole side's minimum and of the other side's."""
    if not len(curvature):
        return [math.nan] * 6
    top = int(np.argmax(curvature))
    found = [curvature[top], places[top]]
    for lowest in (np.argmin(curvature[: top + 1]), top + np.argmin(curvature[top:])):
        is_dip = curvature[lowest] < _SHALLOWEST_DIP
        found += [curvature[lowest], places[lowest]] if is_dip else [math.nan] * 2
    return found


def _direction_kept(curve: Points, arcs: Points) -> float:
    last = curve[-1] - points_at(curve, np.array(arcs[-1] - _SPACING_UM))
    steps = np.diff(curve, axis=0)
    turn = np.angle((steps @ [1, 1j]) / (last @ [1, 1j]))
    strayed = np.flatnonzero(np.abs(turn) > _KEPT_WITHIN)
    return arcs[-1] - arcs[strayed[-1] + 1] if len(strayed) else arcs[-1]

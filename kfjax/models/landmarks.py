"""The few facts about a trace that the models use: its size, its peak and its marks."""

from typing import Annotated, NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.mechanics.loads import Array
from kfjax.models.profiles import rest_curvature_of
from kfjax.traces.axes import FiberAxes, arc_lengths, points_at
from kfjax.traces.clicks import clicks_of
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Points, Trace

NEEDLE_REACH_UM = 0.5  # how far along x the needle may be from the trace's peak
TYPICAL_CHORD_UM = 7.5  # of a k-fiber
MODES = 10
MARK_ERROR_UM = 0.15  # the paper's marks miss the place that the image gives by 0.09 at the median
_LINE_ERROR_UM = 0.04  # of the traced line, against which a mark is read
_STEEP = np.radians(60.0)  # beyond this slope x is a poor measure of position on the fiber
_UPRIGHT = np.radians(85.0)  # beyond this a force along the normal no longer pulls outward
_END_MARGIN = 0.05  # share of the fiber, at each end, that no load is placed in
_FULL_CURVE = 50  # points; a trace with fewer is too coarse to show its own peak
_LEAST_SLOPE = 1e-6
_GENTLE_SLACK = 0.12  # the paper's native fibers have up to 0.10


class Landmarks(NamedTuple):
    """Lengths are in µm, in the fiber's axes; a share is a fraction of the contour length.

    Attributes:
        chord: The distance from pole to kinetochore.
        slack: Contour length over chord, minus 1.
        unit: What stands for 1 µm in default priors, bounds and checks. It is 1 for the paper's
            models, and for a composed filament its chord over that of a typical k-fiber.
        slope: The end slope of a sine arch as high as the trace, up to 1. Noise hardly moves it.
        modes: The trace's angle to its chord (rad) as a cosine series in the share, from order 0.
        peak_x: Where the trace is farthest from the axis, or else where the needle is marked.
        edge_share: The two ends of the window on which the needle may act.
        edge_is_x: For each end, 1 if it lies at `NEEDLE_REACH_UM` from the peak, and 0 if it
            lies at its share, as on a steep or overhanging flank.
        junction_share: Where the bridging fiber joins.
        mark_arc: The mean and the standard deviation of the arc length at which the needle's mark
            puts it, or zeros.
        mark_place: The same for its place from 0 to 1 across the window.
        rest_curvature: The table that a trace of the unloaded fiber gives.
    """

    chord: Array = TYPICAL_CHORD_UM
    slack: Array = 0.05
    unit: Array = 1.0
    slope: Array = 1.0
    modes: Annotated[Array, "modes"] = np.zeros(MODES)
    peak_x: Array = 0.0
    edge_share: Annotated[Array, "2"] = np.zeros(2)
    edge_is_x: Annotated[Array, "2"] = np.zeros(2)
    junction_share: Array = 0.75
    mark_arc: Annotated[Array, "2"] = np.zeros(2)
    mark_place: Annotated[Array, "2"] = np.zeros(2)
    rest_curvature: Array = None

    @classmethod
    def of(cls, trace: Trace, outline: Outline, by_chord: bool, junction: bool) -> "Landmarks":
        """`by_chord` scales the `unit`, and `junction` asks for the trace's junction."""
        axes = FiberAxes.of(trace)
        points = axes.to_fiber(trace.from_pole(trace.points_um))
        chord = points[-1, 0]
        unit = chord / TYPICAL_CHORD_UM if by_chord else 1.0
        # The highest point of a line without clicks may be jitter.
        is_full = len(points) >= _FULL_CURVE and not trace.fitted_line
        is_spline = is_full and clicks_of(trace) is not None
        curve = points if is_spline else outline.points
        peak = curve[np.argmax(curve[:, 1])]
        mark_arc = mark_place = np.zeros(2)
        if trace.needle_um is not None:
            weights = _mark_weights(trace, axes, outline, unit)
            mark_arc = _moments(outline.arcs, weights)
            peak = points_at(outline.points, mark_arc[0])
        start = int(outline.nearest(peak[None])[0])
        is_far = np.abs(outline.points[:, 0] - peak[0]) >= NEEDLE_REACH_UM * unit
        # The centre of a needle that the fiber wraps tells little, and needs a wider window.
        if is_vague := 3.0 * mark_arc[1] > NEEDLE_REACH_UM * unit:
            is_far = np.abs(outline.arcs - mark_arc[0]) >= 3.0 * mark_arc[1]
        edges = np.array([_edge(outline, start, is_far, sign) for sign in (-1, 1)])
        if is_vague:
            edges[:, 1] = 0.0
        if trace.needle_um is not None:
            mark_place = _moments(_places(outline, peak[0], edges, unit), weights)
        share = _junction_share(trace, axes, outline, unit) if junction else 0.5
        slope = max(min(np.pi * np.abs(curve[:, 1]).max() / chord, 1.0), _LEAST_SLOPE)
        slack = max(outline.arcs[-1] / chord - 1.0, _LEAST_SLOPE**2 if by_chord else 1e-6)
        cosines = np.cos(np.pi * np.outer(outline.arcs / outline.arcs[-1], np.arange(MODES)))
        modes = np.linalg.lstsq(cosines, outline.angles)[0]
        sizes = {"chord": chord, "slack": slack, "unit": unit, "slope": slope, "peak_x": peak[0]}
        places = {"edge_share": edges[:, 0], "edge_is_x": edges[:, 1], "junction_share": share}
        return cls(
            modes=modes,
            mark_arc=mark_arc,
            mark_place=mark_place,
            rest_curvature=rest_curvature_of(trace),
            **{name: np.asarray(value) for name, value in (sizes | places).items()},
        )

    @property
    def length(self) -> Array:
        return self.chord * (1.0 + self.slack)


def _edge(outline: Outline, start: int, is_far: np.ndarray, sign: int) -> tuple[float, float]:
    """Walk from the peak to where the needle may no longer be: its share, and whether x set it."""
    shares = outline.arcs / outline.arcs[-1]
    barred = (np.abs(outline.angles) >= _UPRIGHT) | (np.abs(shares - 0.5) >= 0.5 - _END_MARGIN)
    index = int(np.clip(start + sign, 0, len(shares) - 1))
    while not (is_far[index] or barred[index]):
        index += sign
    by_x = is_far[index] and abs(outline.angles[index]) < _STEEP
    return float(np.clip(shares[index], _END_MARGIN, 1.0 - _END_MARGIN)), float(by_x)


def mark_error(trace: Trace, unit: float) -> float:
    """The standard deviation (µm) of each coordinate of the needle's mark."""
    return trace.needle_error_um or MARK_ERROR_UM * unit


def _mark_weights(trace: Trace, axes: FiberAxes, outline: Outline, unit: float) -> np.ndarray:
    """The likelihood of the needle's mark m, were the needle at each point r of the outline.

    Its contact and its centre both lie on the normal, so (m - r) · tangent ~ Normal(0, error).
    """
    offsets = axes.to_fiber(np.asarray(trace.needle_um).reshape(1, 2)) - outline.points
    distances = np.linalg.norm(offsets, axis=1)
    if not distances.min() <= 2.0 * trace.needle_reach_um:
        raise InputError(
            f"{trace.name}: the needle's mark lies {distances.min():.1f} µm from the trace. "
            "Check that both come from the same image and are in the same unit."
        )
    error = np.hypot(mark_error(trace, unit), _LINE_ERROR_UM * unit)
    along = offsets[:, 0] * np.cos(outline.angles) + offsets[:, 1] * np.sin(outline.angles)
    is_near = distances < distances.min() + 3.0 * error
    squares = np.where(is_near, (along / error) ** 2, np.inf)
    return np.exp(-0.5 * (squares - squares.min()))


def _moments(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean = np.average(values, weights=weights)
    return np.array([mean, np.sqrt(np.average((values - mean) ** 2, weights=weights)) + 1e-12])


def _places(outline: Outline, peak_x: float, edges: np.ndarray, unit: float) -> np.ndarray:
    """How far each point of the outline is across the needle's window, with 0 to 1 inside it."""
    by_x = outline.points[:, :1] - peak_x - NEEDLE_REACH_UM * unit * np.array([-1, 1])
    by_arc = outline.arcs[:, None] - edges[:, 0] * outline.arcs[-1]
    past_first, past_last = np.where(edges[:, 1] > 0, by_x, by_arc).T
    return np.clip(past_first / np.maximum(past_first - past_last, 1e-9 * unit), -0.5, 1.5)


def _junction_share(trace: Trace, axes: FiberAxes, outline: Outline, unit: float) -> float:
    if trace.junction_um is None:
        raise InputError(
            f"{trace.name}: native-junction needs the position of the bridging-fiber junction. "
            "Give it with the trace, or choose another model."
        )
    junction = axes.to_fiber(np.reshape(trace.junction_um, (1, 2)))
    index = outline.nearest(junction)[0]
    distance = np.linalg.norm(outline.points[index] - junction)
    if distance > unit:
        raise InputError(
            f"{trace.name}: its junction lies {distance:.1f} µm from the trace. "
            "Check that both come from the same image and are in the same unit."
        )
    return float(np.clip(outline.arcs[index] / outline.arcs[-1], 0.02, 0.98))


def is_gently_bent(curve: Points) -> bool:
    """Whether a k-fiber could have as much slack as this curve (µm) with no needle."""
    chord = np.linalg.norm(curve[-1] - curve[0])
    return bool(arc_lengths(curve)[-1] < (1.0 + _GENTLE_SLACK) * chord)

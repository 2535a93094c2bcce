"""A smooth line through a trace, in the fiber's own axes, for its directions and landmarks."""

from typing import NamedTuple

import numpy as np

from kfjax.traces.axes import FiberAxes, arc_lengths, evenly_spaced
from kfjax.traces.clicks import clicks_of
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Points, Trace

_POINTS = 401
_SMOOTHING_WINDOW = 41  # a tenth of the fiber, by local cubics: it removes jitter and keeps bends


class Outline(NamedTuple):
    """Points (µm, pole first), with their arc lengths (µm) and tangent angles (rad)."""

    points: Points
    arcs: Points
    angles: Points

    @classmethod
    def of(cls, trace: Trace) -> "Outline":
        axes = FiberAxes.of(trace)
        if line := trace.fitted_line:
            from scipy.interpolate import CubicSpline  # slow to import, and clicks need none

            given = axes.to_fiber(trace.from_pole(line.points_um))
            points = CubicSpline(np.linspace(0, 1, len(given)), given)(np.linspace(0, 1, _POINTS))
        elif (clicks := clicks_of(trace)) is not None:
            points = imagej_spline(axes.to_fiber(trace.from_pole(clicks)), _POINTS)
        else:
            from scipy.signal import savgol_filter  # slow to import, and clicks need none

            points = axes.to_fiber(trace.from_pole(trace.points_um))
            for _ in range(2):  # jitter lengthens the path, so space the points evenly again
                points = savgol_filter(evenly_spaced(points, _POINTS), _SMOOTHING_WINDOW, 3, axis=0)
        dx, dy = np.gradient(points, axis=0).T
        return cls(points, arc_lengths(points), np.unwrap(np.arctan2(dy, dx)))

    def nearest(self, points: Points) -> np.ndarray:
        """The index of the outline's point that is nearest to each of these."""
        return np.argmin(np.linalg.norm(points[:, None] - self.points, axis=-1), axis=1)

    def normals(self) -> Points:
        """Unit normals, to the left of the direction of travel: outward on the arch."""
        return np.column_stack([-np.sin(self.angles), np.cos(self.angles)])

"""The fiber's own axes: pole at the origin, kinetochore on +x, bulge toward +y."""

from typing import NamedTuple

import numpy as np

from kfjax.traces.trace import Points, Trace


class FiberAxes(NamedTuple):
    """The map, mirrored where needed, between the input's axes and the fiber's (µm).

    It is rigid, unless the chord is known to rise out of the image and so looks too short.
    """

    origin: Points
    axes: Points  # rows: the fiber's x and y directions in the input's axes
    elongation: float = 1.0  # the true chord over the one in the image

    @classmethod
    def of(cls, trace: Trace) -> "FiberAxes":
        points = trace.from_pole(np.asarray(trace.points_um, dtype=float))
        chord = np.linalg.norm(points[-1] - points[0])
        along = (points[-1] - points[0]) / chord
        across = np.array([-along[1], along[0]])
        height = (points - points[0]) @ across
        bulge = np.trapezoid(height, arc_lengths(points))
        elongation = float(np.hypot(1.0, (trace.z_offset_um or 0.0) / chord))
        return cls(points[0], np.stack([along, across if bulge >= 0 else -across]), elongation)

    def to_fiber(self, points: Points) -> Points:
        return (points - self.origin) @ self.axes.T * np.array([self.elongation, 1.0])

    def to_input(self, points: Points) -> Points:
        return points / np.array([self.elongation, 1.0]) @ self.axes + self.origin


def arc_lengths(points: Points) -> Points:
    """Distance along a polyline from its first point to each point, in the points' unit."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return np.concatenate([[0.0], np.cumsum(steps)])


def points_at(points: Points, arcs: Points) -> Points:
    """The points of a polyline at the given distances along it."""
    along = arc_lengths(points)
    return np.stack([np.interp(arcs, along, column) for column in points.T], axis=-1)


def evenly_spaced(points: Points, count: int) -> Points:
    return points_at(points, np.linspace(0.0, arc_lengths(points)[-1], count))

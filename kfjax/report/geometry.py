"""Offsets between curves, and the bands that posterior shapes span. Lengths are in µm."""

import numpy as np

from kfjax.inference.result import INTERVAL
from kfjax.traces.frame import arc_lengths
from kfjax.traces.trace import Points


def offsets(points: Points, curve: Points) -> tuple[Points, Points]:
    """Each point's distance along a polyline, and its offset to the left of the nearest segment.

    In the fiber's own axes, left is the outside of the arch.
    """
    steps = np.diff(curve, axis=0)
    lengths = np.maximum(np.hypot(*steps.T), 1e-12)
    cos, sin = steps.T / lengths
    dx, dy = points[:, :1] - curve[:-1, 0], points[:, 1:] - curve[:-1, 1]
    along, across = dx * cos + dy * sin, dy * cos - dx * sin
    within = np.clip(along, 0, lengths)
    nearest = np.argmin((along - within) ** 2 + across**2, axis=1)
    rows = np.arange(len(points))
    return arc_lengths(curve)[nearest] + within[rows, nearest], across[rows, nearest]


def shape_band(curve: Points, shapes: Points) -> Points:
    """The outline of the band that holds the central 90% of `shapes` across `curve`."""
    tangents = np.gradient(curve, axis=0)
    normals = tangents[:, ::-1] * [-1, 1] / np.linalg.norm(tangents, axis=1, keepdims=True)
    across = [-offsets(curve, shape)[1] for shape in shapes]
    inner, outer = curve + np.quantile(across, INTERVAL, axis=0)[..., None] * normals
    return np.concatenate([inner, outer[::-1]])


def profile_band(arcs: Points, shapes: Points, values: Points) -> Points:
    """The central 90% of a quantity given at each point of each shape, at distances `arcs`."""
    pairs = zip(shapes, values, strict=True)
    resampled = [np.interp(arcs, arc_lengths(shape), value) for shape, value in pairs]
    return np.quantile(resampled, INTERVAL, axis=0)

"""Exact geometry of polylines, in the unit of their points.

The point of a segment from a to a + e that is nearest to p is a + clip((p - a)·e / |e|², 0, 1) e.
"""

import numpy as np
from numpy.typing import NDArray

from kfjax.traces.trace import Points


def nearest_on(points: Points, polyline: Points) -> tuple[NDArray[np.intp], Points]:
    """For each point, the nearest segment's index, and the share of it up to the nearest point."""
    dx, dy = np.diff(polyline, axis=0).T
    squares = dx**2 + dy**2
    segments, shares = [], []
    for block in np.array_split(points, 1 + len(points) // 500):  # bounds the memory
        east, north = (block[:, axis, None] - polyline[:-1, axis] for axis in (0, 1))
        along = np.clip((east * dx + north * dy) / np.where(squares > 0, squares, 1.0), 0.0, 1.0)
        squared = (east - along * dx) ** 2 + (north - along * dy) ** 2
        squared[:, squares == 0] = np.inf  # a repeated point has no direction
        segments.append(squared.argmin(axis=1))
        shares.append(along[np.arange(len(block)), segments[-1]])
    return np.concatenate(segments), np.concatenate(shares)


def distances(points: Points, polyline: Points) -> Points:
    """Each point's distance from the nearest point of a polyline."""
    segment, share = nearest_on(points, polyline)
    nearest = polyline[segment] + share[:, None] * np.diff(polyline, axis=0)[segment]
    return np.linalg.norm(points - nearest, axis=1)


def signed_distances(points: Points, polyline: Points) -> Points:
    """Each point's distance across the nearest segment, positive on the side of `normals`."""
    segment, _ = nearest_on(points, polyline)
    (east, north), (dx, dy) = (points - polyline[segment]).T, np.diff(polyline, axis=0)[segment].T
    return (north * dx - east * dy) / np.hypot(dx, dy)


def rmse(points: Points, polyline: Points) -> float:
    """The paper's fit error: the root mean square of `distances`."""
    return float(np.sqrt(np.mean(distances(points, polyline) ** 2)))


def normals(line: Points) -> Points:
    """Unit normals at the points of a dense line: its direction, turned from x toward y."""
    dx, dy = np.gradient(line, axis=0, edge_order=2).T
    return np.column_stack([-dy, dx]) / np.hypot(dx, dy)[:, None]


def crosses_itself(polyline: Points) -> bool:
    starts, extents = polyline[:-1], np.diff(polyline, axis=0)

    def side(ends: Points) -> Points:
        reach = ends[None] - starts[:, None]
        return extents[:, None, 0] * reach[..., 1] - extents[:, None, 1] * reach[..., 0]

    straddles = side(polyline[:-1]) * side(polyline[1:]) < 0
    return bool(np.triu(straddles & straddles.T, 2).any())

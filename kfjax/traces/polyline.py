"""Exact geometry of polylines, in the unit of their points.

The point of a segment from a to a + e that is nearest to p is a + clip((p - a)·e / |e|², 0, 1) e.
"""

import numpy as np

from kfjax.traces.trace import Points


def distances(points: Points, polyline: Points) -> Points:
    """Each point's distance from the nearest point of a polyline."""
    return np.hypot(*_to_nearest(points, polyline)[0].T)


def signed_distances(points: Points, polyline: Points) -> Points:
    """Each point's distance across the nearest segment, positive on the side of `normals`."""
    gaps, sides = _to_nearest(points, polyline)
    return (gaps[:, 1] * sides[:, 0] - gaps[:, 0] * sides[:, 1]) / np.hypot(*sides.T)


def rmse(points: Points, polyline: Points) -> float:
    """The paper's fit error: the root mean square of `distances`."""
    return float(np.sqrt(np.mean(distances(points, polyline) ** 2)))


def _to_nearest(points: Points, polyline: Points) -> tuple[Points, Points]:
    """Each point less the polyline's nearest point, and the extent of the segment there."""
    extents = np.diff(polyline, axis=0)
    moves = extents.any(axis=1) | ~extents.any()  # a repeated point has no direction
    starts, extents = polyline[:-1][moves], extents[moves]
    gaps, nearest = [], []
    for block in np.array_split(points, 1 + len(points) // 500):  # bounds the memory
        east, north = (block[:, axis, None] - starts[:, axis] for axis in (0, 1))
        along = (east * extents[:, 0] + north * extents[:, 1]) / np.sum(extents**2, axis=1)
        along = np.clip(along, 0.0, 1.0)
        east, north = east - along * extents[:, 0], north - along * extents[:, 1]
        least = np.arange(len(block)), np.argmin(east**2 + north**2, axis=1)
        gaps.append(np.column_stack([east[least], north[least]]))
        nearest.append(least[1])
    return np.concatenate(gaps), extents[np.concatenate(nearest)]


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

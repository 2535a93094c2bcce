"""Lay a nearly flat 3-D trace into its best plane."""

import numpy as np

from kfjax.errors import InputError
from kfjax.traces.frame import arc_lengths
from kfjax.traces.trace import Points

_FLAT = 0.02  # the farthest that a point may be from the plane, as a share of the length


def flattened(points: Points) -> tuple[Points, str]:
    """The points (µm) in two dimensions, and words for what that changed, if anything."""
    if points.shape[1] == 2 or (points[:, 2] == points[0, 2]).all():
        return points[:, :2], ""
    if not (np.abs(points) < 1e100).all():
        raise InputError("a coordinate is not finite. Correct or delete that row.")
    centre = points.mean(axis=0)
    normal = np.linalg.svd(points - centre, full_matrices=False)[2][-1]
    normal = normal if normal[2] >= 0 else -normal
    heights = (points - centre) @ normal
    farthest, length = np.abs(heights).max(), arc_lengths(points)[-1]
    if farthest > _FLAT * length:
        raise InputError(
            f"a 3-D trace that leaves its best plane by {farthest:.2g} µm, over {_FLAT:.0%} of its "
            "length, and the models are planar. Trace a fiber that lies in one plane, or if z is "
            "in another unit or only jitter, ignore it with --columns X,Y."
        )
    # The least turn that takes the plane to z = 0, so that x and y stay close to the file's.
    within = points - centre - heights[:, None] * normal
    flat = within[:, :2] - within[:, 2:] * normal[:2] / (1 + normal[2])
    return flat + centre[:2], (
        f"a 3-D trace, projected on its best plane, with z taken in the unit of x and y. The plane "
        f"is tilted by {np.degrees(np.arccos(min(normal[2], 1))):.1f}°, and the farthest point "
        f"was {farthest:.2g} µm from it."
    )

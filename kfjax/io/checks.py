"""Refuse points that cannot be a planar traced fiber, and say what to do about it."""

import logging
import math

import numpy as np

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.source import naming
from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Points, Trace

_REVERSAL_COSINE = math.cos(math.radians(120))
_FLAT = 0.02  # the farthest that a point may be from the plane, as a share of the length
_ROUNDING = 1e-4  # a spread of z up to this share of the length is no tilt

log = logging.getLogger("kfjax")


def check_pixel_size(pixel_size: float | None) -> None:
    if pixel_size is not None and not (math.isfinite(pixel_size) and pixel_size > 0):
        raise InputError(f"The pixel size must be a positive number of µm, not {pixel_size}.")


def check_finite(points: Points) -> None:
    # The bound keeps squared distances from overflowing.
    if not (usable := (np.abs(points) < 1e100).all(axis=1)).all():
        raise InputError(f"point {usable.argmin() + 1} is not finite. Correct or delete that row.")


def is_k_fiber_length(length_um: float) -> bool:
    return 1.0 <= length_um <= 50.0


def check_trace(trace: Trace, label: str = "", is_k_fiber: bool = True) -> None:
    """Raise `InputError` unless the trace is an open, ordered curve; warn of an odd k-fiber."""
    label = label or trace.source or trace.name
    if trace.first not in ("pole", "kinetochore"):
        raise InputError(f"{label}: `first` must be pole or kinetochore, not {trace.first!r}.")
    points = np.asarray(trace.points_um, dtype=float)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{label}: the points have shape {points.shape}. Give n rows of x and y.")
    if len(points) > limits.POINTS:
        raise InputError(f"{label}: over the limit of {limits.POINTS:,} points. Use fewer.")
    with naming(label):
        check_finite(points)
    if (distinct := len(np.unique(points, axis=0))) < 3:
        raise InputError(
            f"{label}: only {distinct} distinct point(s), and a shape needs at least three. "
            "Trace the fiber with more points."
        )
    if _reversals(points) >= 2:
        raise InputError(
            f"{label}: the points jump back and forth, so they are an unordered cloud and not a "
            "curve. List them in order from one end to the other. In Fiji, draw a segmented line "
            "and use File > Save As > XY Coordinates. If they are several fibers, name the column "
            "that tells them apart with --columns X,Y,FIBER."
        )
    # In at most 200 steps, since jitter between close points would stretch it.
    length = arc_lengths(points[np.linspace(0, len(points) - 1, 201).round().astype(int)])[-1]
    if np.linalg.norm(points[-1] - points[0]) <= 0.01 * length:
        raise InputError(
            f"{label}: the two ends coincide, so this is a closed outline. "
            "Trace an open line from one end of the fiber to the other."
        )
    steps = np.diff(arc_lengths(points))
    if len(steps) >= 20 and steps.max() > max(length / 5, 10 * np.sort(steps)[-2]):
        log.warning(
            f"{label}: the trace jumps by {steps.max():.3g} µm after point {steps.argmax() + 1}. "
            "If another fiber starts there, add a column `fiber` that tells them apart."
        )
    if is_k_fiber and not is_k_fiber_length(length):
        scale = f" at {trace.pixel_size_um:g} µm per unit" if trace.pixel_size_um else ""
        log.warning(
            f"{label}: the fiber is {length:.3g} µm long{scale}, which is unlike a k-fiber. "
            "Check the pixel size: it is µm per unit of the file, so 1 for a file in µm. "
            "For a file in nm, give --unit nm."
        )


def flattened(points: Points) -> tuple[Points, str]:
    """The points (µm) in two dimensions, and words for what that changed, if anything."""
    if points.shape[1] == 2 or (points[:, 2] == points[0, 2]).all():
        return points[:, :2], ""
    check_finite(points)
    if np.ptp(points[:, 2]) <= _ROUNDING * arc_lengths(points[:, :2])[-1]:
        return points[:, :2], ""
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


def _reversals(points: Points) -> int:
    """How often the path doubles back. A needle's kink may count once; jitter does not count."""
    stride = math.hypot(*np.ptp(points, axis=0)) / 25
    kept = [points[0].tolist()]
    for point in points.tolist():
        if math.dist(point, kept[-1]) > stride:
            kept.append(point)
    steps = np.diff(kept, axis=0)
    directions = steps / np.hypot(*steps.T)[:, None]
    return int(np.sum(np.sum(directions[1:] * directions[:-1], axis=1) < _REVERSAL_COSINE))

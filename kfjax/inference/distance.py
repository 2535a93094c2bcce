"""Distances from traced points to a model curve, in µm."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax.mechanics.rod import Curve
from kfjax.traces.trace import Points

_SUBDIVISIONS = 4
_INDEX_BITS = 63  # holds a segment's index; no model has more than 64 segments


def offsets(points: Float[Array, "points 2"], curve: Curve) -> Float[Array, " points"]:
    """Each point's distance from the curve, positive on its outer (left) side.

    Between two nodes the curve is the cubic with their tangents, which keeps this smooth.
    """
    x, y, dx, dy, leaving, arriving = _segments(curve)
    per_length = lax.rsqrt(dx**2 + dy**2)
    table = (
        x,
        y,
        dx * per_length,
        dy * per_length,
        1.0 / per_length,
        per_length,
        leaving,
        arriving,
    )
    nearest = jnp.stack(table, axis=1).at[_nearest_segment(points, curve)]
    x, y, cos, sin, length, per_length, leaving, arriving = nearest.get(mode="promise_in_bounds").T
    east, north = points[:, 0] - x, points[:, 1] - y
    along = jnp.clip((east * cos + north * sin) * per_length, -0.25, 1.25)
    rise, slope = _bulge(along, leaving, arriving)
    return (north * cos - east * sin - length * rise) / (1.0 + 0.5 * slope**2)


def _segments(curve: Curve) -> tuple[Any, ...]:
    """Each segment's start and extent, and the slopes of the curve against it at its two ends."""
    dx, dy, steps, turn = (
        v[..., 1:] - v[..., :-1] for v in (curve.x, curve.y, curve.s, curve.theta)
    )
    leaving = 0.5 * steps * curve.moment[..., :-1]
    # The scheme's end slopes fit an arc; a third of their mismatch makes them fit a cubic.
    skew = (2.0 * leaving + turn) / 3.0
    return curve.x[..., :-1], curve.y[..., :-1], dx, dy, leaving - skew, leaving + turn - skew


def _bulge(along: Any, leaving: Any, arriving: Any) -> tuple[Any, Any]:
    """Height over a chord of unit length, and slope, of the cubic with the given end slopes."""
    rest = 1.0 - along
    rise = along * rest * (leaving * rest - arriving * along)
    return rise, leaving * rest * (1.0 - 3.0 * along) + arriving * along * (3.0 * along - 2.0)


def _nearest_segment(points: Array, curve: Curve) -> Array:
    middles = [(0.5 * (axis[1:] + axis[:-1])).astype(jnp.float32) for axis in (curve.x, curve.y)]
    points = points.astype(jnp.float32)
    squared = (points[:, 0] - middles[0][:, None]) ** 2 + (points[:, 1] - middles[1][:, None]) ** 2
    # Positive floats sort like their bits, so a plain minimum does the work of a slow argmin.
    bits = lax.bitcast_convert_type(lax.stop_gradient(squared), jnp.int32)
    labels = jnp.arange(len(squared), dtype=jnp.int32)[:, None]
    return jnp.min((bits & ~_INDEX_BITS) | labels, axis=0) & _INDEX_BITS


def drawn(curve: Curve) -> tuple[Points, Points]:
    """The points (µm) and curvature (µm⁻¹) of one or many curves, filled in between the nodes."""
    along = np.arange(_SUBDIVISIONS) / _SUBDIVISIONS
    x, y, dx, dy, leaving, arriving = (np.asarray(part)[..., None] for part in _segments(curve))
    rise, _ = _bulge(along, leaving, arriving)
    moment = np.asarray(curve.moment)
    inner = (
        x + along * dx - rise * dy,
        y + along * dy + rise * dx,
        moment[..., :-1, None] + along * np.diff(moment)[..., None],
    )
    x, y, curvature = (
        np.concatenate([part.reshape(*part.shape[:-2], -1), nodes[..., -1:]], axis=-1)
        for part, nodes in zip(inner, np.array([curve.x, curve.y, moment]), strict=True)
    )
    return np.stack([x, y], axis=-1), curvature

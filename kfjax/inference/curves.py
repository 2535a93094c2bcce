"""A solved curve against its trace: distances from it (µm), and its place in the input's axes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from kfjax.inference.result import Arrow
from kfjax.mechanics.integrator import Shape
from kfjax.traces.axes import FiberAxes
from kfjax.traces.trace import Points

_DRAWN = 192  # about this many pieces make a drawn curve


def offsets(points: Float[Array, "points 2"], curve: Shape) -> Float[Array, " points"]:
    """Each point's distance from the curve, positive on its outer (left) side.

    Between two nodes the curve is the cubic with their tangents, which keeps this smooth.
    """
    x, y, dx, dy, leaving, arriving = _segments(curve)
    per_length = lax.rsqrt(dx**2 + dy**2)
    cos, sin = dx * per_length, dy * per_length
    table = x, y, cos, sin, 1.0 / per_length, per_length, leaving, arriving
    nearest = jnp.stack(table, axis=1).at[_nearest_segment(points, curve)]
    x, y, cos, sin, length, per_length, leaving, arriving = nearest.get(mode="promise_in_bounds").T
    east, north = points[:, 0] - x, points[:, 1] - y
    along = jnp.clip((east * cos + north * sin) * per_length, -0.25, 1.25)
    rise, slope = _bulge(along, leaving, arriving)
    return (north * cos - east * sin - length * rise) / (1.0 + 0.5 * slope**2)


def _segments(curve: Shape) -> tuple[Any, ...]:
    """Each segment's start and extent, and the slopes of the curve against it at its two ends."""
    dx, dy, steps, turn = (
        v[..., 1:] - v[..., :-1] for v in (curve.x, curve.y, curve.s, curve.theta)
    )
    leaving = 0.5 * steps * curve.curvature[..., :-1]
    # The scheme's end slopes fit an arc; a third of their mismatch makes them fit a cubic.
    skew = (2.0 * leaving + turn) / 3.0
    return curve.x[..., :-1], curve.y[..., :-1], dx, dy, leaving - skew, leaving + turn - skew


def _bulge(along: Any, leaving: Any, arriving: Any) -> tuple[Any, Any]:
    """Height over a chord of unit length, and slope, of the cubic with the given end slopes."""
    rest = 1.0 - along
    rise = along * rest * (leaving * rest - arriving * along)
    return rise, leaving * rest * (1.0 - 3.0 * along) + arriving * along * (3.0 * along - 2.0)


def _nearest_segment(points: Array, curve: Shape) -> Array:
    middles = [(0.5 * (axis[1:] + axis[:-1])).astype(jnp.float32) for axis in (curve.x, curve.y)]
    points = points.astype(jnp.float32)
    squared = (points[:, 0] - middles[0][:, None]) ** 2 + (points[:, 1] - middles[1][:, None]) ** 2
    # Positive floats sort like their bits, so a plain minimum does the work of a slow argmin.
    bits = lax.bitcast_convert_type(lax.stop_gradient(squared), jnp.int32)
    labels = jnp.arange(len(squared), dtype=jnp.int32)[:, None]
    index_bits = 2 ** (len(squared) - 1).bit_length() - 1  # as many as the last index needs
    return jnp.min((bits & ~index_bits) | labels, axis=0) & index_bits


def drawn(curve: Shape) -> tuple[Points, Points]:
    """The points (µm) and curvature (µm⁻¹) of one or many curves, filled in between the nodes."""
    along = np.linspace(0.0, 1.0, max(1, _DRAWN // (curve.s.shape[-1] - 1)), endpoint=False)
    x, y, dx, dy, leaving, arriving = (np.asarray(part)[..., None] for part in _segments(curve))
    rise, _ = _bulge(along, leaving, arriving)
    curvature = np.asarray(curve.curvature)
    inner = (
        x + along * dx - rise * dy,
        y + along * dy + rise * dx,
        curvature[..., :-1, None] + along * np.diff(curvature)[..., None],
    )
    x, y, curvature = (
        np.concatenate([part.reshape(*part.shape[:-2], -1), nodes[..., -1:]], axis=-1)
        for part, nodes in zip(inner, np.array([curve.x, curve.y, curvature]), strict=True)
    )
    return np.stack([x, y], axis=-1), curvature


class Placed(NamedTuple):
    """Several fibers in the input's axes, along the first axis of each array."""

    curves: Points  # µm
    curvature: Points  # µm⁻¹
    forces: dict[str, Points]  # position (µm) and components (µm⁻²)

    @classmethod
    def of(
        cls, curves: Shape, forces: dict[str, Points], poses: Points, axes: FiberAxes
    ) -> "Placed":
        """`poses` holds each fiber's pole (µm) and tilt (rad) in the trace's axes."""
        cos, sin = np.cos(poses[:, 2]), np.sin(poses[:, 2])
        turn = np.stack([cos, sin, -sin, cos], axis=1).reshape(-1, 2, 2)

        def position(points: Points) -> Points:
            return axes.to_input(points @ turn + poses[:, None, :2])

        def arrow(force: Points) -> Points:
            components = force[:, None, 2:] @ turn @ axes.axes
            return np.concatenate([position(force[:, None, :2]), components], axis=-1)[:, 0]

        points, curvature = drawn(curves)
        arrows = {label: arrow(np.asarray(force)) for label, force in forces.items()}
        return cls(position(points), curvature, arrows)

    def arrows(self) -> tuple[Arrow, ...]:
        """Each force's median over the fibers."""
        medians = {label: np.median(force, axis=0) for label, force in self.forces.items()}
        return tuple(Arrow(label, *force.tolist()) for label, force in medians.items())

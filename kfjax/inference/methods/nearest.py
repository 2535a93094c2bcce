"""The distances from a trace's points to many polylines of even steps, side by side."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

REACH = 12  # segments to either side of where a point is expected


def nearest_segments(
    points: Float[Array, "points 2"],
    expected: Int[Array, " points"],
    x: Float[Array, "nodes lines"],
    y: Float[Array, "nodes lines"],
    step: Array,
) -> tuple[Float[Array, "points lines"], Int[Array, "points lines"]]:
    """Each point's squared distance (µm²) to its nearest segment, and that segment's index.

    Only the segments within `REACH` of a point's `expected` node are tried. That is exact for a
    polyline that follows the points, and can only raise the distances of one that does not.
    Single precision halves the cost, and resolves a ten-millionth of the polyline's length.
    """
    columns = x[:-1], y[:-1], (x[1:] - x[:-1]) / step, (y[1:] - y[:-1]) / step
    table = [column.astype(jnp.float32) for column in columns]
    firsts = jnp.clip(expected - REACH, 0, len(x) - 1 - 2 * REACH)
    step, label_bits = step.astype(jnp.float32), np.uint32(2 ** (2 * REACH).bit_length() - 1)

    row = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)

    def search(item: tuple[Array, Array]) -> Array:
        point, first = item
        least = ~jnp.uint32(0)
        for label in range(2 * REACH):
            x, y, cos, sin = (row(column, first + label) for column in table)
            east, north = point[0] - x, point[1] - y
            along = east * cos + north * sin
            beyond = along - jnp.where(along < 0.0, 0.0, jnp.where(along > step, step, along))
            squared = beyond**2 + (north * cos - east * sin) ** 2
            # Positive floats sort like their bits, so a plain minimum does an argmin's work too.
            bits = lax.bitcast_convert_type(squared, jnp.uint32)
            least = jnp.minimum(least, (bits & ~label_bits) | np.uint32(label))
        return least

    least = lax.map(search, (points.astype(jnp.float32), firsts))
    indices = firsts[:, None] + (least & label_bits)
    return lax.bitcast_convert_type(least, jnp.float32), indices.astype(int)

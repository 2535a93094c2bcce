"""Loads that act between the ends of a rod. Forces are divided by EI, so they are in µm⁻²."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


class Force(NamedTuple):
    """A force (`f_x`, `f_y`), spread evenly over `width` µm about the arc length `s` (µm).

    A point force, of zero width, acts over the grid's shortest step. That keeps the curve
    differentiable in `s` and second order in the step, wherever `s` lies between the nodes.
    """

    s: ArrayLike
    f_x: ArrayLike
    f_y: ArrayLike
    width: ArrayLike = 0.0

    def share_passed(self, nodes: Float[Array, " nodes"]) -> Float[Array, " segments"]:
        """The share of the force that lies behind a point, averaged over each segment."""
        steps = jnp.diff(nodes)
        width = jnp.maximum(self.width, jnp.min(steps))
        reach = nodes - (self.s - 0.5 * width)
        inside = jnp.clip(reach, 0.0, width)
        return jnp.diff(inside * (reach - 0.5 * inside) / width) / steps


class NodeForce(NamedTuple):
    """A point force at the node with index `node`, for a grid that was built around it."""

    node: int
    f_x: ArrayLike
    f_y: ArrayLike

    def share_passed(self, nodes: Float[Array, " nodes"]) -> Float[Array, " segments"]:
        return (jnp.arange(len(nodes) - 1) >= self.node).astype(nodes.dtype)


class Springs(NamedTuple):
    """Hookean anchorage, `-k y dx` along y wherever x is past `x_start` (µm). `k` is in µm⁻⁴."""

    k: ArrayLike
    x_start: ArrayLike

    def pull(self, x: Array, y: Array, dx: Array, dy: Array) -> tuple[Array, Array]:
        """Force along y on the segment from (x, y) to (x + dx, y + dy).

        Returns:
            The whole force, and the mean over the segment of the part that is already passed.
        """
        covered = jnp.maximum(x + dx, self.x_start) - jnp.maximum(x, self.x_start)
        half_share = 0.5 * covered / jnp.where(dx == 0.0, 1.0, dx)
        centre = jnp.where(dx > 0.0, 1.0 - half_share, half_share)
        force = -jnp.abs(covered) * self.k * (y + centre * dy)
        return force, (1.0 - centre) * force


Load = Force | NodeForce | Springs

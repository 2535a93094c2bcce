"""A loaded rod, and the discrete balance that the integrator and the solver both obey."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from kfjax.mechanics.loads import Load, Springs


class Curve(NamedTuple):
    """A rod's state at its nodes, from the pole at the origin.

    Attributes:
        s: Arc length, µm.
        x: Position, µm.
        y: Position, µm.
        theta: Tangent angle, rad.
        moment: Bending moment over EI, µm⁻¹. It is the curvature where the stiffness is 1.
    """

    s: Float[Array, " nodes"]
    x: Float[Array, " nodes"]
    y: Float[Array, " nodes"]
    theta: Float[Array, " nodes"]
    moment: Float[Array, " nodes"]


class Rod(NamedTuple):
    """A rod's grid and what acts on it.

    Attributes:
        nodes: Increasing arc lengths from the pole, µm. The steps may differ.
        F_x: Force on the rod at the pole, over EI, µm⁻². Positive compresses.
        F_y: Its other component.
        M_p: Moment at the pole, over EI, µm⁻¹.
        loads: What acts between the ends.
        stiffness: The local rigidity as a multiple of EI: one number, or one for each node.
    """

    nodes: Float[Array, " nodes"]
    F_x: ArrayLike = 0.0
    F_y: ArrayLike = 0.0
    M_p: ArrayLike = 0.0
    loads: tuple[Load, ...] = ()
    stiffness: ArrayLike = 1.0

    @property
    def steps(self) -> Float[Array, " segments"]:
        return jnp.diff(self.nodes)

    @property
    def springs(self) -> list[Springs]:
        return [load for load in self.loads if isinstance(load, Springs)]

    def carried_force(self) -> tuple[Float[Array, " segments"], Float[Array, " segments"]]:
        """Mean over each segment of the forces behind it, springs aside (µm⁻²)."""
        f_x = jnp.full_like(self.steps, self.F_x)
        f_y = jnp.full_like(self.steps, self.F_y)
        for load in self.loads:
            if not isinstance(load, Springs):
                share = load.share_passed(self.nodes)
                f_x, f_y = f_x + share * load.f_x, f_y + share * load.f_y
        return f_x, f_y

    def spring_pull(self, x: Array, y: Array, dx: Array, dy: Array) -> tuple[Array, Array]:
        """`Springs.pull`, summed over the rod's springs."""
        whole = passed = jnp.zeros_like(dx)
        for springs in self.springs:
            force, mean = springs.pull(x, y, dx, dy)
            whole, passed = whole + force, passed + mean
        return whole, passed

    def half_turns(self) -> tuple[Float[Array, " segments"], Float[Array, " segments"]]:
        """How far a unit moment turns the tangent over each segment's first and second half."""
        stiffness = jnp.broadcast_to(self.stiffness, self.nodes.shape)
        return 0.5 * self.steps / stiffness[:-1], 0.5 * self.steps / stiffness[1:]


def moment_change(f_x: Array, f_y: Array, dx: Array, dy: Array) -> Array:
    """Growth of the bending moment along a segment (dx, dy) that carries the force (f_x, f_y)."""
    return f_x * dy - f_y * dx

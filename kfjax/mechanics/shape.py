"""The integrator's equations written for all segments at once, in the segments' angles."""

from functools import cached_property

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from kfjax.mechanics.rod import Curve, Rod, moment_change


class Shape:
    """A rod with a moment `M_k` (µm⁻¹) at its far end, laid along trial segment `angles` (rad).

    Where `imbalance()` is zero, `curve()` is what `integrate` gives from the same pole.
    """

    def __init__(self, rod: Rod, M_k: ArrayLike, angles: Float[Array, " segments"]) -> None:
        self.rod, self.M_k, self.angles = rod, M_k, angles
        self.dx, self.dy = rod.steps * jnp.cos(angles), rod.steps * jnp.sin(angles)
        self._first_half, self._second_half = rod.half_turns()
        self._hinge = 1.0 / (self._second_half[:-1] + self._first_half[1:])

    @cached_property
    def moments(self) -> Float[Array, " nodes"]:
        inner = -jnp.diff(self.angles) * self._hinge
        return jnp.concatenate([jnp.full(1, self.rod.M_p), inner, jnp.full(1, self.M_k)])

    @cached_property
    def positions(self) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
        return _running_sum(self.dx), _running_sum(self.dy)

    @cached_property
    def spring_pull(self) -> tuple[Float[Array, " segments"], Float[Array, " segments"]]:
        x, y = self.positions
        return self.rod.spring_pull(x[:-1], y[:-1], self.dx, self.dy)

    def point(self, node: int) -> tuple[Array, Array]:
        """The position of one node (µm); cheaper than `positions`."""
        return jnp.sum(self.dx[:node]), jnp.sum(self.dy[:node])

    def end(self) -> tuple[Array, Array]:
        return self.point(len(self.angles))

    def tangent(self, node: int) -> Array:
        """The tangent angle at a node other than the last (rad)."""
        return self.angles[node] + self._first_half[node] * self.moments[node]

    @cached_property
    def carried_force(self) -> tuple[Float[Array, " segments"], Float[Array, " segments"]]:
        """`Rod.carried_force`, with the springs."""
        f_x, f_y = self.rod.carried_force()
        if self.rod.springs:
            whole, passed = self.spring_pull
            f_y = f_y + _running_sum(whole)[:-1] + passed
        return f_x, f_y

    def imbalance(self) -> Float[Array, " segments"]:
        """The moment that each segment lacks for equilibrium (µm⁻¹)."""
        return jnp.diff(self.moments) - moment_change(*self.carried_force, self.dx, self.dy)

    def imbalance_bands(self) -> tuple[Array, Array]:
        """The diagonal and side band of d(imbalance)/d(angles): all of it, without springs."""
        before, after = jnp.pad(self._hinge, (1, 0)), jnp.pad(self._hinge, (0, 1))
        turning = moment_change(*self.carried_force, -self.dy, self.dx)
        return before + after - turning, -self._hinge

    def imbalance_matrix(self) -> Float[Array, "segments segments"]:
        """d(imbalance)/d(angles). A turning segment moves all springs beyond it, which fills it."""
        x, y = self.positions
        _, respond = jax.linearize(self.rod.spring_pull, x[:-1], y[:-1], self.dx, self.dy)
        one, zero = jnp.ones_like(self.dx), jnp.zeros_like(self.dx)
        earlier = jnp.tri(len(one), k=-1)
        whole, passed = (
            earlier * (jnp.outer(by_y, self.dx) - jnp.outer(by_x, self.dy)) + jnp.diag(by_turning)
            for by_x, by_y, by_turning in zip(
                respond(one, zero, zero, zero),
                respond(zero, one, zero, zero),
                respond(zero, zero, -self.dy, self.dx),
                strict=True,
            )
        )
        lever = moment_change(zero, one, self.dx, self.dy)
        diagonal, band = self.imbalance_bands()
        bands = jnp.diag(diagonal) + jnp.diag(band, 1) + jnp.diag(band, -1)
        return bands - lever[:, None] * (earlier @ whole + passed)

    def curve(self) -> Curve:
        last = self.angles[-1:] - self._second_half[-1] * self.M_k
        theta = jnp.concatenate([self.angles + self._first_half * self.moments[:-1], last])
        return Curve(self.rod.nodes, *self.positions, theta, self.moments)


def _running_sum(values: Array) -> Array:
    return jnp.pad(jnp.cumsum(values), (1, 0))

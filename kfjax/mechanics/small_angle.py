"""Closed forms for a nearly straight fiber under end loads: the paper's appendix A.

They solve `y'' + F_x y = -M_p (1 - x/L) - M_k x/L` with both ends on the axis. One expression
serves compression and tension, and it is smooth through `F_x = 0` in value and in gradient.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

_SERIES_TERMS = 9  # exact to rounding where |F_x| L² < 1
_BISECTIONS = 20


def buckling_force(L: ArrayLike) -> Array:
    """The axial force over EI (µm⁻²) that holds a sine arch of chord `L` (µm) with no moment."""
    return (jnp.pi / jnp.asarray(L)) ** 2


def deflection(
    x: ArrayLike, L: ArrayLike, F_x: ArrayLike = 0.0, M_p: ArrayLike = 0.0, M_k: ArrayLike = 0.0
) -> Array:
    """The height (µm) at `x` (µm) along a chord `L`, for loads over EI (µm⁻² and µm⁻¹).

    It grows without bound as `F_x` nears `buckling_force(L)`, where the shape is a sine.
    """
    along, load = jnp.asarray(x) / L, jnp.asarray(F_x) * L**2
    return L**2 * (M_p * _unit_arch(1.0 - along, load) + M_k * _unit_arch(along, load))


@jnp.vectorize
def trade_off(F_x: ArrayLike, L: ArrayLike, height: ArrayLike) -> tuple[Array, Array]:
    """The pole moment (µm⁻¹) that gives a peak `height` (µm) under `F_x`, and the peak's x (µm).

    `M_k` is zero. `F_x` runs from any tension up to `buckling_force(L)`. Arguments broadcast.
    """
    load = jnp.asarray(F_x) * L**2
    # The logarithm stays finite at buckling, where the arch's size does not.
    slope = jax.grad(lambda along: jnp.log(jnp.abs(_unit_arch(along, load))))

    def halve(index: Array, along: Array) -> Array:
        return along + jnp.sign(slope(along)) * 0.25 * 0.5**index

    along = lax.stop_gradient(lax.fori_loop(0, _BISECTIONS, halve, jnp.asarray(0.5)))
    value, change = jax.value_and_grad(slope)(along)
    along = along - value / change  # Newton's step also carries the derivatives
    return jnp.divide(height, L**2 * _unit_arch(along, load)), L * (1.0 - along)


def _unit_arch(along: Array, load: Array) -> Array:
    """The shape of a unit chord under the axial force `load` and a unit moment at `along = 1`."""
    is_small = jnp.abs(load) < 1.0
    # Each branch sees only loads that are safe for it, or its NaN would reach the gradient.
    small, large = jnp.where(is_small, load, 0.0), jnp.where(is_small, 1.0, load)
    whole = _sine_remainder(small)
    series = (along * whole - along**3 * _sine_remainder(small * along**2)) / (1.0 - small * whole)
    k = jnp.sqrt(jnp.abs(large))
    compressed = jnp.sin(k * along) / jnp.sin(k)
    taut = jnp.exp(k * (along - 1.0)) * jnp.expm1(-2.0 * k * along) / jnp.expm1(-2.0 * k)
    closed = (jnp.where(large > 0.0, compressed, taut) - along) / large
    return jnp.where(is_small, series, closed)


def _sine_remainder(z: Array) -> Array:
    """(k - sin k) / k³ as a power series in z = k²."""
    total = jnp.zeros_like(z)
    for term in reversed(range(_SERIES_TERMS)):
        total = 1.0 / math.factorial(2 * term + 3) - z * total
    return total

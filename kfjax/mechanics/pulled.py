"""The shape of a pulled fiber under given loads, found by raising them from a straight rod."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from kfjax.errors import InputError
from kfjax.mechanics.equilibrium import Equilibrium, solve
from kfjax.mechanics.loads import Force, Springs
from kfjax.mechanics.rod import Curve, Rod
from kfjax.mechanics.shape import Shape

_SEGMENTS = 200
_LARGEST_TURN = 0.3  # rad between two loads; more could be a leap to another branch
_SMALLEST_RISE = 1e-4
_NEWTON_STEPS = 10


class Pulled(NamedTuple):
    """An equilibrium in the fiber's own axes. It means nothing unless `converged`.

    Attributes:
        curvature: At the curve's nodes, µm⁻¹; positive on the arch.
        s_ext: The arc length at the needle's centre, µm.
        x_ext: Its x, µm.
        spring_force: The springs' whole pull along -y, over EI, µm⁻².
    """

    curve: Curve
    curvature: Array
    s_ext: float
    x_ext: float
    spring_force: float
    converged: bool

    @property
    def points_um(self) -> np.ndarray:
        return np.column_stack([self.curve.x, self.curve.y])

    @property
    def dip_from_kinetochore_um(self) -> float:
        """The arc length from the kinetochore to the most negative curvature past the needle."""
        curvature = np.where(self.curve.s > self.s_ext, self.curvature, np.inf)
        lowest = int(np.argmin(curvature))
        has_dip = self.converged and curvature[lowest] < -1e-9
        return float(self.curve.s[-1] - self.curve.s[lowest]) if has_dip else math.nan


class _Setup(NamedTuple):
    nodes: ArrayLike
    stiffness: ArrayLike
    F_ext: float
    needle_from_kinetochore: float
    width: float
    is_normal: bool
    F_x: float
    k_anchor: float
    sigma_anchor: float
    is_clamped: bool
    theta_k: float


def pull(
    F_ext: float,
    needle_from_kinetochore_um: float,
    *,
    length_um: float = 10.0,
    width_um: float = 0.0,
    normal: bool = False,
    F_x: float = 0.0,
    k_anchor: float = 0.0,
    sigma_anchor: float = 0.0,
    theta_k: float | None = None,
    stiffness: Callable[[np.ndarray], ArrayLike] | None = None,
) -> Pulled:
    """Pull on a fiber whose pole is hinged and whose kinetochore slides along the x-axis.

    It sets float64 itself and returns NumPy values. One compilation serves all arguments.

    Args:
        F_ext: The needle's whole force over EI, µm⁻².
        needle_from_kinetochore_um: How far the needle's centre is from the kinetochore, along x.
        length_um: The contour length.
        width_um: The arc length over which the needle's force is spread evenly.
        normal: Direct that force along the fiber's normal at its centre, instead of along +y.
        F_x: The axial force at the pole over EI, µm⁻². Negative is tension.
        k_anchor: The springs' constant over EI, µm⁻⁴.
        sigma_anchor: How far the springs reach from the kinetochore along x, µm.
        theta_k: Hold the tangent at the kinetochore at this angle (rad). Left out, it is hinged.
        stiffness: The local rigidity as a multiple of EI, from an array of arc lengths to the
            kinetochore (µm).
    """
    nodes = np.linspace(0.0, length_um, _SEGMENTS + 1)
    rigidity = np.ones_like(nodes) * (1.0 if stiffness is None else stiffness(nodes[::-1]))
    setup = _Setup(
        nodes,
        rigidity,
        float(F_ext),
        float(needle_from_kinetochore_um),
        float(width_um),
        bool(normal),
        float(F_x),
        float(k_anchor),
        float(sigma_anchor),
        theta_k is not None,
        float(theta_k or 0.0),
    )
    _check(setup, length_um)
    angles = np.zeros(_SEGMENTS)
    unknowns = np.array([0.0, 0.0, length_um, length_um - needle_from_kinetochore_um, 0.0])
    share, rise = 0.0, 0.125
    with jax.enable_x64(True):
        while share < 1.0 and rise > _SMALLEST_RISE:
            target = min(1.0, share + rise)
            found, pulled = jax.device_get(_settle(setup, target, angles, unknowns))
            if pulled.converged and np.abs(found.angles - angles).max() < _LARGEST_TURN:
                angles, unknowns, share, rise = found.angles, found.unknowns, target, 1.5 * rise
            else:
                rise = 0.5 * (target - share)
    curve, curvature, s_ext, x_ext, spring_force, _ = pulled
    return Pulled(curve, curvature, float(s_ext), float(x_ext), float(spring_force), share == 1.0)


def _check(setup: _Setup, length: float) -> None:
    if not all(np.isfinite(value).all() for value in setup):
        raise InputError("A load, a length or the stiffness is not finite. Give finite numbers.")
    if min(setup.width, setup.k_anchor, setup.sigma_anchor) < 0 or np.min(setup.stiffness) <= 0:
        raise InputError(
            "Give a positive stiffness, and zero or more for width_um, k_anchor and sigma_anchor."
        )
    if not 0.5 * setup.width < setup.needle_from_kinetochore < length - 0.5 * setup.width:
        raise InputError(f"The needle is off the fiber. Place all of it within {length:g} µm.")


@jax.jit
def _settle(
    setup: _Setup, share: float, angles: Array, unknowns: Array
) -> tuple[Equilibrium, Pulled]:
    """Solve under a `share` of the loads. The springs keep their full strength."""

    def build(unknowns: list[Array]) -> tuple[Rod, Array]:
        F_y, M_k, chord, s_ext, tilt = unknowns
        force = share * setup.F_ext
        needle = Force(s_ext, -force * jnp.sin(tilt), force * jnp.cos(tilt), setup.width)
        springs = Springs(setup.k_anchor, jnp.maximum(chord - setup.sigma_anchor, 0.0))
        nodes = jnp.asarray(setup.nodes)
        return Rod(nodes, share * setup.F_x, F_y, 0.0, (needle, springs), setup.stiffness), M_k

    def conditions(shape: Shape, unknowns: list[Array]) -> Array:
        _, M_k, chord, s_ext, tilt = unknowns
        curve = shape.curve()
        unmet = [
            curve.y[-1],
            jnp.where(setup.is_clamped, curve.theta[-1] - share * setup.theta_k, M_k),
            curve.x[-1] - chord,
            jnp.interp(s_ext, curve.s, curve.x) - (chord - setup.needle_from_kinetochore),
            tilt - setup.is_normal * jnp.interp(s_ext, curve.s, curve.theta),
        ]
        return jnp.stack(unmet)

    found = solve(build, conditions, angles, unknowns, max_steps=_NEWTON_STEPS)
    shape = Shape(*build(list(found.unknowns)), found.angles)
    curve, (_, _, chord, s_ext, _) = shape.curve(), found.unknowns
    is_on_fiber = (0.5 * setup.width <= s_ext) & (s_ext <= curve.s[-1] - 0.5 * setup.width)
    values = (s_ext, chord - setup.needle_from_kinetochore, -jnp.sum(shape.spring_pull[0]))
    curvature = curve.moment / setup.stiffness
    return found, Pulled._make((curve, curvature, *values, found.converged & is_on_fiber))

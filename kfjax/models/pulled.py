"""A pulled fiber under given loads, and what moves its curvature minimum off the kinetochore."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike

from kfjax.errors import InputError
from kfjax.mechanics.integrator import Curve, Shape
from kfjax.models.continuation import raise_loads
from kfjax.models.conventions import COMPOSED
from kfjax.models.landmarks import Landmarks
from kfjax.models.loads import Force, Springs, Values
from kfjax.models.model import Inputs, Layout
from kfjax.models.priors import FLAT, PriorArrays

_SEGMENTS = 200
_STIFFEST = 100.0
_RATIO_PRECISION = 1.005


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


class _ForceByDistance(Force):
    """A force that is placed by its `distance` from the far end along x (µm)."""

    name: Literal["ext"] = "ext"

    def measured(self, values: Values, shape: Shape) -> Values:
        return {"distance": values["L"] - self.at_centre(values, shape, shape.x)}

    def guess(self, values: Values, shape: Shape, landmarks: Landmarks) -> Values:
        return super().guess(values, shape, landmarks) | {"s_ext": values["L"] - values["distance"]}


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

    It sets float64 itself and returns NumPy values.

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
    nodes, distance = np.linspace(0.0, length_um, _SEGMENTS + 1), needle_from_kinetochore_um
    rigidity = np.ones_like(nodes) * (1.0 if stiffness is None else stiffness(nodes[::-1]))
    raised = {"F_ext": F_ext, "F_x": F_x, "M_k" if theta_k is None else "theta_k": theta_k or 0.0}
    held = {"length": length_um, "distance": distance, "M_p": 0.0}
    held |= {"k_anchor": k_anchor, "sigma_anchor": sigma_anchor}
    if not np.isfinite([width_um, *raised.values(), *held.values(), *rigidity]).all():
        raise InputError("A load, a length or the stiffness is not finite. Give finite numbers.")
    if min(width_um, k_anchor, sigma_anchor) < 0 or rigidity.min() <= 0:
        raise InputError(
            "Give a positive stiffness, and zero or more for width_um, k_anchor and sigma_anchor."
        )
    if not 0.5 * width_um < distance < length_um - 0.5 * width_um:
        raise InputError(f"The needle is off the fiber. Place all of it within {length_um:g} µm.")

    needle = _ForceByDistance(direction=None if normal else 0.5 * math.pi)
    layout = Layout(
        (needle, Springs()), (), (*raised, *held), replace(COMPOSED, segments=_SEGMENTS)
    )
    # Given as constants, the width and the stiffness need no compilation of their own.
    settings = {"width_ext": width_um, "stiffness": np.stack([nodes / length_um, rigidity])}
    priors, limits = PriorArrays.of([]), PriorArrays.of([FLAT] * len(layout.results))
    straight = Landmarks(chord=length_um, slack=1e-12)
    inputs = Inputs(straight, np.zeros(0), needle.constants() | settings, priors, limits)
    fiber = raise_loads(layout, inputs, lambda t: held | {n: t * v for n, v in raised.items()})
    s_ext, (s, x, y, theta, curvature) = float(fiber.values["s_ext"]), fiber.curve
    return Pulled(
        curve=Curve(s, x, y, theta, moment=curvature * rigidity),
        curvature=curvature,
        s_ext=s_ext,
        x_ext=float(fiber.values["L"] - distance),
        spring_force=-float(fiber.forces["anchorage"][3]),
        converged=bool(fiber.valid and 0.5 * width_um <= s_ext <= length_um - 0.5 * width_um),
    )


def anchorage_sweep(
    sigmas_um: Sequence[float],
    needles_from_kinetochore_um: Sequence[float],
    *,
    F_ext: float = 1.0,
    total_k: float = 10.0,
    length_um: float = 10.0,
) -> np.ndarray:
    """The curvature minimum's distance from the kinetochore (µm), of shape (sigmas, needles).

    The needle pulls along +y with `F_ext` (µm⁻²), and `k_anchor * sigma_anchor` is held at
    `total_k` (µm⁻³). An entry is NaN where there is no dip or no equilibrium.
    """
    if not all(sigma > 0 for sigma in sigmas_um):
        raise InputError("An anchorage length is not positive. Give lengths above 0 µm.")

    def dip(sigma: float, needle: float) -> float:
        fiber = pull(
            F_ext, needle, length_um=length_um, k_anchor=total_k / sigma, sigma_anchor=sigma
        )
        return fiber.dip_from_kinetochore_um

    return np.array([[dip(s, needle) for needle in needles_from_kinetochore_um] for s in sigmas_um])


def stiffening_needed(
    dip_from_kinetochore_um: float,
    needle_from_kinetochore_um: float,
    *,
    F_ext: float = 1.0,
    theta_k: float = 0.0,
    length_um: float = 10.0,
) -> float:
    """How many times stiffer the kinetochore end must be to move the curvature minimum off it.

    The kinetochore is clamped at `theta_k` (rad), there are no springs, and the last
    `dip_from_kinetochore_um` of the fiber are stiffened evenly. The result is the least ratio that
    puts the minimum at the edge of that part, or NaN if 100 times is not enough.
    """
    if not 0 < dip_from_kinetochore_um < length_um:
        raise InputError(f"The minimum must lie on the fiber. Give 0 to {length_um:g} µm.")

    def has_moved(ratio: float) -> bool:
        fiber = pull(
            F_ext,
            needle_from_kinetochore_um,
            length_um=length_um,
            theta_k=theta_k,
            stiffness=lambda arcs: np.where(arcs < dip_from_kinetochore_um, ratio, 1.0),
        )
        return fiber.dip_from_kinetochore_um >= dip_from_kinetochore_um - 1e-9

    low, high = 1.0, 2.0
    while not has_moved(high):
        if high == _STIFFEST:
            return math.nan
        low, high = high, min(2.0 * high, _STIFFEST)
    while high > _RATIO_PRECISION * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if has_moved(middle) else (middle, high)
    return high

"""What puts a pulled fiber's curvature minimum away from the kinetochore: springs or stiffness."""

import math
from collections.abc import Sequence

import numpy as np

from kfjax.errors import InputError
from kfjax.mechanics.pulled import pull

_STIFFEST = 100.0
_RATIO_PRECISION = 1.005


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
    puts the minimum at the edge of that stretch, or NaN if 100 times is not enough.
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

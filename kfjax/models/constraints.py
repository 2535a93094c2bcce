"""The constraints of the paper's appendix D, as margins that are negative where one is broken.

The needle's force lies along the normal by construction (constraint 2), and its size and place
are bounded parameters. What is left is stated here, for every method.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from kfjax.mechanics.loads import NodeForce
from kfjax.mechanics.rod import Curve, Rod
from kfjax.models.catalog import FORCE_BOUND, Model
from kfjax.models.landmarks import NEEDLE_REACH_UM, Landmarks
from kfjax.models.layout import Values, contour_length

# A pinned elastica first touches itself when its tangent has swept 261°.
_LARGEST_SWEEP = 1.25 * jnp.pi


class Margin(NamedTuple):
    """How far a constraint is from being broken, in units of a small, harmless excess.

    `built_in` marks one that the parameters' own bounds keep, so that it needs no penalty.
    """

    room: Array
    built_in: bool = False


def margins(
    model: Model, landmarks: Landmarks, values: Values, rod: Rod, curve: Curve
) -> dict[str, Margin]:
    """Each constraint's margin, by the statement that should hold."""
    sweep = jnp.max(curve.theta) - jnp.min(curve.theta)
    result = {"the curve has no loop": Margin((_LARGEST_SWEEP - sweep) / 0.05)}
    if "needle" in model.parts:
        result |= _needle_margins(model, landmarks, values, rod)
    else:  # as a fiber straightens, the tension that keeps it so grows without limit
        room = jnp.log(FORCE_BOUND / jnp.maximum(-values["F_x"], 1e-3))
        result[f"the tension is below {FORCE_BOUND:g} /µm²"] = Margin(room / 0.2)
    if "lambda_c" in dict(model.fixed):
        room = contour_length(values) - values["s_ext"] - values["lambda_c"]
        result["the crosslink lies between needle and kinetochore"] = Margin(room / 0.02)
    for name, prior in (*model.released, *model.weighted):
        lower, upper = prior.bounds
        spread = min(prior.scale or jnp.inf, upper - lower, 1.0)
        room = jnp.minimum(jnp.minimum(values[name] - lower, upper - values[name]), 10.0 * spread)
        result[f"{name} lies within its bounds"] = Margin(room / (0.01 * spread))
    return result


def _needle_margins(
    model: Model, landmarks: Landmarks, values: Values, rod: Rod
) -> dict[str, Margin]:
    # Given the balance of forces along x, constraint 4 fails just when both ends are compressed.
    far_end = rod.F_x + sum(load.f_x for load in rod.loads if isinstance(load, NodeForce))
    tension = -jnp.minimum(rod.F_x, far_end)
    buckling_load = (jnp.pi / contour_length(values)) ** 2
    result = {
        "the needle pulls outward": Margin(jnp.cos(values["needle_angle"]) / 0.02),
        "the end that the needle pulls away from is under tension": Margin(
            tension / (0.1 * buckling_load)
        ),
    }
    if "needle_place" in model.free_names:
        room = NEEDLE_REACH_UM - jnp.abs(values["x_ext"] - landmarks.peak_x)
        result[f"the needle is within {NEEDLE_REACH_UM} µm of the peak"] = Margin(room / 0.02, True)
    return result

"""From a model's numbers to a loaded rod, and the conditions that pin it down.

Besides the reported parameters, the numbers are `L` (the chord, µm), `slack` (contour length over
chord, minus 1), `needle_place` (0 to 1 across the stretch where the needle may act),
`needle_share` (its arc length over the contour length), `needle_angle` (the tangent there, rad),
`crosslink_place` (0 at the kinetochore, 1 at the needle) and `drive` (see `drive_scale`).
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from kfjax.mechanics.loads import Load, NodeForce, Springs
from kfjax.mechanics.rod import Rod
from kfjax.mechanics.shape import Shape
from kfjax.models.catalog import Model
from kfjax.models.landmarks import NEEDLE_REACH_UM, Landmarks

Values = dict[str, Any]

NEEDLE_NODE = 18
_CROSSLINK_NODE = 36
_JUNCTION_NODE = 30
_SEGMENTS_LOADED = 48
_SEGMENTS_BARE = 32
YIELD_ANGLE = 0.4  # rad
_LEVER_UM = 1.0
_INSIDE_REACH = NEEDLE_REACH_UM - 1e-6  # so that rounding never puts the needle outside


def unknown_names(model: Model) -> tuple[str, ...]:
    """The numbers that the equilibrium decides."""
    needle = ("needle_angle", "needle_share") if "needle" in model.parts else ()
    crosslink = ("log_F_c",) if "drive" in model.free_names else ()
    return ("F_x", "F_y", *needle, *crosslink, *(name for name, _ in model.released))


def state_size(model: Model) -> int:
    """The number of segment angles and unknowns together."""
    segments = _SEGMENTS_LOADED if model.parts else _SEGMENTS_BARE
    return segments + len(unknown_names(model))


def contour_length(values: Values) -> Array:
    return values["L"] * (1.0 + values["slack"])


def grid_shares(model: Model, values: Values) -> Array:
    """The nodes, as shares of the contour length.

    A taut fiber bends within a short distance of each point force and of its ends. So a node
    follows each point force, and the steps shrink toward these nodes and toward the ends.
    """
    if not model.parts:
        return jnp.asarray(np.linspace(0.0, 1.0, _SEGMENTS_BARE + 1))
    knots: dict[int, Any] = {0: 0.0}
    if "needle" in model.parts:
        knots[NEEDLE_NODE] = values["needle_share"]
    if "crosslink" in model.parts:
        knots[_CROSSLINK_NODE] = 1.0 - values["lambda_c"] / contour_length(values)
    if "junction" in model.parts:
        knots[_JUNCTION_NODE] = values["junction_share"]
    knots[_SEGMENTS_LOADED] = 1.0
    shares = jnp.zeros(_SEGMENTS_LOADED + 1)
    for first, last in pairwise(knots):
        ramp = np.pad(_graded(last - first), (first, _SEGMENTS_LOADED - last), mode="edge")
        shares += (knots[last] - knots[first]) * ramp
    return shares


def _graded(segments: int) -> np.ndarray:
    even = np.linspace(0.0, 1.0, segments + 1)
    return even - 0.55 * np.sin(2.0 * np.pi * even) / (2.0 * np.pi)


def placed(model: Model, landmarks: Landmarks, values: Values) -> Values:
    """The values, with the parameters that follow from them directly."""
    values, length = dict(values), contour_length(values)
    if "needle" in model.parts:
        values["s_ext"] = values["needle_share"] * length
    if "crosslink_place" in values:
        values["lambda_c"] = values["crosslink_place"] * (length - values["s_ext"])
    if "log_F_c" in values:
        values["F_c"] = jnp.exp(values["log_F_c"])
    if "junction" in model.parts:
        values["F_jx"] = -values["F_x"] - values["F_k"]
        values["junction_share"] = landmarks.junction_share
    return values


def drive_scale(values: Values) -> Array:
    """The force (µm⁻²) in `F_c = drive * drive_scale * exp(-end angle / YIELD_ANGLE)`.

    Tying F_c to the needle's force and to its own lever straightens the posterior's ridges.
    """
    length = contour_length(values)
    lever = values["lambda_c"] * (1.0 - values["lambda_c"] / (length - values["s_ext"]))
    return (values["F_ext"] + (jnp.pi / length) ** 2) * _LEVER_UM / lever


_LOADS: dict[str, Callable[[Values], Load]] = {
    "needle": lambda v: NodeForce(
        NEEDLE_NODE,
        -v["F_ext"] * jnp.sin(v["needle_angle"]),
        v["F_ext"] * jnp.cos(v["needle_angle"]),
    ),
    "crosslink": lambda v: NodeForce(_CROSSLINK_NODE, 0.0, -v["F_c"]),
    "springs": lambda v: Springs(v["k_anchor"], jnp.maximum(v["L"] - v["sigma_anchor"], 0.0)),
    "junction": lambda v: NodeForce(_JUNCTION_NODE, v["F_jx"], v["F_jy"]),
}


def rod_of(model: Model, values: Values) -> Rod:
    """The rod for `placed` values, with one load for each of the model's parts."""
    nodes = contour_length(values) * grid_shares(model, values)
    loads = tuple(_LOADS[part](values) for part in model.parts)
    return Rod(nodes, values["F_x"], values["F_y"], values["M_p"], loads)


def measured(model: Model, values: Values, shape: Shape) -> Values:
    """The values, with the parameters that are read off the shape."""
    values = values | {"theta_0": shape.tangent(0)}
    if "needle" in model.parts:
        values["x_ext"] = shape.point(NEEDLE_NODE)[0]
    return values


def needle_edges_x(landmarks: Landmarks) -> Array:
    return landmarks.peak_x + np.array([-_INSIDE_REACH, _INSIDE_REACH])


def conditions(
    model: Model, landmarks: Landmarks, given: Values, values: Values, shape: Shape
) -> list[Array]:
    """One number for each unknown, all zero when the `measured` values are the `given` ones."""
    x_end, y_end = shape.end()
    unmet = [x_end - values["L"], y_end]
    if "needle" in model.parts:
        unmet.append(values["needle_angle"] - shape.tangent(NEEDLE_NODE))
        unmet.append(_needle_offset(landmarks, given, values))
    if "drive" in given:
        driven = jnp.log(given["drive"] * drive_scale(values)) - shape.angles[-1] / YIELD_ANGLE
        unmet.append(values["log_F_c"] - driven)
    return unmet + [values[name] - given[name] for name in model.matched]


def _needle_offset(landmarks: Landmarks, given: Values, values: Values) -> Array:
    for name in ("x_ext", "s_ext"):
        if name in given:
            return values[name] - given[name]
    past_edge = jnp.where(
        landmarks.edge_is_x > 0,
        values["x_ext"] - needle_edges_x(landmarks),
        values["s_ext"] - landmarks.edge_share * contour_length(values),
    )
    return (1.0 - values["needle_place"]) * past_edge[0] + values["needle_place"] * past_edge[1]

"""A first guess of a model's equilibrium, from its numbers alone."""

import jax.numpy as jnp
from jaxtyping import Array

from kfjax.models.catalog import Model
from kfjax.models.landmarks import Landmarks
from kfjax.models.layout import (
    YIELD_ANGLE,
    Values,
    contour_length,
    drive_scale,
    grid_shares,
    needle_edges_x,
    placed,
    unknown_names,
)


def first_guess(model: Model, landmarks: Landmarks, values: Values) -> Array:
    """Segment angles followed by the unknowns. The fiber bulges toward +y."""
    typical = {name: float(prior.quantile(0.5)) for name, prior in model.released}
    if "slack" in typical:
        typical["slack"] = landmarks.slack
    values = typical | values
    angles, unknowns = (_tent if "needle" in model.parts else _arch)(model, landmarks, values)
    unknowns = typical | unknowns | {name: values[name] for name in model.matched}
    return jnp.concatenate([angles, jnp.stack([unknowns[n] for n in unknown_names(model)])])


def _middles(model: Model, landmarks: Landmarks, values: Values) -> Array:
    shares = grid_shares(model, placed(model, landmarks, values))
    return 0.5 * (shares[1:] + shares[:-1])


def _arch(model: Model, landmarks: Landmarks, values: Values) -> tuple[Array, Values]:
    """The first buckling mode, with the thrust that the end moments leave to be supplied."""
    length = contour_length(values)
    slope = 2.0 * jnp.sqrt(1.0 - values["L"] / length)
    thrust = (jnp.pi / length) ** 2 - 2.0 * (values["M_p"] + values["M_k"]) / (slope * length)
    forces = {"F_x": thrust, "F_y": (values["M_p"] - values["M_k"]) / values["L"]}
    return slope * jnp.cos(jnp.pi * _middles(model, landmarks, values | forces)), forces


def _tent(model: Model, landmarks: Landmarks, values: Values) -> tuple[Array, Values]:
    """A string drawn into a triangle, with its corner rounded over the bend length."""
    length, chord = contour_length(values), values["L"]
    # The apex lies on the ellipse with foci at the two ends.
    widest = 0.45 * chord / length
    share = jnp.clip(_needle_share(landmarks, values), 0.5 - widest, 0.5 + widest)
    sides = length * jnp.stack([share, 1.0 - share])
    rise, fall = jnp.arccos((chord**2 + sides**2 - sides[::-1] ** 2) / (2.0 * chord * sides))
    half_turn, tilt = 0.5 * (rise + fall), 0.5 * (rise - fall)
    tension = 0.5 * values["F_ext"] / jnp.sin(half_turn)
    sharpness = 0.8 * jnp.sqrt(tension * length**2 + 16.0)
    unknowns = {
        "F_x": -tension * jnp.cos(rise),
        "F_y": -tension * jnp.sin(rise),
        "needle_angle": tilt,
        "needle_share": share,
    }
    if "drive" in values:
        # On a string the end turns by F_c / tension, which eases the drive; log1p nearly solves it.
        scale = drive_scale(placed(model, landmarks, values | unknowns))
        yielding = YIELD_ANGLE * (tension + (jnp.pi / length) ** 2)
        unyielded = values["drive"] * scale * jnp.exp(fall / YIELD_ANGLE)
        unknowns["log_F_c"] = jnp.log(0.8 * yielding * jnp.log1p(unyielded / yielding))
    offsets = _middles(model, landmarks, values | unknowns) - share
    return tilt - half_turn * (1.0 + 1.5 / sharpness) * jnp.tanh(sharpness * offsets), unknowns


def _needle_share(landmarks: Landmarks, values: Values) -> Array:
    length, chord = contour_length(values), values["L"]

    def share_at(x: Array | float) -> Array:
        return 0.5 + chord * (x - 0.5 * chord) / length**2

    if "x_ext" in values:
        return share_at(values["x_ext"])
    if "s_ext" in values:
        return values["s_ext"] / length
    by_x = share_at(needle_edges_x(landmarks))
    edges = jnp.where(landmarks.edge_is_x > 0, by_x, landmarks.edge_share)
    return edges[0] + values["needle_place"] * (edges[1] - edges[0])

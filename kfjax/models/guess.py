"""A first guess of a model's equilibrium, from its numbers alone."""

import jax.numpy as jnp
import numpy as np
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

_MODES = 12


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
    """Buckling modes, under the thrust at which the end moments would use up the slack."""
    length, M_p, M_k = contour_length(values), values["M_p"], values["M_k"]
    shortening = 1.0 - values["L"] / length
    # How far the thrust is below buckling: if the first mode takes the slack, or if the ends do.
    by_arch = (M_p + M_k) / (length * jnp.sqrt(shortening))
    by_ends = ((M_p**2 + M_k**2) / (4.0 * shortening * length)) ** (2.0 / 3.0)
    below = jnp.where(by_arch > 0.0, jnp.maximum(by_arch, by_ends), by_arch)
    orders, buckling = np.arange(2, _MODES + 1), (jnp.pi / length) ** 2
    stiffness = (orders**2 - 1) * buckling + jnp.maximum(below, 0.0)
    higher = 2.0 * (M_p - (-1.0) ** orders * M_k) / (length * stiffness)
    first = jnp.sqrt(jnp.maximum(4.0 * shortening - jnp.sum(higher**2), 0.1 * shortening))
    forces = {"F_x": buckling - below, "F_y": (M_p - M_k) / values["L"]}
    phases = jnp.pi * _middles(model, landmarks, values | forces)
    return first * jnp.cos(phases) + jnp.cos(phases[:, None] * orders[None]) @ higher, forces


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

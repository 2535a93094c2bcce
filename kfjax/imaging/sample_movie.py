"""A small movie of a needle pull that needs no solver, and the staging of any simulated one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt16

from kfjax.imaging.rendering import MARGIN_UM, render_movie
from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.polyline import normals
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Plane, Points, Trace
from kfjax.traces.tracing import click_along

INTERVAL_S = 5.0
_NEEDLE_RADIUS_UM, _NEEDLE_AWAY_UM = 0.5, 1.8
_DRIFT_UM, _TURN = 0.5, 0.08  # standard deviations over a movie; the second in rad

SAMPLE_LENGTH_UM, SAMPLE_NEEDLE_UM = 9.0, 4.5
SAMPLE_FORCES = (0.0, 0.0, 0.5, 1.0, 1.5, 1.5, 1.5, 1.5, 0.0, 0.0)  # F_ext over EI, in µm⁻²
# For each force, the equilibrium's angle (rad) at even steps from the pole toward the needle, which
# is at the middle. The other half is its mirror image.
_ANGLES = {
    0.0: (0.3664, 0.3619, 0.3486, 0.3267, 0.2967, 0.2595, 0.2158, 0.1667, 0.1135, 0.0575),
    0.5: (0.4609, 0.4588, 0.4524, 0.4409, 0.4231, 0.3972, 0.3603, 0.3087, 0.2368, 0.1373),
    1.0: (0.5437, 0.5423, 0.5379, 0.5296, 0.5159, 0.4940, 0.4597, 0.4064, 0.3238, 0.1962),
    1.5: (0.6159, 0.6149, 0.6116, 0.6051, 0.5936, 0.5742, 0.5417, 0.4874, 0.3971, 0.2472),
}


class SampleMovie(NamedTuple):
    """The second channel shows the needle, and the trace lies in the first frame."""

    pixels: UInt16[np.ndarray, "frame channel y x"]
    pixel_um: float
    interval_s: float
    trace: Trace


def sample_movie(seed: int = 0) -> SampleMovie:
    """Ten frames in which a needle pulls with up to 600 pN, at an EI of 400 pN·µm²."""
    rng, pixel_um = np.random.default_rng(seed), 0.105
    curves = [sample_curve(force) for force in SAMPLE_FORCES]
    places, is_pressing = [SAMPLE_NEEDLE_UM] * len(curves), np.array(SAMPLE_FORCES) > 0.0
    curves, needles = staged(curves, needle_centres(curves, places, is_pressing), rng)
    clicks = click_along(curves[0], 8, 0.03, rng)
    trace = Trace("sample", imagej_spline(clicks), clicks_um=clicks, plane=Plane(1, frame=1))
    return SampleMovie(render_movie(curves, needles, pixel_um, rng), pixel_um, INTERVAL_S, trace)


def sample_curve(force: float) -> Points:
    """The sample's fiber under one of its forces, in its own axes (µm)."""
    from scipy.interpolate import CubicSpline  # slow to import

    half = CubicSpline(np.arange(11) / 10, [*_ANGLES[force], 0.0])((np.arange(100) + 0.5) / 100)
    angles = np.concatenate([half, -half[::-1]])
    steps = SAMPLE_LENGTH_UM / 200 * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([[0.0, 0.0], np.cumsum(steps, axis=0)])


def needle_centres(
    curves: Sequence[Points], arcs: Sequence[float], is_pressing: np.ndarray
) -> Points:
    """Inside the bend of curves that bulge toward +y, and well clear of those it does not press."""
    centres = []
    for curve, arc, presses in zip(curves, arcs, is_pressing, strict=True):
        outward = normals(curve)[np.abs(arc_lengths(curve) - arc).argmin()]
        gap = _NEEDLE_RADIUS_UM if presses else _NEEDLE_AWAY_UM
        centres.append(points_at(curve, np.array(arc)) - gap * outward)
    return np.array(centres)


def staged(
    curves: Sequence[Points], needles: Points | None, rng: np.random.Generator
) -> tuple[list[Points], Points | None]:
    """Each frame's curve and needle in a spindle that drifts and turns, inside the image (µm)."""
    time = np.linspace(0.0, 1.0, len(curves))
    angles = rng.uniform(-0.5, 0.5) + rng.normal(0.0, _TURN) * time
    turns = np.array(
        [[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]]
    ).transpose(2, 0, 1)
    shifts = time[:, None] * rng.normal(0.0, _DRIFT_UM, 2)
    placed = [
        curve @ turn + shift for curve, turn, shift in zip(curves, turns, shifts, strict=True)
    ]
    corner = np.vstack(placed).min(axis=0) - MARGIN_UM
    if needles is not None:
        needles = np.einsum("ti,tij->tj", needles, turns) + shifts - corner
    return [curve - corner for curve in placed], needles

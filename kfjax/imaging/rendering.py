"""The image that a spinning-disk microscope would take of a known fiber.

A pixel at x counts Poisson(background + ∫ brightness(s) exp(-|x - r(s)|² / 2σ²) ds) + read noise.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.trace import Points

MARGIN_UM = 3.0
_WIDTH_UM, _POLE_WIDTH_UM = 0.2, 0.5  # standard deviations
_FIBER, _POLE, _BACKGROUND = 400.0, 600.0, 200.0  # photons a pixel
_NEEDLE, _NEEDLE_WIDTH_UM = 600.0, 0.4
_BLEACHING = 0.4  # the light fades by exp(-this) over a movie
_READ_NOISE, _CAMERA_OFFSET = 2.0, 100.0


def render(curve_um: Points, pixel_um: float, rng: np.random.Generator) -> NDArray[np.uint16]:
    """A curve that starts at a bright pole, with blur, uneven brightness and noise.

    The first pixel is centred on the origin, and the image ends `MARGIN_UM` past the curve.
    """
    x, y = _grid(curve_um, pixel_um)
    return _counts(_fiber(curve_um, rng.uniform(0.0, 2.0 * np.pi), x, y) + _BACKGROUND, rng)


def render_movie(
    curves_um: Sequence[Points],
    needles_um: Points | None,
    pixel_um: float,
    rng: np.random.Generator,
) -> NDArray[np.uint16]:
    """Frames of (channel, y, x) that fade. With a needle in each, a second channel shows it."""
    (x, y), phase = _grid(np.vstack(curves_um), pixel_um), rng.uniform(0.0, 2.0 * np.pi)
    frames = []
    for index, curve in enumerate(curves_um):
        channels = [_fiber(curve, phase, x, y)]
        if needles_um is not None:
            channels.append(
                _spots(needles_um[[index]], np.array([_NEEDLE]), _NEEDLE_WIDTH_UM, x, y)
            )
        fading = np.exp(-_BLEACHING * index / len(curves_um))
        frames.append(_counts(fading * (np.array(channels) + _BACKGROUND), rng))
    return np.array(frames)


def _grid(points: Points, pixel_um: float) -> list[Points]:
    return [np.arange(0.0, edge + MARGIN_UM, pixel_um) for edge in points.max(axis=0)]


def _fiber(curve: Points, phase: float, x: Points, y: Points) -> Points:
    length = arc_lengths(curve)[-1]
    arcs = np.linspace(0.0, length, int(4.0 * length / _WIDTH_UM) + 2)
    points, uneven = points_at(curve, arcs), 1.0 + 0.15 * np.sin(1.5 * arcs + phase)
    heights = _FIBER * uneven * arcs[1] / (np.sqrt(2.0 * np.pi) * _WIDTH_UM)
    pole = _spots(points[:1], np.array([_POLE]), _POLE_WIDTH_UM, x, y)
    return _spots(points, heights, _WIDTH_UM, x, y) + pole


def _spots(centres: Points, heights: Points, width: float, x: Points, y: Points) -> Points:
    rows = np.exp(-0.5 * ((y[:, None] - centres[:, 1]) / width) ** 2)
    return rows * heights @ np.exp(-0.5 * ((x - centres[:, :1]) / width) ** 2)


def _counts(light: Points, rng: np.random.Generator) -> NDArray[np.uint16]:
    counts = rng.poisson(light) + rng.normal(_CAMERA_OFFSET, _READ_NOISE, light.shape)
    return counts.round().astype(np.uint16)

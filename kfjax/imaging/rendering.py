"""The image that a spinning-disk microscope would take of a known fiber.

A pixel at x counts Poisson(background + ∫ brightness(s) exp(-|x - r(s)|² / 2σ²) ds) + read noise.
"""

import numpy as np
from numpy.typing import NDArray

from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.trace import Points

MARGIN_UM = 3.0
_WIDTH_UM, _POLE_WIDTH_UM = 0.2, 0.5  # standard deviations
_FIBER, _POLE, _BACKGROUND = 400.0, 600.0, 200.0  # photons a pixel
_READ_NOISE, _CAMERA_OFFSET = 2.0, 100.0


def render(curve_um: Points, pixel_um: float, rng: np.random.Generator) -> NDArray[np.uint16]:
    """A curve that starts at a bright pole, with blur, uneven brightness and noise.

    The first pixel is centred on the origin, and the image ends `MARGIN_UM` past the curve.
    """
    length = arc_lengths(curve_um)[-1]
    arcs = np.linspace(0.0, length, int(4.0 * length / _WIDTH_UM) + 2)
    points = points_at(curve_um, arcs)
    x, y = (np.arange(0.0, edge + MARGIN_UM, pixel_um) for edge in curve_um.max(axis=0))

    def spots(centres: Points, heights: Points, width: float) -> Points:
        rows = np.exp(-0.5 * ((y[:, None] - centres[:, 1]) / width) ** 2)
        return rows * heights @ np.exp(-0.5 * ((x - centres[:, :1]) / width) ** 2)

    uneven = 1.0 + 0.15 * np.sin(1.5 * arcs + rng.uniform(0.0, 2.0 * np.pi))
    heights = _FIBER * uneven * arcs[1] / (np.sqrt(2.0 * np.pi) * _WIDTH_UM)
    light = spots(points, heights, _WIDTH_UM) + spots(points[:1], np.array([_POLE]), _POLE_WIDTH_UM)
    counts = rng.poisson(light + _BACKGROUND) + rng.normal(_CAMERA_OFFSET, _READ_NOISE, light.shape)
    return counts.round().astype(np.uint16)

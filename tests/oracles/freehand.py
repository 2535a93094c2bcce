"""A known curve as a hand would draw it with ImageJ's freehand tool."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.trace import Points

PIXEL_UM = 0.105
WANDER_UM = 0.5  # the width of the Gaussian that smooths a freehand line's error


def drawn_freehand(curve: Points, error_um: float, rng: np.random.Generator) -> Points:
    """Whole pixels along a line that wanders about the curve, by another law than kfjax assumes."""
    length, width = arc_lengths(curve)[-1], WANDER_UM / PIXEL_UM
    line = points_at(curve, np.linspace(0.0, length, round(length / PIXEL_UM) + 1))
    white = rng.standard_normal((len(line) + 100, 2))
    wander = gaussian_filter1d(white, width, axis=0)[50:-50] * np.sqrt(2 * np.sqrt(np.pi) * width)
    return np.round(line / PIXEL_UM + error_um / PIXEL_UM * wander + rng.random(2)) * PIXEL_UM

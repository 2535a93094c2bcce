"""Undoing the cut that the needle's window makes in a posterior.

A fit keeps the needle within a window about the trace's peak. Needles tend to lie near its edge on
the pole's side, so the cut moves many fibers the same way. That is slight for one fiber, but it
does not average away. The draws of the place u are therefore taken as a truncated normal, and moved
by their ranks onto the whole normal. Every other number follows along its regression on u, which a
cut in u leaves as it was.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from kfjax.inference.sensitivity import Draws
from kfjax.traces.trace import Points

# The normals that are tried, in widths of the window. These limits bound the extrapolation.
_CENTRES, _SCALES = np.linspace(-0.15, 1.15, 131)[:, None], np.geomspace(0.02, 0.3, 40)
_LOG_MASSES = np.log(ndtr((1.0 - _CENTRES) / _SCALES) - ndtr(-_CENTRES / _SCALES))
_CLEAR = 3.0  # standard deviations from both edges, at which nothing is cut


def uncut(draws: Draws, place: Points) -> Draws:
    """`place` runs from 0 to 1 across the window. The other `draws` must have no bounds."""
    mean, variance = place.mean(), place.var()
    if min(mean, 1.0 - mean) >= _CLEAR * variance**0.5:
        return draws
    misfits = 0.5 * (variance + (mean - _CENTRES) ** 2) / _SCALES**2 + np.log(_SCALES) + _LOG_MASSES
    row, column = np.unravel_index(misfits.argmin(), misfits.shape)
    centre, scale = _CENTRES[row, 0], _SCALES[column]
    low, high = ndtr((np.array([0.0, 1.0]) - centre) / scale)
    levels = (ndtr((place - centre) / scale) - low) / (high - low)
    moves = centre + scale * ndtri(levels.clip(1e-3, 1.0 - 1e-3)) - place
    moves[np.abs(place - centre) > 3.0 * scale] = 0.0  # a far tail is no part of this normal

    by_place = (place - mean) / variance / len(place)
    return {name: values + moves * (values @ by_place) for name, values in draws.items()}

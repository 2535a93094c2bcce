"""How bright a fiber is along its length, which hints at its number of microtubules."""

import numpy as np
from jaxtyping import Real

from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.polyline import normals
from kfjax.traces.trace import Points

_PARTS, _SECTIONS = 8, 12  # equal parts of the length, and cross-sections in each
_ACROSS_UM = np.linspace(-1.0, 1.0, 41)
_RIDGE_UM, _FLANK_UM = 0.25, 0.6
_FAINTEST = 0.2  # of the median, since a part that is out of focus is not without stiffness


def cross_sections(line_um: Points) -> Points:
    """The places (µm) at which `brightness` needs the image, as rows of x and y."""
    count = _PARTS * _SECTIONS
    middles = points_at(line_um, (np.arange(count) + 0.5) / count * arc_lengths(line_um)[-1])
    return (middles[:, None] + _ACROSS_UM[:, None] * normals(middles)[:, None]).reshape(-1, 2)


def brightness(pixels: Real[np.ndarray, "y x"], sections: Points) -> Points | None:
    """In each part, the ridge's height over its darker flank. None where there is no ridge.

    `sections` are the `cross_sections`, as columns and rows of the image.
    """
    columns, rows = np.rint(sections).clip(0, np.array(pixels.shape[::-1]) - 1).astype(int).T
    profiles = pixels[rows, columns].astype(float).reshape(_PARTS, _SECTIONS, -1).mean(axis=1)
    # Neighbours add light, and most lie on one side.
    flanks = [np.median(profiles[:, side * _ACROSS_UM > _FLANK_UM], axis=1) for side in (-1, 1)]
    heights = profiles[:, np.abs(_ACROSS_UM) <= _RIDGE_UM].max(axis=1) - np.minimum(*flanks)
    usual = np.median(heights)
    return np.maximum(heights, _FAINTEST * usual) if usual > 0 else None

"""A small crop of the image around one fiber, kept with its results for the report."""

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kfjax.errors import InputError
from kfjax.traces.readers.source import naming
from kfjax.traces.readers.tiff import read_planes
from kfjax.traces.trace import Image, Points

_MARGIN_UM = 2.5
_LONGEST_SIDE = 400  # pixels
_CONTRAST = (0.5, 99.8)  # the percentiles that become black and white


class Backdrop(NamedTuple):
    """Grey levels, their left, right, bottom and top edges (µm, y down), and their origin."""

    pixels: NDArray[np.uint8]
    extent_um: Points
    caption: str


def crop_around(points: Points, image: Image) -> Backdrop:
    """Each channel is stretched to its own range, and the brightest of them is shown."""
    path = Path(image.path)
    with naming(path):
        planes, which = _planes(path, image.frame, path.stat().st_mtime_ns)
        edges = np.array([points.min(axis=0) - _MARGIN_UM, points.max(axis=0) + _MARGIN_UM])
        low, high = np.clip(edges / image.pixel_um, 0, planes.shape[:0:-1]).astype(int)
        if (high <= low).any():
            raise InputError("the trace lies outside this image. Check the pixel size.")
    step = -(-max(high - low) // _LONGEST_SIDE)
    crop = np.nan_to_num(planes[:, low[1] : high[1] : step, low[0] : high[0] : step].astype(float))
    dark, bright = np.percentile(crop, _CONTRAST, axis=(1, 2), keepdims=True)
    grey = np.clip((crop - dark) / np.where(bright > dark, bright - dark, np.inf), 0, 1).max(axis=0)
    # Whole coordinates are the centres of pixels, as for lines in ImageJ and napari.
    left, top = low - step / 2
    extent = np.array([left, left + step * grey.shape[1], top + step * grey.shape[0], top])
    caption = ", ".join(filter(None, [path.name, which]))
    return Backdrop((255 * grey).round().astype(np.uint8), extent * image.pixel_um, caption)


@lru_cache(maxsize=1)  # the fibers of one image come one after another
def _planes(path: Path, frame: int | None, modified: int) -> tuple[NDArray[Any], str]:
    return read_planes(path, frame)

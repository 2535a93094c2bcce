"""The pixels of the plane that a fiber was traced in, and the crop that a report draws over."""

import math
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kfjax.errors import InputError
from kfjax.imaging.measuring import ImagePlane
from kfjax.io import limits
from kfjax.io.images.planes import positions_in
from kfjax.io.images.tiff import axes_of, opened
from kfjax.io.source import naming
from kfjax.traces.trace import Image, Plane, Points

_MARGIN_UM = 2.5
_LONGEST_SIDE = 400  # pixels
_CONTRAST = (0.5, 99.8)  # the percentiles that become black and white
_AXIS_NAMES = {"C": "channel", "Z": "slice", "T": "frame"}


class Backdrop(NamedTuple):
    """Grey levels, their left, right, bottom and top edges (µm, y down), and their origin."""

    pixels: NDArray[np.uint8]
    extent_um: Points
    caption: str


def read_plane(image: Image, plane: Plane) -> ImagePlane:
    """The raw pixels under a trace, given its `image` and its `plane`. Do not write to them."""
    path = Path(image.path)
    with naming(path):
        channels, positions, projected = _cached(path, plane, path.stat().st_mtime_ns)
    words = [f"{name} {positions[a] + 1}" for a, name in _AXIS_NAMES.items() if a in positions]
    if projected > 1:
        words.append(f"the maximum of {projected} planes")
    return ImagePlane(
        channels,
        image.pixel_um,
        image.pixel_centre,
        traced=positions.get("C"),
        projected=projected,
        caption=", ".join([path.name, *words]),
    )


def read_channels(path: Path, plane: Plane) -> tuple[NDArray[Any], dict[str, int], int]:
    """The channels of a plane, its index on each axis, and how many planes were projected."""
    with opened(path) as file:
        axes = axes_of(file)
        positions = positions_in(dict(zip(axes, file.series[0].shape, strict=True)), plane)
        chosen = {axis: slice(at, at + 1) for axis, at in positions.items() if axis != "C"}
        pixels = _read_part(file, tuple(chosen.get(axis, slice(None)) for axis in axes))
    stacked = tuple(index for index, axis in enumerate(axes) if axis not in "CSYX")
    projected = math.prod(pixels.shape[index] for index in stacked)
    pixels = pixels.max(axis=stacked, keepdims=True)
    pixels = np.moveaxis(pixels, [axes.index("Y"), axes.index("X")], [-2, -1])
    return pixels.reshape(-1, *pixels.shape[-2:]), positions, projected


def crop_around(points: Points, image: Image, plane: Plane, channel: int | None = None) -> Backdrop:
    """The given channel (from 1) or the traced one, or else the brightest after stretching."""
    found = read_plane(image, plane)
    shown = found.traced if channel is None else channel - 1
    planes = found.channels if shown is None else found.channels[[shown]]
    edges = np.array([points.min(axis=0) - _MARGIN_UM, points.max(axis=0) + _MARGIN_UM])
    low, high = np.clip(edges / image.pixel_um, 0, planes.shape[:0:-1]).astype(int)
    if (high <= low).any():
        raise InputError(f"{image.path}: the trace lies outside this image. Check the pixel size.")
    step = -(-max(high - low) // _LONGEST_SIDE)
    crop = np.nan_to_num(planes[:, low[1] : high[1] : step, low[0] : high[0] : step].astype(float))
    dark, bright = np.percentile(crop, _CONTRAST, axis=(1, 2), keepdims=True)
    grey = np.clip((crop - dark) / np.where(bright > dark, bright - dark, np.inf), 0, 1).max(axis=0)
    left, top = low + image.pixel_centre - step / 2
    extent = np.array([left, left + step * grey.shape[1], top + step * grey.shape[0], top])
    return Backdrop((255 * grey).round().astype(np.uint8), extent * image.pixel_um, found.caption)


def _read_part(file: Any, part: tuple[slice, ...]) -> NDArray[Any]:
    """Only the pages that hold the part, so that one frame of a long movie costs little."""
    import tifffile

    series, page = file.series[0], file.series[0].keyframe
    outer = len(series.shape) - len(page.shape)
    sizes = [len(range(length)[own]) for length, own in zip(series.shape, part, strict=True)]
    count = math.prod(sizes[:outer]) * page.size
    limits.enforce(count, limits.IMAGE_PIXELS, "pixels in an image", "Save one frame.")
    if series.dataoffset is not None:  # ImageJ lists only the first page of a large stack
        kind = file.byteorder + series.dtype.char
        stored = np.memmap(file.filehandle.path, kind, "r", series.dataoffset, series.shape)
        return np.array(stored[part], dtype=series.dtype)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"its {getattr(page.compression, 'name', page.compression)} compression cannot be "
            "unpacked. Open it in Fiji and use File > Save As > Tiff, which does not compress."
        )
    pages = np.arange(math.prod(series.shape[:outer])).reshape(series.shape[:outer])[part[:outer]]
    pixels = file.asarray(key=pages.ravel().tolist(), series=0)
    return pixels.reshape(*sizes[:outer], *series.shape[outer:])[(..., *part[outer:])]


@lru_cache(maxsize=1)  # the fibers of one image come one after another
def _cached(path: Path, plane: Plane, modified: int) -> tuple[NDArray[Any], dict[str, int], int]:
    channels, positions, projected = read_channels(path, plane)
    channels.flags.writeable = False
    return channels, positions, projected

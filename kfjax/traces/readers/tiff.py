"""A TIFF's calibration, stored ROIs and pixels. Only what is asked for is read."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kfjax.errors import InputError
from kfjax.traces.readers import limits
from kfjax.traces.readers.headers import MICROMETRES_PER, unit_named
from kfjax.traces.readers.source import Source, decoding


class Geometry(NamedTuple):
    """An image's size in pixels, and its µm per pixel in x and y if it is calibrated."""

    width: int
    height: int
    pixel_um: tuple[float, float] | None


def is_tiff(source: Source) -> bool:
    return source.start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def stored_rois(path: Path) -> list[bytes]:
    with _opened(path) as file:
        metadata = file.imagej_metadata or {}
    stored = metadata.get("Overlays", metadata.get("ROI", []))
    return [bytes(content) for content in (stored if isinstance(stored, list) else [stored])]


def read_geometry(path: Path) -> Geometry:
    with _opened(path) as file:
        page = file.pages.first
        x, y = _ome_pixel(file.ome_metadata or "") or _imagej_pixel(file) or (1.0, 1.0)
        # Exactly 1 µm is what programs write when they know nothing.
        is_calibrated = (x, y) != (1.0, 1.0) and 0 < x < math.inf and 0 < y < math.inf
        return Geometry(page.imagewidth, page.imagelength, (x, y) if is_calibrated else None)


def read_planes(path: Path, frame: int | None) -> tuple[NDArray[Any], str]:
    """The planes, of shape (channels, y, x), of one time point, and words for which they are.

    A z stack is projected by its maximum, and so is a movie whose `frame` is not known.
    """
    with _opened(path) as file:
        series = file.series[0]
        axes, which = series.axes, ""
        limits.enforce(series.size, limits.IMAGE_PIXELS, "pixels in an image", "Save one frame.")
        pixels = series.asarray()
    time = next((axis for axis in "TZIQ" if axis in axes), None)
    if time and frame is not None and frame < pixels.shape[axes.index(time)]:
        pixels, axes = pixels.take(frame, axes.index(time)), axes.replace(time, "")
        which = f"frame {frame + 1}"
    if stacked := tuple(index for index, axis in enumerate(axes) if axis not in "CSYX"):
        count = math.prod(pixels.shape[index] for index in stacked)
        which = ", ".join(filter(None, [which, f"the maximum of {count} planes"]))
        pixels, axes = pixels.max(axis=stacked), re.sub("[^CSYX]", "", axes)
    pixels = np.moveaxis(pixels, [axes.index("Y"), axes.index("X")], [-2, -1])
    return pixels.reshape(-1, *pixels.shape[-2:]), which


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Hold back a library's log of oddities, which users can do nothing about."""
    logger = logging.getLogger(library)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import tifffile

    if not is_tiff(Source(path)):
        raise InputError("not a TIFF. Save the image as TIFF in Fiji.")
    # The metadata of a multi-file OME-TIFF names other files, which were not given.
    with decoding("TIFF"), silenced("tifffile"), tifffile.TiffFile(path, _multifile=False) as file:
        yield file


def _imagej_pixel(file: Any) -> tuple[float, float] | None:
    unit = unit_named(str((file.imagej_metadata or {}).get("unit", "")))
    x, y = file.pages.first.resolution
    if unit not in MICROMETRES_PER or not (x > 0 and y > 0):
        return None
    return MICROMETRES_PER[unit] / x, MICROMETRES_PER[unit] / y


def _ome_pixel(xml: str) -> tuple[float, float] | None:
    if not xml:
        return None
    from xml.etree import ElementTree

    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    stated = {} if pixels is None else pixels.attrib
    sizes = []
    for key in ("PhysicalSizeX", "PhysicalSizeY"):
        unit = unit_named(stated.get(f"{key}Unit", "um"))
        if key in stated and unit in MICROMETRES_PER:
            sizes.append(float(stated[key]) * MICROMETRES_PER[unit])
    return (sizes[0], sizes[-1]) if sizes else None

"""What all kinds of TIFF share: opening one, its pages, its resolution and its ROIs."""

import logging
import math
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.images.stack import MissingPlaneError, check_size
from kfjax.io.source import Source, decoding, refuse_entities
from kfjax.io.units import MICROMETRES_PER, unit_named

STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TAG_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}  # the values of ResolutionUnit
_MICROSCOPE_PIXEL_UM = (1e-3, 10.0)  # a printer's 72 to 2,400 dots per inch lie above it
_CUT_SHORT = "the file is cut short, and ends before this plane. Copy or save it again."

Calibration = tuple[tuple[float, float] | None, str]  # µm per pixel in x and y; the stated unit


def is_tiff(source: Source) -> bool:
    return source.start.startswith(STARTS)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A `TiffFile`. Its `series` opens whatever files OME or Micro-Manager name: see `ome.py`."""
    import tifffile

    if not is_tiff(Source(path)):
        raise InputError("not a TIFF. Save the image as TIFF in Fiji.")
    with decoding("TIFF"), logged("tifffile"), tifffile.TiffFile(path) as file:
        if not file.pages:
            raise InputError(_CUT_SHORT)
        refuse_entities(file.pages.first.description.encode(errors="replace"))
        yield file


@contextmanager
def logged(library: str) -> Iterator[list[str]]:
    """Collect the errors that a library logs, for the caller to judge, and print nothing."""
    logger, errors = logging.getLogger(library), []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger.filters.insert(0, collect)  # before that of an enclosing call
    try:
        yield errors
    finally:
        logger.removeFilter(collect)


def page_at(file: Any, index: int) -> Any:
    """The page, or None where the file ends before it."""
    import tifffile

    with suppress(IndexError, tifffile.TiffFileError):
        return file.pages[index]
    return None


def is_cut_short(file: Any) -> bool:
    """Whether the last page that is there points to another."""
    form, handle = file.tiff, file.filehandle
    handle.seek(file.pages[len(file.pages) - 1].offset)
    (tags,) = struct.unpack(form.tagnoformat, handle.read(form.tagnosize))
    handle.seek(tags * form.tagsize, os.SEEK_CUR)
    return any(handle.read(form.offsetsize))


def page_pixels(file: Any, page: Any) -> NDArray[Any]:
    import tifffile

    if page is None:
        raise MissingPlaneError(_CUT_SHORT)
    check_size(page.size)
    if (
        max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
        > file.filehandle.size
    ):
        raise MissingPlaneError(_CUT_SHORT)
    if (compression := page.keyframe.compression) not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"its {getattr(compression, 'name', compression)} compression cannot be unpacked. "
            "Open it in Fiji and use File > Save As > Tiff, which does not compress."
        )
    return page.asarray()


def plane_pixels(file: Any, index: int) -> NDArray[Any]:
    """For a stack whose planes may follow the first with no pages of their own.

    So are an STK, an ImageJ stack over 4 GB, and a smaller one that has lost its end.
    """
    first, second = file.pages.first, page_at(file, 1)
    start = first.dataoffsets[0]
    if not first.is_final or (second is not None and second.dataoffsets[0] != start + first.nbytes):
        return page_pixels(file, page_at(file, index))
    if second is not None and (page := page_at(file, index)) is not None:
        return page_pixels(file, page)
    check_size(first.size)
    if start + (index + 1) * first.nbytes > file.filehandle.size:
        raise MissingPlaneError(_CUT_SHORT)
    file.filehandle.seek(start + index * first.nbytes)
    kind = file.byteorder + first.dtype.char
    return file.filehandle.read_array(kind, first.size).reshape(first.shape)


def calibration(file: Any) -> Calibration:
    """The resolution is per ImageJ's `unit` or per the TIFF's own, and writers differ on which."""
    page, imagej = file.pages.first, file.imagej_metadata or {}
    per_x, per_y = page.resolution
    written = str(imagej.get("unit", "")).strip()
    named, tagged = unit_named(written), _TAG_UNITS.get(page.resolutionunit)
    if not (per_x > 0 and per_y > 0) or (written and named not in MICROMETRES_PER):
        return None, "um"
    low, high = _MICROSCOPE_PIXEL_UM
    units = {u for u in (named, tagged) if u and low <= MICROMETRES_PER[u] / per_x < high}
    if not units and named and named != "inch":  # a photograph of a rod, say
        units = {"cm" if (tagged, named) == ("cm", "um") else named}
    if len(units) != 1:
        return None, "um"
    unit = units.pop()
    y_unit = unit_named(str(imagej.get("yunit", ""))) or unit
    y_um = MICROMETRES_PER.get(y_unit, math.nan) / per_y
    return (MICROMETRES_PER[unit] / per_x, y_um), named or unit


def stored_rois(path: Path) -> list[bytes]:
    """The ROIs of the overlay, and then the selection unless it is one of them."""
    with opened(path) as file, logged("roifile"):
        metadata = file.imagej_metadata or {}
        overlay = metadata.get("Overlays", [])
        rois = [bytes(roi) for roi in (overlay if isinstance(overlay, list) else [overlay])]
        limits.enforce(len(rois), limits.CURVES, "ROIs in a file")
        if "ROI" in metadata and _outline(metadata["ROI"]) not in map(_outline, rois):
            rois.append(bytes(metadata["ROI"]))
    return rois


def write_calibrated(
    path: Path, pixels: np.ndarray, pixel_um: float, interval_s: float | None = None
) -> None:
    """Save a plane as ImageJ does, or with an interval, frames of (channel, y, x)."""
    import tifffile

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        resolution = (1.0 / pixel_um,) * 2
        stated = {"unit": "um"} | ({"axes": "TCYX", "finterval": interval_s} if interval_s else {})
        tifffile.imwrite(path, pixels, imagej=True, resolution=resolution, metadata=stated)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check the path."
        ) from error


def _outline(content: bytes) -> tuple[Any, ...]:
    """What a ROI keeps when it is added to an overlay, which may rename and recolour it."""
    import roifile

    roi = roifile.ImagejRoi.frombytes(content)
    if roi.n_coordinates:
        return roi.roitype, np.asarray(roi.coordinates()).tolist()
    return roi.roitype, roi.left, roi.top, roi.right, roi.bottom

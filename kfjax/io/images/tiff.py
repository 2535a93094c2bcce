"""What a TIFF says of itself: its size, axes, calibration and stored ROIs."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.source import Source, decoding, parse_xml
from kfjax.io.units import MICROMETRES_PER, SECONDS_PER, folded, unit_named

_TAG_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}  # the values of ResolutionUnit
_MICROSCOPE_PIXEL_UM = (1e-3, 10.0)  # a printer's 72 to 2,400 dots per inch lie above it

Calibration = tuple[float, float, str]  # µm per pixel in x and y, and the unit it was stated in


class Geometry(NamedTuple):
    """An image without its pixels.

    Attributes:
        pixel_um: Its µm per pixel in x and y, if it is calibrated.
        unit: The unit of that calibration, in which ImageJ exports coordinates.
        stack: The length of each axis of its planes (T, Z or C), the slowest first.
        imagej: The version of ImageJ that saved it, or "".
    """

    width: int
    height: int
    pixel_um: tuple[float, float] | None
    unit: str
    stack: dict[str, int]
    frame_interval_s: float | None
    imagej: str


def is_tiff(source: Source) -> bool:
    return source.start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def stored_rois(path: Path) -> list[bytes]:
    """The ROIs of the overlay, and then the selection unless it is one of them."""
    with opened(path) as file, silenced("roifile"):
        metadata = file.imagej_metadata or {}
        overlay = metadata.get("Overlays", [])
        rois = [bytes(roi) for roi in (overlay if isinstance(overlay, list) else [overlay])]
        limits.enforce(len(rois), limits.CURVES, "ROIs in a file")
        if "ROI" in metadata and _outline(metadata["ROI"]) not in map(_outline, rois):
            rois.append(bytes(metadata["ROI"]))
    return rois


def write_calibrated(path: Path, pixels: np.ndarray, pixel_um: float) -> None:
    """Save one plane as ImageJ does, with its pixel size."""
    import tifffile

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        resolution = (1.0 / pixel_um,) * 2
        tifffile.imwrite(path, pixels, imagej=True, resolution=resolution, metadata={"unit": "um"})
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check the path."
        ) from error


def read_geometry(path: Path) -> Geometry:
    with opened(path) as file:
        page, imagej, ome = file.pages.first, file.imagej_metadata or {}, _ome_attributes(file)
        x, y, unit = _ome_calibration(ome) or _tag_calibration(page, imagej) or (1.0, 1.0, "um")
        # Exactly 1 µm is what programs write when they know nothing.
        is_calibrated = (x, y) != (1.0, 1.0) and 0 < x < math.inf and 0 < y < math.inf
        lengths = zip(axes_of(file), file.series[0].shape, strict=True)
        return Geometry(
            width=page.imagewidth,
            height=page.imagelength,
            pixel_um=(x, y) if is_calibrated else None,
            unit=unit,
            stack={axis: length for axis, length in lengths if axis in "TZC"},
            frame_interval_s=_seconds(ome.get("TimeIncrement"), ome.get("TimeIncrementUnit"))
            or _seconds(imagej.get("finterval"), imagej.get("tunit")),
            imagej=str(imagej.get("ImageJ", "")),
        )


def axes_of(file: Any) -> str:
    """The letters of the image's axes, with unnamed ones taken as time and then depth."""
    axes, imagej = file.series[0].axes, file.imagej_metadata or {}
    # ImageJ calls the planes of any plain stack slices, also those of a movie.
    if "T" not in axes and "finterval" in imagej and "spacing" not in imagej:
        axes = axes.replace("Z", "T")
    spare = iter(letter for letter in "TZC" if letter not in axes)
    return "".join(next(spare, axis) if axis in "IQ" else axis for axis in axes)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import tifffile

    if not is_tiff(Source(path)):
        raise InputError("not a TIFF. Save the image as TIFF in Fiji.")
    # The metadata of a multi-file OME-TIFF names other files, which were not given.
    with decoding("TIFF"), silenced("tifffile"), tifffile.TiffFile(path, _multifile=False) as file:
        _ome_attributes(file)  # refuses entities before tifffile's own parser meets them
        yield file


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Hold back a library's log of oddities, which users can do nothing about."""
    logger = logging.getLogger(library)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _outline(content: bytes) -> tuple[Any, ...]:
    """What a ROI keeps when it is added to an overlay, which may rename and recolour it."""
    import roifile

    roi = roifile.ImagejRoi.frombytes(content)
    if roi.n_coordinates:
        return roi.roitype, np.asarray(roi.coordinates()).tolist()
    return roi.roitype, roi.left, roi.top, roi.right, roi.bottom


def _tag_calibration(page: Any, imagej: Mapping[str, Any]) -> Calibration | None:
    """The resolution is per ImageJ's `unit` or per the TIFF's own, and writers differ on which."""
    per_x, per_y = page.resolution
    if not (per_x > 0 and per_y > 0):
        return None
    written = str(imagej.get("unit", "")).strip()
    named, tagged = unit_named(written), _TAG_UNITS.get(page.resolutionunit)
    if written and named not in MICROMETRES_PER:
        return None
    low, high = _MICROSCOPE_PIXEL_UM
    units = {u for u in (named, tagged) if u and low <= MICROMETRES_PER[u] / per_x < high}
    if not units and named and named != "inch":  # a photograph of a rod, say
        units = {"cm" if (tagged, named) == ("cm", "um") else named}
    if len(units) != 1:
        return None
    unit = units.pop()
    y_unit = unit_named(str(imagej.get("yunit", ""))) or unit
    y_um = MICROMETRES_PER.get(y_unit, math.nan) / per_y
    return MICROMETRES_PER[unit] / per_x, y_um, named or unit


def _ome_attributes(file: Any) -> dict[str, str]:
    pixels = parse_xml(file.ome_metadata).find(".//{*}Pixels") if file.ome_metadata else None
    return {} if pixels is None else pixels.attrib


def _ome_calibration(stated: Mapping[str, str]) -> Calibration | None:
    sizes = []
    for key in ("PhysicalSizeX", "PhysicalSizeY"):
        unit = unit_named(stated.get(f"{key}Unit", "um"))
        if key in stated and unit in MICROMETRES_PER:
            sizes.append((float(stated[key]) * MICROMETRES_PER[unit], unit))
    return (sizes[0][0], sizes[-1][0], sizes[0][1]) if sizes else None


def _seconds(interval: Any, unit: Any) -> float | None:
    with suppress(KeyError, TypeError, ValueError):
        seconds = float(interval) * SECONDS_PER[folded(str(unit or "s"))]
        return seconds if 0 < seconds < math.inf else None
    return None

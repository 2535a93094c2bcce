"""Measuring traced fibers in their images, for `--measure image`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io.images.pixels import PlanePixels, read_plane
from kfjax.io.images.tiff import read_geometry
from kfjax.io.source import naming
from kfjax.traces.trace import CentreLine, Image, Points, Trace

_OVERHANG = 2.0  # pixels by which a trace may leave its image
_FALLBACKS_LISTED = 5

log = logging.getLogger("kfjax")


def measured(trace: Trace, channel: int | None = None) -> Trace:
    """The trace with its `centre_line`.

    `channel` counts from 1. Left out, it is the one that was traced, or else the one that shows
    the fiber best.
    """
    from kfjax.imaging.centre_line import measure_centre_line  # SciPy's filters are slow to import

    if trace.image is None:
        raise InputError(
            f"{trace.source or trace.name}: {trace.name} cannot be measured, because its image is "
            "missing or the trace lies outside it. Name the TIFF that was traced with --image "
            "(`image` in a config or in Python) and check the pixel size, or use --measure clicks."
        )
    plane = read_plane(trace.image, trace.plane)
    if plane.projected > 1:
        log.warning(
            f"{trace.name} names no plane, so it is measured in {plane.caption}. If the fiber "
            "moves between them, give a TIFF of its own plane."
        )
    corner = plane.pixel_centre * plane.pixel_um
    _check_inside(trace, trace.points_um - corner, plane)
    lines = []
    for number in _channels(trace.image.path, plane, channel):
        pixels = plane.channels[number - 1]
        try:
            line = measure_centre_line(pixels, trace.points_um - corner, plane.pixel_um)
        except ValueError:  # a singular fit or a folded line must not cost the other fibers
            line = CentreLine.unmeasured("no ridge could be followed along the trace")
        lines.append(replace(line, points_um=line.points_um + corner, channel=number))
    return replace(trace, centre_line=max(lines, key=_merit))


def on_image(trace: Trace, path: Path, pixel_um: float | None) -> Trace:
    """A trace that was made in Python, on an image whose first pixel is centred on the origin."""
    with naming(path):
        calibration = read_geometry(path).pixel_um or (None,)
        if (size := pixel_um or trace.pixel_size_um or calibration[0]) is None:
            raise InputError("it states no pixel size. Give `pixel_size` in µm.")
    return replace(trace, image=Image(str(path.absolute()), size))


def mention_images(traces: Sequence[Trace]) -> None:
    """Tell the user of images that could be measured, and of those that added nothing."""
    if any(trace.image and not trace.centre_line for trace in traces):
        log.info("An image is at hand: --measure image fits the fiber in it, and not the clicks.")
    refused = [
        (t.name, t.centre_line.refusal) for t in traces if t.centre_line and not t.fitted_line
    ]
    for name, refusal in refused[:_FALLBACKS_LISTED]:
        log.warning(f"{name} is fitted to its trace and not to its image, because {refusal}.")
    if len(refused) > _FALLBACKS_LISTED:
        more = len(refused) - _FALLBACKS_LISTED
        log.warning(f"So are {more} more. `kfjax inspect --measure image` gives each one's reason.")


def _channels(path: str, plane: PlanePixels, channel: int | None) -> list[int]:
    count = len(plane.channels)
    if channel is not None and not 1 <= channel <= count:
        raise InputError(
            f"{path}: has {count} channel(s), so there is no channel {channel}. Channels count "
            "from 1, and red, green and blue are 1, 2 and 3."
        )
    if channel is not None:
        return [channel]
    return list(range(1, count + 1)) if plane.traced is None else [plane.traced + 1]


def _check_inside(trace: Trace, points_um: Points, plane: PlanePixels) -> None:
    size, pixels = np.array(plane.channels.shape[:0:-1]), points_um / plane.pixel_um
    if (pixels < -_OVERHANG).any() or (pixels > size - 1 + _OVERHANG).any():
        raise InputError(
            f"{plane.caption}: the trace {trace.name} lies outside this image of {size[0]} by "
            f"{size[1]} pixels. Check that it was traced on this image, and check the pixel size."
        )


def _merit(line: CentreLine) -> tuple[bool, float]:
    return not line.refusal, line.contrast * float(line.is_kept.sum())

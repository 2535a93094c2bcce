"""Followed lines as files that kfjax reads again: a RoiSet for Fiji, or a table."""

from collections.abc import Sequence
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from kfjax.io.formats.imagej import record_doubt
from kfjax.io.images.pixels import stack_of
from kfjax.results.fiber import TracedFiber
from kfjax.results.files import atomic, folder_names, write_csv
from kfjax.traces.axes import arc_lengths, evenly_spaced
from kfjax.traces.trace import Points, Trace

_HANDLES_APART, _FEWEST_HANDLES, _MOST_HANDLES = 5.0, 8, 24  # pixels, and how many a spline has
_CENTRED_VERSION = 228  # of a ROI whose lines run through the centres of pixels
_YELLOW, _RED = b"\xff\xff\xff\x00", b"\xff\xff\x00\x00"  # alpha, red, green, blue


def write_roi_set(path: Path, fibers: Sequence[TracedFiber]) -> None:
    """Splines with few enough handles to drag, each on its frame. One in doubt is red."""
    names = folder_names([fiber.name for fiber in fibers])
    with atomic(path) as scratch, ZipFile(scratch, "w", ZIP_DEFLATED) as archive:
        for name, fiber in zip(names, fibers, strict=True):
            archive.writestr(f"{name}.roi", _roi(fiber.trace, name).tobytes())


def write_table(path: Path, fibers: Sequence[TracedFiber]) -> None:
    """A row for each point, pole first."""

    def rows(trace: Trace) -> pd.DataFrame:
        x, y = np.round(trace.points_um, 4).T
        doubt = trace.following.doubt if trace.following else ""
        named = {"Track": trace.track, "Frame": trace.plane.frame}
        return pd.DataFrame(named | {"X (um)": x, "Y (um)": y, "Doubt": doubt})

    write_csv(path, (rows(fiber.trace) for fiber in fibers))


def spline_roi(handles: Points, name: str) -> ImagejRoi:
    """A segmented line with Fit Spline, through the columns and rows of pixels."""
    roi = ImagejRoi.frompoints(handles.astype(np.float32), name=name)
    roi.roitype, roi.version = ROI_TYPE.POLYLINE, _CENTRED_VERSION
    roi.options |= ROI_OPTIONS.SPLINE_FIT
    return roi


def _roi(trace: Trace, name: str) -> ImagejRoi:
    assert trace.image is not None
    handles = trace.image.to_pixels(trace.points_um)
    count = np.clip(arc_lengths(handles)[-1] / _HANDLES_APART, _FEWEST_HANDLES, _MOST_HANDLES)
    handles = evenly_spaced(handles, round(count))
    if trace.clicks_um is not None:
        handles = trace.image.to_pixels(trace.clicks_um)
    roi = spline_roi(handles, name)
    doubts = [doubt.text for doubt in trace.doubts if doubt.cause == "following"]
    roi.stroke_color = _RED if doubts else _YELLOW
    if doubts:
        record_doubt(roi, doubts[-1])
    sizes, plane = stack_of(trace.image).sizes, trace.plane
    if len(sizes) == 1:  # ImageJ numbers the planes of a plain stack, whatever its axis
        roi.position = plane.frame or 1
    else:
        frame = plane.frame or 1
        roi.c_position = plane.channel or 1
        roi.z_position, roi.t_position = (plane.slice or 1, frame) if "T" in sizes else (frame, 1)
    return roi


WRITERS = {".zip": write_roi_set, ".csv": write_table}

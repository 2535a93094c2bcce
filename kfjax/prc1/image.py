"""A spindle from a two-channel TIFF and named ROIs."""

import math
from pathlib import Path

import numpy as np
from roifile import ImagejRoi

from kfjax.errors import InputError
from kfjax.io.formats.imagej import rois_in
from kfjax.io.images import tiff
from kfjax.io.images.opening import TIFFS, open_stack
from kfjax.io.images.pixels import read_channels
from kfjax.io.images.stack import Stack
from kfjax.io.source import Source, decoding, naming
from kfjax.prc1.binding import Spindle, Values
from kfjax.prc1.regions import axis_profiles, region_means
from kfjax.traces.trace import Plane

_NAME_STARTS = {
    "background": ("bg", "background"),
    "free": ("free",),
    "polar": ("polar", "parallel"),
    "axis": ("axis",),
}


def roi_set_of(image: Path) -> Path | None:
    """The ROI set that lies beside an image. A bare RoiSet.zip counts only for a lone image."""
    names = [f"{image.stem}{ending}.zip" for ending in ("", "_RoiSet")]
    if sum(path.suffix.lower() in TIFFS for path in image.parent.glob("[!.]*")) == 1:
        names.append("RoiSet.zip")
    return next((path for path in map(image.with_name, names) if path.is_file()), None)


def read_image(
    path: Path, roi_set: Path | None, prc1_channel: int | None, pixel_size: float | None
) -> Spindle:
    stack = open_stack(path)
    with naming(path):
        image = _channels(stack, prc1_channel)
        pixel_size = pixel_size or _stated_pixel_size(stack)
    with naming(roi_set or path):
        rois = _by_kind(_read_rois(roi_set or path))
        background, free, polar = (
            np.column_stack([region_means(image, roi) for roi in rois[kind]])
            for kind in ("background", "free", "polar")
        )
        prc1, tubulin = axis_profiles(image, rois["axis"][0])
    positions = pixel_size * np.arange(len(prc1), dtype=float)
    return Spindle(
        name=path.stem,
        position_um=positions,
        prc1=prc1,
        tubulin=tubulin,
        prc1_background=background[0],
        tubulin_background=background[1],
        prc1_free=free[0],
        prc1_polar=polar[0],
        tubulin_polar=polar[1],
    )


def _channels(stack: Stack, prc1_channel: int | None) -> Values:
    """PRC1, then tubulin."""
    planes, projected = read_channels(stack, Plane(), needed=2)
    if projected > 1 or len(planes) != 2:
        raise InputError(
            "not a single plane in two channels. Keep PRC1 and tubulin as the channels of a "
            "hyperstack, and project a z stack by its sum or average."
        )
    if prc1_channel not in (1, 2):
        raise InputError(
            "which channel shows PRC1? Give --prc1-channel 1 or 2 (`prc1_channel` in Python)."
        )
    return (planes if prc1_channel == 1 else planes[::-1]).astype(float)


def _stated_pixel_size(stack: Stack) -> float:
    sizes = stack.pixel_um
    if sizes is None or not math.isclose(*sizes, rel_tol=1e-3):
        raise InputError("no calibration with square pixels. Give the µm in --pixel-size.")
    return sizes[0]


def _read_rois(path: Path) -> list[ImagejRoi]:
    source = Source(path)
    if source.archive is not None:
        packed = rois_in(source.archive)
    elif tiff.is_tiff(source):
        packed = [("", content) for content in tiff.stored_rois(path)]
    else:
        raise InputError("not an ROI set. Save all ROIs from the ROI Manager as a .zip.")
    rois = []
    for name, content in packed:
        with decoding(f"ROI {name}".strip()), tiff.logged("roifile"):
            rois.append(ImagejRoi.frombytes(content))
        rois[-1].name = name or rois[-1].name
    return rois


def _by_kind(rois: list[ImagejRoi]) -> dict[str, list[ImagejRoi]]:
    found = {
        kind: [roi for roi in rois if roi.name.strip().lower().startswith(starts)]
        for kind, starts in _NAME_STARTS.items()
    }
    if missing := [kind for kind, own in found.items() if not own]:
        raise InputError(
            f"no ROI's name starts with {' or '.join(missing)}. Name the regions background, "
            "free, polar and axis in the ROI Manager, and save them as NAME.zip beside NAME.tif."
        )
    if len(found["axis"]) > 1:
        raise InputError("several ROIs are named axis. Keep one spindle in each ROI set.")
    return found

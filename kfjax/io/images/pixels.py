"""The pixels of the plane that a fiber was traced in, and the crop that a report draws over."""

import itertools
import logging
import math
from dataclasses import replace
from functools import lru_cache, reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kfjax.errors import InputError
from kfjax.imaging.measuring import ImagePlane
from kfjax.io.images.opening import open_stack
from kfjax.io.images.planes import positions_in
from kfjax.io.images.stack import (
    AXES,
    Index,
    MissingPlaneError,
    Opened,
    Samples,
    Stack,
    check_size,
)
from kfjax.io.source import naming
from kfjax.traces.trace import Image, Plane, Points, Trace

_MARGIN_UM = 2.5
_LONGEST_SIDE = 400  # pixels
_CONTRAST = (0.5, 99.8)  # the percentiles that become black and white

log = logging.getLogger("kfjax")


class Backdrop(NamedTuple):
    """Grey levels, their left, right, bottom and top edges (µm, y down), and their origin."""

    pixels: NDArray[np.uint8]
    extent_um: Points
    caption: str


def stack_of(image: Image) -> Stack:
    return open_stack(image.path, image.series)


def in_frame(trace: Trace, frame: int) -> Plane:
    """The trace's plane in another frame, also of a movie that was saved as slices."""
    has_both = trace.image and {"T", "Z"} <= stack_of(trace.image).sizes.keys()
    return replace(trace.plane, slice=trace.plane.slice if has_both else None, frame=frame)


def frame_time(image: Image, frame: int) -> float | None:
    """The seconds since the first frame: by the frames' stamps, or else by the interval."""
    if not image.is_stamped:
        return (frame - 1) * image.frame_interval_s if image.frame_interval_s else None
    try:
        return stack_of(image).time_of(frame)
    except InputError as error:
        log.warning(f"{error} Without its time stamps, frame {frame} has no time.")
        return None


def read_plane(image: Image, plane: Plane, channel: int | None = None) -> ImagePlane:
    """The raw pixels under a trace, given its `image` and its `plane`. Do not write to them.

    A channel that the file lacks is left blank, unless it is `channel` or else the traced one.
    """
    stack = stack_of(image)
    with naming(image.path):
        positions = positions_in(stack.sizes, plane)
        channels, projected = read_channels(stack, plane, channel or plane.channel)
    words = [f"series {stack.series}"] if stack.series else []
    words += [f"{AXES[axis]} {positions[axis] + 1}" for axis in "CZT" if axis in positions]
    if projected > 1:
        words.append(f"the maximum of {projected} planes")
    return ImagePlane(
        channels,
        image.pixel_um,
        image.pixel_centre,
        traced=positions.get("C") if len(channels) == stack.sizes.get("C") else None,
        projected=projected,
        caption=", ".join([Path(image.path).name, *words]),
        origin_um=image.origin_um,
        aspect=image.aspect,
    )


@lru_cache(maxsize=1)  # the fibers of one image come one after another
def read_channels(stack: Stack, plane: Plane, needed: int | None = None) -> tuple[Samples, int]:
    """The channels of a plane, and how many planes were projected where it names none."""
    positions = positions_in(stack.sizes, plane)
    places = [[positions[a]] if a in positions else range(stack.sizes.get(a, 1)) for a in "TZ"]
    projected, count = math.prod(map(len, places)), stack.sizes.get("C", 1)
    check_size(projected * count * stack.width * stack.height)
    found, missing = {}, {}
    with stack.reading() as opened:
        for c in range(count):
            planes = ({"T": t, "Z": z, "C": c} for t, z in itertools.product(*places))
            try:
                found[c] = reduce(np.maximum, (_checked(stack, opened, at) for at in planes))
            except MissingPlaneError as error:
                missing[c] = str(error)
    for c, why in missing.items():
        if not found or c + 1 == needed:
            where = [f"{AXES[a]} {n + 1}" for a, n in positions.items() if a != "C"]
            raise InputError(": ".join(filter(None, [", ".join(where), why])))
        if needed is None:
            log.warning(f"{stack.name}: channel {c + 1} is left blank, since {why}")
    blank = np.zeros_like(next(iter(found.values())))
    channels = np.concatenate([found.get(c, blank) for c in range(count)])
    channels.flags.writeable = False
    return channels, projected


def _checked(stack: Stack, opened: Opened, at: Index) -> Samples:
    pixels = stack.read(opened, at)
    if pixels.shape[1:] != (stack.height, stack.width) or pixels.dtype.kind not in "buif":
        raise InputError(
            f"a plane holds {pixels.shape[:0:-1]} of {pixels.dtype}, where {stack.width} by "
            f"{stack.height} real numbers are due. Open it in Fiji, and save it as TIFF."
        )
    return pixels


def crop_around(points: Points, image: Image, plane: Plane, channel: int | None = None) -> Backdrop:
    """The given channel (from 1) or the traced one, or else the brightest after stretching."""
    found = read_plane(image, plane, channel)
    shown = found.traced if channel is None else channel - 1
    planes = found.channels if shown is None else found.channels[[shown]]
    edges = np.array([points.min(axis=0) - _MARGIN_UM, points.max(axis=0) + _MARGIN_UM])
    corners = np.sort(image.to_pixels(edges) + image.pixel_centre, axis=0)
    low, high = np.clip(corners, 0, planes.shape[:0:-1]).astype(int)
    if (high <= low).any():
        raise InputError(f"{image.path}: the trace lies outside this image. Check the pixel size.")
    step = -(-max(high - low) // _LONGEST_SIDE)
    crop = np.nan_to_num(planes[:, low[1] : high[1] : step, low[0] : high[0] : step].astype(float))
    dark, bright = np.percentile(crop, _CONTRAST, axis=(1, 2), keepdims=True)
    grey = np.clip((crop - dark) / np.where(bright > dark, bright - dark, np.inf), 0, 1).max(axis=0)
    first = low - step / 2
    (left, top), (right, bottom) = image.to_um(
        np.array([first, first + step * np.flip(grey.shape)])
    )
    if image.aspect < 0:
        grey, top, bottom = grey[::-1], bottom, top
    extent = np.array([left, right, bottom, top])
    return Backdrop((255 * grey).round().astype(np.uint8), extent, found.caption)

"""The one model of an image, which every reader gives. It holds no pixels and no open file."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Real

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.source import decoding
from kfjax.traces.trace import Points

AXES = {"T": "frame", "Z": "slice", "C": "channel"}  # in ImageJ's order, the slowest first
_MOST_PLANES = 10_000_000

Index = Mapping[str, int]  # from 0 by axis; one that is left out is at 0
# `opened(opener, path)` gives `opener(path)`, which is shared and stays open for one request.
Opened = Callable[[Callable[[Path], Any], Path], Any]
Samples = Real[np.ndarray, "sample y x"]  # one, or red, green and blue


class MissingPlaneError(InputError):
    """A plane that the metadata promises and the file does not hold."""


@dataclass(frozen=True, eq=False)
class Stack:
    """One series of an image, read lazily.

    Attributes:
        format: For users, as in "the ND2 is damaged".
        sizes: The length of each of T, Z and C that is longer than 1, in the file's order.
        read: Gives one plane.
        stamp: Gives the time (s, on any clock) at which a plane was taken, or None.
        pixel_um: Its µm per pixel in x and y, if it is calibrated.
        unit: The unit of that calibration, in which ImageJ exports coordinates.
        origin: The pixel from which ImageJ's measurements count.
        inverts_y: Whether they count y upward.
        nominal_interval_s: The time between frames that was asked of the microscope.
        is_plain: Whether the file leaves open if its planes are slices or frames.
        imagej: The version of ImageJ that saved it, or "".
        name: Its path, or what stands for an array.
        title: What the file calls this series, or "".
        series: Its number from 1, where the file holds several.
        cautions: What the user should know of the file.
    """

    format: str
    sizes: dict[str, int]
    width: int
    height: int
    read: Callable[[Opened, Index], Samples]
    stamp: Callable[[Opened, Index], float | None] | None = None
    pixel_um: tuple[float, float] | None = None
    unit: str = "um"
    origin: tuple[float, float] = (0.0, 0.0)
    inverts_y: bool = False
    nominal_interval_s: float | None = None
    is_plain: bool = False
    imagej: str = ""
    name: str = ""
    title: str = ""
    series: int | None = None
    cautions: tuple[str, ...] = ()

    @property
    def frames(self) -> int:
        """How many frames it has, or else slices, since ImageJ saves many movies as slices."""
        return self.sizes.get("T") or self.sizes.get("Z", 1)

    @cached_property
    def times_s(self) -> tuple[float, ...] | None:
        """The frames' stamps, from the first. They end early where the acquisition did."""
        if self.stamp is None or not ("T" in self.sizes or self.is_plain):
            return None
        stamps: list[float] = []
        with self.reading() as opened:
            for index in range(self.frames):
                stamp = self.stamp(opened, {"T" if "T" in self.sizes else "Z": index})
                if stamp is None or not (stamps[-1] if stamps else -math.inf) < stamp < math.inf:
                    break
                stamps.append(float(stamp))
        return tuple(round(stamp - stamps[0], 6) for stamp in stamps) if stamps[1:] else None

    @property
    def frame_interval_s(self) -> float | None:
        """The median time between the stamps, or else the nominal one."""
        return float(np.median(np.diff(self.times_s))) if self.times_s else self.nominal_interval_s

    def time_of(self, frame: int) -> float | None:
        """The seconds from the first frame to this one, which counts from 1."""
        if self.times_s:
            return self.times_s[frame - 1] if frame <= len(self.times_s) else None
        return (frame - 1) * self.nominal_interval_s if self.nominal_interval_s else None

    def from_origin(self, points: Points) -> Points:
        """The pixels that ImageJ measures as these, as in its Calibration.getX and getY."""
        x, y = self.origin
        if self.inverts_y:
            return points * [1.0, -1.0] + [x, y or self.height - 1.0]
        return points + np.array([x, y])

    @contextmanager
    def reading(self) -> Iterator[Opened]:
        with decoding(self.format), ExitStack() as files:
            yield cache(lambda opener, path: files.enter_context(opener(path)))


def series_along(stack: Stack) -> list[Stack]:
    """A reader's stack, checked, as one series for each place on axes other than T, Z and C."""
    if min(stack.width, stack.height, *stack.sizes.values()) < 1:
        raise InputError(f"the {stack.format} holds no pixels. Save it again.")
    limits.enforce(math.prod(stack.sizes.values()), _MOST_PLANES, "planes in an image")
    others = {axis: n for axis, n in stack.sizes.items() if axis not in AXES and n > 1}
    limits.enforce(math.prod(others.values()), limits.CURVES, "series in an image")
    x, y = stack.pixel_um or (1.0, 1.0)
    # Exactly 1 µm is what programs write when they know nothing.
    is_calibrated = (x, y) != (1.0, 1.0) and 0 < x < math.inf and 0 < y < math.inf
    interval = stack.nominal_interval_s
    whole = replace(
        stack,
        sizes={axis: n for axis, n in stack.sizes.items() if axis in AXES and n > 1},
        pixel_um=(float(x), float(y)) if is_calibrated else None,
        nominal_interval_s=float(interval) if interval and 0 < interval < math.inf else None,
    )
    places = itertools.product(*map(range, others.values()))
    return [_fixed_at(whole, dict(zip(others, place, strict=True))) for place in places]


def _fixed_at(stack: Stack, place: Index) -> Stack:
    read, stamp = stack.read, stack.stamp
    return replace(
        stack,
        read=lambda opened, at: read(opened, {**at, **place}),
        stamp=(lambda opened, at: stamp(opened, {**at, **place})) if stamp else None,
    )


def flat_index(sizes: Mapping[str, int], at: Index) -> int:
    """A plane's place among all, where the last axis is the fastest."""
    index = 0
    for axis, length in sizes.items():
        index = index * length + at.get(axis, 0)
    return index


def samples_at(pixels: Any, axes: str, at: Index) -> Samples:
    """One plane of an array, whose axes include Y, X and perhaps S. Only that plane is read."""
    plane = np.asarray(pixels[tuple(slice(None) if a in "SYX" else at.get(a, 0) for a in axes)])
    kept = [axis for axis in axes if axis in "SYX"]
    plane = plane.transpose([kept.index(axis) for axis in "SYX" if axis in kept])
    return plane if "S" in kept else plane[None]


def check_size(count: int) -> None:
    limits.enforce(count, limits.IMAGE_PIXELS, "pixels in an image", "Save one frame.")

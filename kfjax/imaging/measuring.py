"""Measuring a traced fiber in one plane of its image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Real

from kfjax.errors import InputError
from kfjax.imaging.brightness import brightness, cross_sections
from kfjax.traces.trace import CentreLine, Image, Points, Trace

_OVERHANG = 2.0  # pixels by which a trace may leave its image


class ImagePlane(NamedTuple):
    """One plane of an image, in memory. It lies in the trace's axes as an `Image` does.

    Attributes:
        channels: The values as stored. RGB gives three channels.
        traced: The index in `channels` of the one that was traced, where that is known.
        projected: How many planes this is the maximum of: 1, unless the trace names none.
        caption: The file and its plane, in words.
    """

    channels: Real[np.ndarray, "channel y x"]
    pixel_um: float
    pixel_centre: float = 0.0
    traced: int | None = None
    projected: int = 1
    caption: str = "The image"
    origin_um: tuple[float, float] = (0.0, 0.0)
    aspect: float = 1.0

    def to_pixels(self, points_um: Points) -> Points:
        return self._placement().to_pixels(points_um)

    def to_um(self, pixels: Points) -> Points:
        return self._placement().to_um(pixels)

    def _placement(self) -> Image:
        return Image(
            "", self.pixel_um, self.pixel_centre, origin_um=self.origin_um, aspect=self.aspect
        )


def measured(
    trace: Trace,
    plane: ImagePlane,
    channel: int | None = None,
    *,
    width_um: float | None = None,
    is_rough: bool = False,
) -> Trace:
    """The trace with its `centre_line`.

    `channel` counts from 1. Left out, it is the one that was traced, or else the one that shows
    the fiber best. `width_um` and `is_rough` are as in `measure_centre_line`.
    """
    from kfjax.imaging.centre_line import measure_centre_line  # SciPy's filters are slow to import

    size, pixels = np.array(plane.channels.shape[:0:-1]), plane.to_pixels(trace.points_um)
    if (pixels < -_OVERHANG).any() or (pixels > size - 1 + _OVERHANG).any():
        raise InputError(
            f"{plane.caption}: the trace {trace.name} lies outside this image of {size[0]} by "
            f"{size[1]} pixels. Check that it was traced on this image, and check the pixel size."
        )
    lines = []
    for number in _channels(plane, channel):
        try:
            image, points_um = plane.channels[number - 1], pixels * plane.pixel_um
            line = measure_centre_line(image, points_um, plane.pixel_um, width_um, is_rough)
        except ValueError:  # a singular fit or a folded line must not cost the other fibers
            line = CentreLine.unmeasured("no ridge could be followed along the trace")
        lines.append(replace(_in_trace_axes(line, plane), channel=number))
    best = max(lines, key=_merit)
    return with_brightness(replace(trace, centre_line=best), plane, best.channel)


def with_brightness(trace: Trace, plane: ImagePlane, channel: int | None = None) -> Trace:
    """The trace with its `brightness`, in the channel that is chosen, traced or brightest."""
    line = trace.fitted_line.points_um if trace.fitted_line else trace.points_um
    sections = plane.to_pixels(cross_sections(line))
    numbers = _channels(plane, channel if (channel or 0) <= len(plane.channels) else None)
    found = [brightness(plane.channels[number - 1], sections) for number in numbers]
    seen = [own for own in found if own is not None]
    return replace(trace, brightness=max(seen, key=np.median, default=None))


def _in_trace_axes(line: CentreLine, plane: ImagePlane) -> CentreLine:
    """The line was measured as if the pixels were square, so that none had to be resampled.

    Stretching y by a scales a distance across a line with unit tangent t by a / |(t_x, a t_y)|.
    """
    points = plane.to_um(line.points_um / plane.pixel_um)
    if plane.aspect == 1.0 or len(points) < 2:
        return replace(line, points_um=points)
    before, after = (np.hypot(*np.gradient(own, axis=0).T) for own in (line.points_um, points))
    across = abs(plane.aspect) * before / after
    return replace(
        line,
        points_um=points,
        offsets_um=line.offsets_um * across * np.sign(plane.aspect),
        error_um=line.error_um * across,
        noise_um=line.noise_um * across,
        shared_error_um=line.shared_error_um * across,
        width_um=line.width_um * float(np.median(across)),
    )


def _channels(plane: ImagePlane, channel: int | None) -> list[int]:
    count = len(plane.channels)
    if channel is None:
        return list(range(1, count + 1)) if plane.traced is None else [plane.traced + 1]
    if not 1 <= channel <= count:
        raise InputError(
            f"{plane.caption}: has {count} channel(s), so there is no channel {channel}. Channels "
            "count from 1, and red, green and blue are 1, 2 and 3."
        )
    return [channel]


def _merit(line: CentreLine) -> tuple[bool, float]:
    return not line.refusal, line.contrast * float(line.is_kept.sum())

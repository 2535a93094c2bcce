"""The needle through a movie: found in its own channel, or taken from marks. Lengths are in µm."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.feature import peak_local_max

from kfjax.imaging.measuring import ImagePlane
from kfjax.traces.polyline import distances, nearest_on
from kfjax.traces.trace import Points, Trace

_RADIUS_UM = 0.5  # of a needle, roughly
_SOUGHT_UM = 8.0  # from the fiber
_LEAST_CONTRAST = 8.0  # over the scatter of the filtered image
_FARTHEST_TOUCH_UM = 1.2  # from the needle's centre to the fiber's
_LOOSE_UM = 0.35  # farther from the fiber than when it presses, a needle has let go
_GUESSED_UM, _GUESSED_SHARE = 0.3, 0.2  # the error of a place between marks, and of their distance


def find_needle(plane: ImagePlane, line_um: Points) -> Points | None:
    """The centre of the spot nearest to a fiber, of those that are about the brightest."""
    pixels, radius = plane.channels[0], _RADIUS_UM / plane.pixel_um
    line, reach = plane.to_pixels(line_um), _SOUGHT_UM / plane.pixel_um
    low, high = np.maximum(line.min(axis=0) - reach, 0).astype(int), line.max(axis=0) + reach
    step = max(int(radius / 2.0), 1)
    crop = np.nan_to_num(pixels[low[1] : int(high[1]), low[0] : int(high[0])].astype(np.float32))
    fine = gaussian_filter(crop, 0.7 * radius)[::step, ::step]  # a hollow needle is one spot too
    spots = fine - gaussian_filter(fine, 3.0 * radius / step)
    scatter = 1.48 * np.median(np.abs(spots - np.median(spots)))
    least = max(_LEAST_CONTRAST * scatter, 0.6 * spots.max())
    peaks = peak_local_max(spots, threshold_abs=least, num_peaks=10)[:, ::-1]
    if not len(peaks):
        return None
    column, row = peaks[distances(low + step * peaks, line).argmin()]
    rows, columns = np.indices(spots.shape)
    is_near = np.hypot(rows - row, columns - column) <= 2.5 * radius / step
    weights = np.maximum(spots - 0.5 * spots[row, column], 0.0) * is_near
    centre = np.array([np.average(own, weights=weights) for own in (columns, rows)])
    return plane.to_um(low + step * centre[None])[0]


def between_marks(marks: Mapping[int, Points], frame: int) -> tuple[Points | None, float]:
    """The needle in a frame, if it is marked or lies between two that are, and the error that
    comes of taking it to move evenly."""
    if frame in marks:
        return marks[frame], 0.0
    before, after = [n for n in marks if n < frame], [n for n in marks if n > frame]
    if not before or not after:
        return None, 0.0
    start, stop = max(before), min(after)
    share, way = (frame - start) / (stop - start), marks[stop] - marks[start]
    error = _GUESSED_SHARE * np.linalg.norm(way) * 4.0 * share * (1.0 - share)
    return marks[start] + share * way, float(np.hypot(_GUESSED_UM, error))


def with_contacts(track: list[Trace], places: list[Points | None]) -> list[Trace]:
    """The frames of a track, with the needle's mark on those in which it touches the fiber."""
    gaps = np.array([_gap(own.points_um, place) for own, place in zip(track, places, strict=True)])
    if not (near := gaps[gaps <= _FARTHEST_TOUCH_UM]).size:
        return track
    pressing = min(np.median(near) + _LOOSE_UM, _FARTHEST_TOUCH_UM)
    return [
        replace(trace, needle_um=place) if gap <= pressing else trace
        for trace, place, gap in zip(track, places, gaps, strict=True)
    ]


def _gap(line: Points, place: Points | None) -> float:
    """From the needle to the side of the fiber. Beyond an end it has none."""
    if place is None:
        return np.inf
    (segment,), (share,) = nearest_on(place[None], line)
    is_beside = 0.0 < segment + share < len(line) - 1
    return float(distances(place[None], line)[0]) if is_beside else np.inf

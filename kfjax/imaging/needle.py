"""The needle through a movie: found in its own channel, or taken from marks. Lengths are in µm."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, label
from skimage.feature import peak_local_max

from kfjax.imaging.measuring import ImagePlane
from kfjax.traces.polyline import distances, nearest_on
from kfjax.traces.trace import Points, Trace

_RADIUS_UM = 0.5  # of a needle, roughly
_SOUGHT_UM = 8.0  # from the fiber
_LEAST_CONTRAST = 8.0  # over the scatter of the filtered image
_SHAFT = 2.5  # a needle that looks this much longer than thick is seen from the side
_FARTHEST_TOUCH_UM = 1.2  # from the needle's centre to the fiber's
_LOOSE_UM = 0.35  # farther from the fiber than when it presses, a needle has let go
_GUESSED_UM, _GUESSED_SHARE = 0.3, 0.2  # the error of a place between marks, and of their distance


def find_needle(plane: ImagePlane, line_um: Points) -> tuple[Points | None, float]:
    """The spot or the shaft's tip nearest to a fiber, of those that are about the brightest,
    and its error if it is a tip, whose middle the image does not show."""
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
        return None, 0.0
    column, row = peaks[distances(low + step * peaks, line).argmin()]
    weights = spots - 0.5 * spots[row, column]
    regions, _ = label(weights > 0.0)
    is_own = regions == regions[row, column]
    places = low + step * np.argwhere(is_own)[:, ::-1]
    weights = weights[is_own]
    if not (tips := _tips(places, weights, radius)).size:
        return plane.to_um(np.average(places, axis=0, weights=weights)[None])[0], 0.0
    return plane.to_um(tips)[distances(tips, line).argmin()], _GUESSED_UM


def _tips(places: Points, weights: Points, radius: float) -> Points:
    """The two ends of a long bright region, in pixels. A spot has none."""
    centred = places - places.mean(axis=0)
    across, along = (centred @ np.linalg.eigh(centred.T @ centred).eigenvectors).T
    thickness = max(np.sqrt(12.0) * across.std(), radius)  # of an even band
    if np.ptp(along) < _SHAFT * thickness:
        return np.empty((0, 2))
    ends = [along < along.min() + 0.5 * thickness, along > along.max() - 0.5 * thickness]
    return np.array([np.average(places[own], axis=0, weights=weights[own]) for own in ends])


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

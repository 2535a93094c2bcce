"""The course of a pull: its peak, the change during its hold, and its force against travel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kfjax.inference.result import UPPER_BOUND
from kfjax.movies.fitted import FittedTrack, Frame
from kfjax.movies.needle import needle_place
from kfjax.traces.axes import FiberAxes
from kfjax.traces.trace import Points

_MANY_FRAMES = 10
UNMEASURED = ("prior", "lower bound", UPPER_BOUND)
_LEAST_TRAVEL_UM = 0.5
_STILL_UM, _STILL_SHARE = 0.1, 0.06  # of the greatest travel; a held needle stays within either


class Course(NamedTuple):
    """Draws of one number, and the frames that it rests on."""

    draws: Points
    frames: list[Frame]
    decided_by: str


def peak_window(frames: int) -> int:
    """Of how many frames in a row a peak is the median. The greatest of many has the most noise."""
    if frames < _MANY_FRAMES:
        return 1
    return 3 if frames < 3 * _MANY_FRAMES else 5


def peak_index(values: Sequence[float] | Points) -> int:
    """Where the running median of a track's estimates is greatest."""
    size = peak_window(len(values))
    middles = np.arange(len(values) - size + 1)
    middles += np.argsort(sliding_window_view(values, size), axis=1)[:, size // 2]
    return int(middles[np.argmax(np.take(values, middles))])


def peak(track: FittedTrack, load: str) -> Frame | None:
    """The usable frame in which a load is greatest in size. One that may be zero counts as zero."""
    frames = [track.frames[index] for index in track.usable(load)]
    if not frames:
        return None
    sizes = [0.0 if _is_weak(f, load) else abs(f.estimates[load].estimate) for f in frames]
    top = peak_index(sizes)
    return frames[top if sizes[top] else int(np.argmax(sizes))]  # a brief pull has no such median


def hold_change(track: FittedTrack, load: str) -> Course | None:
    """The mean load in the last third of the hold, against that in its first third."""
    held = [index for index in _held(track) if _is_sampled(track, index, load)]
    if len(held) < 2:
        return None
    course, third = _course(track, held, load), max(len(held) // 3, 1)
    against = np.divide if track.loads[load].positive else np.subtract
    early, late = course.draws[:third].mean(axis=0), course.draws[-third:].mean(axis=0)
    return course._replace(draws=against(late, early))


def travel_slope(track: FittedTrack, load: str) -> Course | None:
    """The least-squares slope of a load against the needle's travel (per µm), up to the hold.

    It leaves out the frames whose load is too weak to measure.
    """
    held = _held(track)
    before = range(held[0] + 1 if held else 0)
    pulled = [i for i in before if _is_sampled(track, i, load) and np.isfinite(track.travel[i])]
    pulled = [index for index in pulled if not _is_weak(track.frames[index], load)]
    if len(pulled) < 2 or np.ptp(track.travel[pulled]) < _LEAST_TRAVEL_UM:
        return None
    course = _course(track, pulled, load)
    return course._replace(draws=np.polyfit(track.travel[pulled], course.draws, 1)[0])


def _held(track: FittedTrack) -> list[int]:
    """The frames in which the needle stays put, in the image or else against the fiber's chord.

    The second sees through a stage's drift and jumps, and the first through a spindle that yields.
    """
    heights = [
        np.nan
        if (place := needle_place(frame.fiber)) is None
        else FiberAxes.of(frame.fiber.trace).to_fiber(place)[1]
        for frame in track.frames
    ]
    is_moved = np.ptp(np.nan_to_num(track.travel)) >= _LEAST_TRAVEL_UM
    return max(_plateau(track.travel), _plateau(np.array(heights)), key=len) if is_moved else []


def _plateau(travel: Points) -> list[int]:
    """The longest run of frames in which a distance stays at its greatest."""
    known = np.flatnonzero(np.isfinite(travel))
    if len(known) < 2 or (farthest := travel[known].max()) < _LEAST_TRAVEL_UM:
        return []
    is_far = travel[known] >= farthest - max(_STILL_UM, _STILL_SHARE * farthest)
    runs = np.split(known, np.flatnonzero(np.diff(is_far)) + 1)[0 if is_far[0] else 1 :: 2]
    return max(runs, key=len).tolist()


def _is_weak(frame: Frame, load: str) -> bool:
    return frame.estimates[load].decided_by == UPPER_BOUND


def _is_sampled(track: FittedTrack, index: int, load: str) -> bool:
    return track.frames[index].has(load) and load in track.frames[index].draws


def _course(track: FittedTrack, indices: list[int], load: str) -> Course:
    """With the load's draws over (frame, draw). The prior decides if it did in over a quarter."""
    frames = [track.frames[index] for index in indices]
    has_totals = all(load in frame.total_draws for frame in frames)
    draws = np.array([(frame.total_draws if has_totals else frame.draws)[load] for frame in frames])
    by_prior = np.mean([f.estimates[load].decided_by in UNMEASURED for f in frames])
    return Course(draws, frames, "prior" if by_prior > 0.25 else "")

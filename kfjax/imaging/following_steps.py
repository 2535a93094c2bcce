"""From a traced frame onward, one frame at a time, with what may be wrong in each.

Lengths are in pixels; a width is the ridge's standard deviation.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from kfjax.imaging.following_doubts import Suspicion
from kfjax.imaging.following_ends import EndPattern, as_traced, with_ends
from kfjax.imaging.following_line import (
    Pixels,
    View,
    flow_trust,
    on_crest,
    predicted,
    resampled,
    searched,
    support_of,
    usual_strength,
)
from kfjax.traces.axes import arc_lengths
from kfjax.traces.polyline import distances
from kfjax.traces.trace import Points

_LONGEST_GAP = 3  # frames in a row in which the fiber may be unseen
_LEAST_SEEN = 0.6  # of the line must lie on a ridge
_FAINTEST = 0.2  # of the last frame's height
_BLURRED, _BLURRING = 0.7, 0.8  # of the sharpness in the traced frame, and in the last
_MISSES = (0.4, 2.5)  # the least and the most that an end's miss counts for, in widths
_RECENT = 0.3  # the weight of the newest frame in a running mean
_SCALES, _ENOUGH_TRUST = (1.0, 2.5, 6.0), 0.6  # widths; the flow is tried at each until then
_COARSEST = 0.05  # of the length: no scale is tried after one that is larger
_PLANES = 3  # of a z-stack are projected


class Step(NamedTuple):
    """The fiber in one frame.

    Attributes:
        plane: The index of the z-plane in which it is clearest.
        doubt: Why the line may be wrong, as a clause, or "". {first} and {last} name its ends.
        is_seen: False where the line is only a guess.
    """

    line: Points
    plane: int
    doubt: str = ""
    is_seen: bool = True


class Lost(NamedTuple):
    """The first frame (from 0) with no line, and the cause as a clause."""

    frame: int
    cause: str


@dataclass(frozen=True)
class _Traced:
    """How the fiber looks in the traced frame. `length` is None if it may change."""

    support: Points
    patterns: list[EndPattern]
    sharpness: float
    length: float | None


@dataclass(frozen=True)
class _Last:
    """The last frame in which the fiber was clear.

    `misses` is the recent mean of each end's `EndMatch.misses`.
    """

    pixels: Pixels
    view: View
    line: Points
    plane: int
    misses: Points
    suspicion: Suspicion


class _Guess(NamedTuple):
    """Where the flow carried the line, how far that is trusted, and the image there."""

    line: Points
    trust: Points
    plane: int
    pixels: Pixels
    view: View


def projected(frame: Any, plane: int) -> Pixels:
    """A frame's pixels. Of a z-stack, the maximum of the planes around the given one."""
    if np.ndim(frame) == 2:
        return np.asarray(frame)
    first = int(np.clip(plane - _PLANES // 2, 0, max(len(frame) - _PLANES, 0)))
    return np.max(np.asarray(frame[first : first + _PLANES]), axis=0)


def clearest_plane(frame: Any, line: Points, width: float) -> int:
    if np.ndim(frame) == 2:
        return 0
    views = (View.around(np.asarray(plane), line, width) for plane in frame)
    return int(np.argmax([view.heights(line).mean() for view in views]))


def steps_from(
    frames: Sequence[Any],
    traced: tuple[int, Step],
    width: float,
    constant_length: bool,
    onward: Iterable[int],
) -> Iterator[tuple[int, Step] | Lost]:
    """Each of the `onward` frames with its index, until the fiber is lost."""
    index, start = traced
    pixels = projected(frames[index], start.plane)
    view = View.around(pixels, start.line, width)
    support = support_of(view, start.line)
    line, smooth = (on_crest(view, start.line, own) for own in (support, np.zeros(2)))
    if np.mean(view.prominence(smooth) > 0.0) < _LEAST_SEEN:
        cause = "there is nothing to follow, since the trace lies on no bright fiber"
        yield from (Lost(index, cause) for index in islice(onward, 1))
        return
    looks = _Traced(
        support=support,
        patterns=[EndPattern.of(view, line[::way], smooth[::way]) for way in (-1, 1)],
        sharpness=_sharpness(view, line),
        length=arc_lengths(line)[-1] if constant_length else None,
    )
    last = _Last(pixels, view, line, start.plane, misses=np.ones((2, 2)), suspicion=Suspicion())
    unseen: list[tuple[int, Step]] = []
    was_blurred = False
    for index in onward:
        step, now, is_blurred = _step(frames[index], last, looks)
        if not step.is_seen:
            unseen.append((index, step))
            if len(unseen) > _LONGEST_GAP:
                break
            continue
        yield from unseen
        yield index, step
        if was_blurred or not is_blurred:  # one blurred frame is passed over, but no lasting blur
            last = now
        unseen, was_blurred = [], is_blurred
    if unseen:
        yield Lost(unseen[0][0], unseen[0][1].doubt)


def _step(frame: Any, last: _Last, looks: _Traced) -> tuple[Step, _Last, bool]:
    """The next frame's line, what to go on from, and whether the frame is blurred."""
    width = last.view.width
    length = arc_lengths(last.line)[-1] / width
    guesses: list[_Guess] = []
    for scale in width * np.array(_SCALES):
        guesses.append(_guess(frame, last, scale))
        if guesses[-1].trust.mean() > _ENOUGH_TRUST or scale / width > _COARSEST * length:
            break
    expected, trust, plane, pixels, view = max(guesses, key=lambda own: own.trust.mean())
    strength = usual_strength(last.view, last.line)
    line = searched(view, expected, trust, last.line, strength, looks.support)
    line, ends = with_ends(
        view, line, expected, last.line, last.misses, looks.patterns, looks.length
    )
    is_inside = np.all((line > -0.5) & (line < np.array(pixels.shape[::-1]) - 0.5), axis=1)
    height = np.median(last.view.heights(last.line))
    is_seen = is_inside & (view.prominence(line) > _FAINTEST * max(height, 0.0))
    if is_seen.sum() < _LEAST_SEEN * max(is_inside.sum(), 0.5 * len(line)):
        return Step(last.line, plane, "the fiber is not seen", is_seen=False), last, False
    if not is_inside.all():
        return Step(last.line, plane, "the fiber leaves the image", is_seen=False), last, False
    growth = arc_lengths(line)[-1] / width - length if looks.length is None else None
    jump = np.quantile(distances(line, expected), 0.8) / width
    suspicion = last.suspicion.after(ends, length, growth, jump)
    misses = last.misses + _RECENT * (np.clip([end.misses for end in ends], *_MISSES) - last.misses)
    now = _Last(pixels, view, line, plane, misses, suspicion)
    sharp = max(_BLURRED * looks.sharpness, _BLURRING * _sharpness(last.view, last.line))
    if _sharpness(view, line) < sharp:
        return Step(line, plane, "the image is out of focus"), now, True
    unseen = np.mean(~is_seen & (resampled(looks.support, len(line)) > 0.7))
    doubt = suspicion.doubt(ends, float(unseen))
    return Step(as_traced(view, line, looks.patterns), plane, doubt), now, False


def _guess(frame: Any, last: _Last, scale: float) -> _Guess:
    """By the flow of details of this size. Coarser ones show a larger move, but less exactly."""
    expected = predicted(last.pixels, projected(frame, last.plane), last.line, scale)
    plane = clearest_plane(frame, expected, last.view.width)
    pixels = projected(frame, plane)
    view = View.around(pixels, expected, last.view.width)
    return _Guess(expected, flow_trust(last.view, last.line, view, expected), plane, pixels, view)


def _sharpness(view: View, line: Points) -> float:
    """The ridge's height over near flanks, as a share of that over far ones."""
    near, far = (np.median(view.heights(line, flank)) for flank in (1.0, 3.0))
    return float(near / far) if far > 0 else 0.0

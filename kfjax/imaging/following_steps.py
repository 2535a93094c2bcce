"""From a traced frame onward, one frame at a time, with what may be wrong in each.

Lengths are in pixels; a width is the ridge's standard deviation.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kfjax.imaging.following_ends import EndMatch, EndPattern, with_ends
from kfjax.imaging.following_line import (
    Pixels,
    View,
    on_crest,
    predicted,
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
_BLURRED = 0.7  # of the traced frame's sharpness
_SLIP, _SPREAD, _JUMP = 2.0, 1.5, 2.5  # widths
_LEAST_MISS = 0.4  # widths
_LEAST_LIKENESS = 0.7
_USUAL_UNLIKENESS = 0.01
_RECENT = 0.3  # the weight of the newest frame in a running mean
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

    width: float
    support: Points
    patterns: list[EndPattern]
    sharpness: float
    length: float | None


@dataclass(frozen=True)
class _Last:
    """The last frame in which the fiber was clear.

    Attributes:
        is_slipping: Whether each end does, and `leaps` is by how many widths it leapt outward.
        misses: The recent mean of each end's `EndMatch.misses`.
        unlikeness: The recent mean of 1 minus each end's likeness, before any slip.
    """

    pixels: Pixels
    line: Points
    plane: int
    strength: float
    height: float
    is_slipping: NDArray[np.bool_]
    leaps: Points
    misses: Points
    unlikeness: Points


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
    line = on_crest(view, start.line, support)
    looks = _Traced(
        width=width,
        support=support,
        patterns=[EndPattern.of(view, line[::way]) for way in (-1, 1)],
        sharpness=_sharpness(view, line),
        length=arc_lengths(line)[-1] if constant_length else None,
    )
    strength, height = usual_strength(view, line), float(np.median(view.heights(line)))
    last = _Last(
        pixels,
        line,
        start.plane,
        strength,
        height,
        is_slipping=np.zeros(2, bool),
        leaps=np.zeros(2),
        misses=np.ones((2, 2)),
        unlikeness=np.full(2, _USUAL_UNLIKENESS),
    )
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
        if (
            was_blurred or not is_blurred
        ):  # one blurred frame is passed over, but not a lasting blur
            last = now
        unseen, was_blurred = [], is_blurred
    if unseen:
        yield Lost(unseen[0][0], unseen[0][1].doubt)


def _step(frame: Any, last: _Last, looks: _Traced) -> tuple[Step, _Last, bool]:
    """The next frame's line, what to go on from, and whether the frame is blurred."""
    width = looks.width
    expected = predicted(last.pixels, projected(frame, last.plane), last.line, width)
    plane = clearest_plane(frame, expected, width)
    pixels = projected(frame, plane)
    view = View.around(pixels, expected, width)
    line = searched(view, expected, last.line, last.strength, looks.support)
    line, ends = with_ends(
        view, line, expected, last.line, last.misses, looks.patterns, looks.length
    )
    if (line < -0.5).any() or (line > np.array(pixels.shape[::-1]) - 0.5).any():
        return Step(last.line, plane, "the fiber leaves the image", is_seen=False), last, False
    heights = np.maximum(view.heights(line), view.heights(line, flank=4.0))
    if np.mean(heights > _FAINTEST * last.height) < _LEAST_SEEN:
        return Step(last.line, plane, "the fiber is not seen", is_seen=False), last, False
    strength, height = usual_strength(view, line), float(np.median(view.heights(line)))
    now = replace(last, pixels=pixels, line=line, plane=plane, strength=strength, height=height)
    if _sharpness(view, line) < _BLURRED * looks.sharpness:
        return Step(line, plane, "the image is out of focus"), now, True
    growth = (arc_lengths(line)[-1] - arc_lengths(last.line)[-1]) / width
    now = _with_ends_noted(now, ends, growth)
    jump = np.quantile(distances(line, expected), 0.8) / width
    return Step(line, plane, _doubt(ends, now, jump)), now, False


def _with_ends_noted(last: _Last, ends: list[EndMatch], growth: float) -> _Last:
    """An end slips where the two ways of following it differ, until it looks as it did before.
    A tip that is cut short looks as it did, so the length that it lost is counted too."""
    unlikeness = 1.0 - np.array([end.likeness for end in ends])
    change = unlikeness / (last.unlikeness + 0.002)
    is_slipping = np.array([end.slip > _SLIP for end in ends]) | last.is_slipping & (change > 2.0)
    leaps, was_off = last.leaps.copy(), np.abs(last.leaps) > _SLIP
    if abs(growth) > (0.5 * _SLIP if (is_slipping | was_off).any() else _SLIP):
        leaps[np.argmax(was_off if was_off.any() else change)] += growth
    misses = np.clip([end.misses for end in ends], _LEAST_MISS, _JUMP)
    return replace(
        last,
        is_slipping=is_slipping,
        leaps=leaps,
        misses=last.misses + _RECENT * (misses - last.misses),
        unlikeness=last.unlikeness + _RECENT * ~is_slipping * (unlikeness - last.unlikeness),
    )


def _doubt(ends: list[EndMatch], now: _Last, jump: float) -> str:
    slipped = now.is_slipping | (np.abs(now.leaps) > _SLIP)
    if jump > _JUMP:
        return "the line jumped, and may be on another fiber"
    for name, end, has_slipped in zip(("{first}", "{last}"), ends, slipped, strict=True):
        if has_slipped:
            return f"the {name} end may have slipped along the fiber"
        if end.likeness < _LEAST_LIKENESS:
            return f"the {name} end does not look as it did in the traced frame"
        if end.spread > _SPREAD:
            return f"the image does not show where the {name} end is"
    return ""


def _sharpness(view: View, line: Points) -> float:
    """The ridge's height over near flanks, as a share of that over far ones."""
    near, far = (np.median(view.heights(line, flank)) for flank in (1.0, 3.0))
    return float(near / far) if far > 0 else 0.0

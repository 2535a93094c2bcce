"""Following traced fibers through a movie: frames in, one trace for each fiber and frame out.

The terminal and the window both call `follow`. It holds two frames in memory at a time.
"""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from kfjax.errors import Cancelled, InputError
from kfjax.imaging.following_line import ridge_width
from kfjax.imaging.following_steps import Lost, Step, clearest_plane, projected, steps_from
from kfjax.imaging.measuring import ImagePlane, measured
from kfjax.imaging.needle import between_marks, find_needle, with_contacts
from kfjax.traces.axes import arc_lengths, evenly_spaced
from kfjax.traces.polyline import distances
from kfjax.traces.trace import Doubt, Following, Points, Trace

_USUAL_WIDTH = 2.0  # pixels
_AGREEING = 2.5  # widths between two lines that are the same
_CORRECTING, _RESUMING = 0.1, 0.5  # in lengths: how far a trace may be from the fiber that it is

log = logging.getLogger("kfjax")


class Movie(NamedTuple):
    """One channel's frames, and where their pixels lie, as in an `ImagePlane`.

    Attributes:
        frames: Anything with a length whose items are arrays of (y, x) or (z, y, x).
        needle: Likewise, of the needle's channel.
        needle_marks: Or the needle's place (µm) in some frames, by their numbers from 1.
        channel: The number, from 1, that its image gives the channel of `frames`.
    """

    frames: Any
    pixel_um: float
    pixel_centre: float = 0.0
    needle: Any = None
    origin_um: tuple[float, float] = (0.0, 0.0)
    aspect: float = 1.0
    needle_marks: Mapping[int, Points] = {}
    channel: int = 1

    def plane(self, pixels: Any) -> ImagePlane:
        placed: dict[str, Any] = {"origin_um": self.origin_um, "aspect": self.aspect}
        return ImagePlane(np.asarray(pixels)[None], self.pixel_um, self.pixel_centre, **placed)


class FollowedTrack(NamedTuple):
    """One fiber's traces in order of time, and by each frame at which to trace it again, why."""

    name: str
    traces: list[Trace]
    lost: dict[int, str]


@dataclass(eq=False)
class _Fiber:
    """By the index of a frame: the user's traces, and the steps from each. In pixels."""

    name: str
    width: float
    traced: dict[int, Trace] = field(default_factory=dict)
    steps: dict[int, dict[int, Step]] = field(default_factory=lambda: defaultdict(dict))
    lost: list[Lost] = field(default_factory=list)
    ahead: Iterator[tuple[int, Step] | Lost] = field(init=False)  # from the latest trace

    @property
    def is_named(self) -> bool:
        return any(trace.track for trace in self.traced.values())

    def start_from(
        self, trace: Trace, movie: Movie, constant_length: bool, tick: Callable[[], None]
    ) -> None:
        """Take a trace that is later than the others, and follow it back to the last of them."""
        index, line, is_reversed = _index(trace), _in_pixels(trace, movie), trace.first != "pole"
        earlier = max(self.traced, default=0)
        if self.traced:
            last = self.latest(index)[1].line
            if _apart(last, line[::-1]).mean() < _apart(last, line).mean():
                log.warning(f"{self.name} was traced from its other end in frame {index + 1}.")
                line, is_reversed = line[::-1], not is_reversed
        if is_reversed:
            clicks = None if trace.clicks_um is None else trace.clicks_um[::-1]
            trace = replace(trace, points_um=trace.points_um[::-1], clicks_um=clicks)
        step = Step(line, _plane_of(trace, movie.frames[index], movie))
        if earlier == index - 1 and earlier in self.traced:
            earlier = index
        self.traced[index], self.steps[index][index] = replace(trace, first="pole"), step
        steps = partial(steps_from, movie.frames, (index, step), self.width, constant_length)
        if earlier < index:
            self.ahead = steps(range(index - 1, earlier - 1, -1))
            self.advance(len(movie.frames), tick)
        self.ahead = steps(range(index + 1, len(movie.frames)))

    def advance(self, stop: int, tick: Callable[[], None]) -> None:
        """Follow from the latest trace up to a frame."""
        for outcome in self.ahead:
            if isinstance(outcome, Lost):
                self.lost.append(outcome)
                return
            self.steps[max(self.traced)][outcome[0]] = outcome[1]
            tick()
            if outcome[0] >= stop:
                return

    def latest(self, index: int) -> tuple[int, Step]:
        """The last frame up to this one that has a line so far, and its step."""
        steps = self.steps[max(self.traced)]
        at = max(own for own in steps if own <= index)
        return at, steps[at]

    def best(self, index: int) -> tuple[int, Step] | None:
        """The traced frame to go by in a frame, and its step there."""
        before = max((own for own in self.traced if own <= index), default=None)
        after = min((own for own in self.traced if own >= index), default=None)
        starts = [own for own in {before, after} if own is not None and index in self.steps[own]]
        if len(starts) < 2:
            return (starts[0], self.steps[starts[0]][index]) if starts else None

        def merit(start: int) -> tuple[bool, bool, int, int]:
            other, own = sum(starts) - start, self.steps[start]
            arrives = other in own and self.agree(own[other], self.steps[other][other])
            return arrives, not own[index].doubt, -abs(index - start), -start

        start, other = sorted(starts, key=merit, reverse=True)
        step, rival = self.steps[start][index], self.steps[other][index]
        if merit(start)[:2] == merit(other)[:2] and not step.doubt and not self.agree(step, rival):
            frames = " and ".join(str(own + 1) for own in sorted(starts))
            step = step._replace(doubt=f"the traces of frames {frames} lead to different lines")
        return start, step

    def agree(self, one: Step, other: Step) -> bool:
        return bool(_apart(one.line, other.line).max() < _AGREEING * self.width)


@threadpool_limits.wrap(1, user_api="blas")  # threads only slow such small matrices
def follow(
    traces: Sequence[Trace],
    movie: Movie,
    *,
    constant_length: bool = False,
    measure: bool = True,
    ends: tuple[str, str] = ("pole", "kinetochore"),
    progress: Callable[[float], None] = lambda share: None,
    cancel: threading.Event | None = None,
) -> list[FollowedTrack]:
    """Follow each fiber forward and backward from its traces, which hold in their own frames.

    Args:
        traces: In µm, each in the frame that its `plane` names, or else in the first. Those with
            the same `track` are one fiber. One with none corrects the fiber that it lies on.
        constant_length: Whether a fiber keeps the length of its trace.
        measure: Whether to measure each frame's `centre_line`, which then is its line.
        ends: The words for the two ends, in a doubt.
        progress: Called with the share that is done.
        cancel: Once it is set, `Cancelled` is raised.
    """
    count = len(movie.frames)
    if late := [trace for trace in traces if _index(trace) >= count]:
        raise InputError(
            f"{late[0].source or late[0].name}: the trace is in frame {_index(late[0]) + 1}, and "
            f"the movie has {count}. Give the movie that was traced."
        )
    by_frame = defaultdict(list)
    for trace in sorted(traces, key=_index):
        by_frame[_index(trace)].append(trace)
    crowd = max(map(len, by_frame.values()), default=0)
    work, done = count * (min(len(traces), 2 * crowd) + crowd), 0

    def tick() -> None:
        nonlocal done
        if cancel is not None and cancel.is_set():
            raise Cancelled
        done += 1
        progress(min(done / work, 0.99))

    fibers: list[_Fiber] = []
    for index, given in by_frame.items():
        for fiber in fibers:
            if index - 1 not in fiber.traced:
                fiber.advance(index, tick)
        for trace, known in _matched(given, fibers, index, movie):
            fibers += [] if known else [_Fiber(track_name(trace), _width(trace, movie))]
            (known or fibers[-1]).start_from(trace, movie, constant_length, tick)
    for fiber in fibers:
        fiber.advance(count, tick)
    chosen = [{n: best for n in range(count) if (best := fiber.best(n))} for fiber in fibers]
    _doubt_merged(fibers, chosen)
    tracks = [
        _track(fiber, own, movie, measure, ends, tick)
        for fiber, own in zip(fibers, chosen, strict=True)
    ]
    progress(1.0)
    return tracks


def _matched(
    traces: list[Trace], fibers: list[_Fiber], index: int, movie: Movie
) -> list[tuple[Trace, _Fiber | None]]:
    """One frame's traces, each with the fiber that it corrects: of its name, or the nearest."""
    pairs = []
    for number, trace in enumerate(traces):
        line = _in_pixels(trace, movie)
        for fiber in fibers:
            at, step = fiber.latest(index)
            gap = float(distances(evenly_spaced(line, 20), step.line).mean())
            reach = _CORRECTING if at == index and not step.doubt else _RESUMING
            if trace.track and track_name(trace) == fiber.name:
                pairs.append((-1.0, number, fiber))
            elif gap < reach * arc_lengths(line)[-1] and not (trace.track and fiber.is_named):
                pairs.append((gap, number, fiber))
    taken: dict[int, _Fiber] = {}
    for _, number, fiber in sorted(pairs, key=lambda pair: pair[:2]):
        if number not in taken and fiber not in taken.values():
            taken[number] = fiber
    return [(trace, taken.get(number)) for number, trace in enumerate(traces)]


def _doubt_merged(fibers: list[_Fiber], chosen: list[dict[int, tuple[int, Step]]]) -> None:
    """Where two fibers come to lie on one ridge, at least one has left its own."""
    for (fiber, own), (other, theirs) in permutations(zip(fibers, chosen, strict=True), 2):
        for index in own.keys() & theirs.keys() - fiber.traced.keys():
            (start, step), (_, rival) = own[index], theirs[index]
            if not step.doubt and np.mean(distances(step.line, rival.line) < fiber.width) > 0.7:
                own[index] = start, step._replace(doubt=f"the line lies on that of {other.name}")


def _track(
    fiber: _Fiber,
    chosen: dict[int, tuple[int, Step]],
    movie: Movie,
    measure: bool,
    ends: tuple[str, str],
    tick: Callable[[], None],
) -> FollowedTrack:
    lost = {own.frame + 1: own.cause for own in fiber.lost if own.frame not in chosen}
    traces, needles, first = [], [], fiber.traced[min(fiber.traced)]
    for index, (start, step) in chosen.items():
        given, frame, number = fiber.traced[start], movie.frames[index], index + 1
        plane = movie.plane(projected(frame, step.plane))
        trace = replace(
            given,
            name=f"{fiber.name}_t{number:03}",
            track=fiber.name,
            source=first.source,
            sequence=first.sequence,
            plane=replace(given.plane, frame=number),
            time_s=None,
        )
        if np.ndim(frame) == 3:
            trace = replace(trace, plane=replace(trace.plane, slice=step.plane + 1))
        if index != start:
            unmarked: dict[str, Any] = {"clicks_um": None, "junction_um": None, "needle_um": None}
            trace = replace(
                trace, points_um=plane.to_um(step.line), doubts=(), brightness=None, **unmarked
            )
        width_um = None if index == start else fiber.width * movie.pixel_um
        trace = replace(trace, centre_line=None)
        trace = measured(trace, plane, width_um=width_um) if measure else trace
        if trace.centre_line:
            trace = replace(trace, centre_line=replace(trace.centre_line, channel=movie.channel))
        if index != start and trace.fitted_line and step.is_seen:
            trace = replace(trace, points_um=trace.fitted_line.points_um)
        doubt = step.doubt.replace("{first}", ends[0]).replace("{last}", ends[1])
        if doubt:
            text = f"In frame {number} {doubt}. Look at it, and trace it there if it is wrong."
            trace = replace(trace, doubts=(*trace.doubts, Doubt("following", text)))
        needle, error = _needle(trace, movie, index)
        following = Following(
            is_traced=index == start,
            doubt=doubt,
            needle_um=None if needle is None else (float(needle[0]), float(needle[1])),
            lost=" ".join(_lost_text(n, why) for n, why in lost.items() if abs(n - number) == 1),
        )
        error_um = max(trace.needle_error_um or 0.0, error) or None
        traces.append(replace(trace, following=following, needle_error_um=error_um))
        needles.append(needle)
        tick()
    return FollowedTrack(fiber.name, with_contacts(traces, needles), lost)


def _lost_text(frame: int, cause: str) -> str:
    return f"It is lost in frame {frame}, where {cause}. To go on, trace it there or further on."


def _needle(trace: Trace, movie: Movie, index: int) -> tuple[Points | None, float]:
    """Its place, and its error if that is a guess. The user's own mark comes first."""
    if movie.needle is None or index + 1 in movie.needle_marks:
        return between_marks(movie.needle_marks, index + 1)
    pixels = np.asarray(movie.needle[index])
    pixels = pixels.max(axis=0) if pixels.ndim == 3 else pixels
    return find_needle(movie.plane(pixels), trace.points_um)


def _index(trace: Trace) -> int:
    return (trace.plane.frame or 1) - 1


def track_name(trace: Trace) -> str:
    """What a fiber is called whose earliest trace this is."""
    if not trace.track:
        return trace.name
    return "_".join(filter(None, dict.fromkeys([Path(trace.origin).stem, trace.track])))


def _in_pixels(trace: Trace, movie: Movie) -> Points:
    return movie.plane([[]]).to_pixels(trace.from_pole(np.asarray(trace.points_um, dtype=float)))


def _width(trace: Trace, movie: Movie) -> float:
    frame = movie.frames[_index(trace)]
    pixels = projected(frame, _plane_of(trace, frame, movie))
    width = ridge_width(pixels, _in_pixels(trace, movie))
    line = measured(trace, movie.plane(pixels)).fitted_line  # it tells two close fibers apart
    return min(width, line.width_um / movie.pixel_um) if line else width


def _plane_of(trace: Trace, frame: Any, movie: Movie) -> int:
    if trace.plane.slice:
        return trace.plane.slice - 1
    return clearest_plane(frame, evenly_spaced(_in_pixels(trace, movie), 50), _USUAL_WIDTH)


def _apart(one: Points, other: Points) -> Points:
    """The distances between like points of two lines."""
    return np.linalg.norm(evenly_spaced(one, 20) - evenly_spaced(other, 20), axis=1)

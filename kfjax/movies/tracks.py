"""Which curves are one fiber in several frames, and keeping its ends and signs alike in all."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from kfjax.io.names import unique_names
from kfjax.results.cells import Fiber, origins
from kfjax.results.fiber import TracedFiber
from kfjax.results.files import folder_names
from kfjax.traces.axes import FiberAxes, arc_lengths, points_at
from kfjax.traces.trace import Points, Trace

_CLEARLY = 3.0  # times nearer than any other
_REACH, _LONE_REACH = 0.4, 1.0  # in chords; the second where no frame has two curves

log = logging.getLogger("kfjax")


def frame_of(fiber: TracedFiber) -> int:
    return fiber.trace.plane.frame or 0


def movies(fibers: Sequence[Fiber]) -> list[list[Fiber]]:
    """The fibers that have a frame, by the file or image that they share, in order of time."""
    found = defaultdict(list)
    for fiber, origin in zip(fibers, origins([fiber.trace for fiber in fibers]), strict=True):
        if frame_of(fiber):
            found[fiber.group, origin].append(fiber)
    return [sorted(movie, key=frame_of) for movie in found.values()]


def tracks_of(fibers: Sequence[Fiber]) -> dict[str, list[Fiber]]:
    """By name, the tracks of two frames or more, each in order of time."""
    found = defaultdict(list)
    for fiber in sorted(fibers, key=frame_of):
        found[fiber.track].append(fiber)
    return {name: track for name, track in found.items() if name and len(track) > 1}


def with_tracks(fibers: Sequence[Fiber]) -> list[Fiber]:
    """The same fibers, with the tracks that are beyond doubt."""
    tracks = [track for movie in movies(fibers) for track in _tracks_in(movie)]
    names = unique_names([(_name(track[0].trace), track[0].trace.source) for track in tracks])
    long = [name for name, track in zip(names, tracks, strict=True) if len(track) > 1]
    pages = dict(zip(long, folder_names(long), strict=True))
    changed = {
        fiber.name: replace(fiber, track=name, track_page=pages.get(name, ""))
        for name, track in zip(names, tracks, strict=True)
        for fiber in _aligned(track, name)
    }
    return [changed.get(fiber.name, fiber) for fiber in fibers]


def _name(trace: Trace) -> str:
    if trace.following:
        return trace.track
    stem = Path(trace.origin).stem if trace.origin else ""
    return "_".join(filter(None, dict.fromkeys([stem, trace.track]))) or "track"


def _tracks_in(movie: list[Fiber]) -> list[list[Fiber]]:
    if frame_of(movie[0]) == frame_of(movie[-1]):
        return []
    named = defaultdict(list)
    for fiber in movie:
        named[(fiber.trace.origin, fiber.trace.track) if fiber.trace.track else None].append(fiber)
    tracks = []
    for key, curves in named.items():
        is_crowded = max(Counter(map(frame_of, curves)).values()) > 1
        if key and not is_crowded:
            tracks.append(curves)
        elif not key and (linked := _linked(curves, _REACH if is_crowded else _LONE_REACH)):
            tracks += linked
        else:
            log.warning(
                f"{curves[0].trace.source or curves[0].name}: it is ambiguous which of "
                f"{len(curves)} curves are one fiber in different frames, so they form no track, "
                "and pooling takes one frame of them. Give each fiber a name of its own that is "
                "the same in every frame, as in a Track column, or a file of its own."
            )
    return tracks


def _linked(curves: list[Fiber], reach: float) -> list[list[Fiber]] | None:
    """Join each curve to the track that is clearly the nearest, or give None if one is in doubt."""
    tracks: list[list[Fiber]] = []
    for _, in_frame in groupby(curves, frame_of):
        new = list(in_frame)
        gaps = np.array([[min(_gaps(f.trace, t[-1].trace)) for t in tracks] for f in new])
        is_near = gaps < reach
        rivals = _CLEARLY * gaps[..., None]
        is_clear = is_near & (np.sum(gaps[:, None] <= rivals, axis=-1) == 1)
        is_clear &= np.sum(gaps.T[None] <= rivals, axis=-1) == 1
        if is_near[~is_clear.any(axis=1)][:, ~is_clear.any(axis=0)].any():
            return None
        for fiber, row in zip(new, is_clear, strict=True):
            if row.any():
                tracks[row.argmax()].append(fiber)
            else:
                tracks.append([fiber])
    return tracks


def _gaps(one: Trace, other: Trace) -> tuple[float, float]:
    """The mean distance between two curves in chords, pole to pole and then pole to kinetochore."""
    first, second = _stations(one), _stations(other)
    chord = np.linalg.norm(first[-1] - first[0])
    same, opposed = (np.linalg.norm(first - way, axis=1).mean() for way in (second, second[::-1]))
    return same / chord, opposed / chord


def _stations(trace: Trace) -> Points:
    points = trace.from_pole(np.asarray(trace.points_um, dtype=float))
    return points_at(points, np.linspace(0.0, arc_lengths(points)[-1], 9))


def _aligned(track: list[Fiber], name: str) -> list[Fiber]:
    """With the pole end that most frames have, and with each bulge's side against the first's."""
    turns = [np.subtract(*_gaps(a.trace, b.trace)) > 0 for a, b in pairwise(track)]
    is_reversed = np.cumsum([False, *turns]) % 2 == 1
    is_reversed ^= is_reversed.mean() > 0.5
    if frames := [str(frame_of(f)) for f, turned in zip(track, is_reversed, strict=True) if turned]:
        log.warning(
            f"Track {name} was traced from its other end in frame {', '.join(frames)}. "
            "Its pole is taken to be the end that the other frames have."
        )
    traces = [
        replace(f.trace, first="pole" if (f.trace.first == "pole") != turned else "kinetochore")
        for f, turned in zip(track, is_reversed, strict=True)
    ]
    sides = [np.linalg.det(FiberAxes.of(trace).axes) > 0 for trace in traces]
    return [
        replace(fiber, trace=trace, is_mirrored=bool(side != sides[0]))
        for fiber, trace, side in zip(track, traces, sides, strict=True)
    ]

"""The needle's travel and speed along each track, in the image's axes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kfjax.movies.tracks import tracks_of
from kfjax.results.fiber import TracedFiber
from kfjax.traces.trace import Points


def needle_place(fiber: TracedFiber) -> Points | None:
    """Where the needle is (µm), whether it touches the fiber or not, if that is known."""
    following = fiber.trace.following
    if following and following.needle_um:
        return np.array(following.needle_um)
    return fiber.trace.needle_um


def with_needle_travel(fibers: Sequence[TracedFiber]) -> list[TracedFiber]:
    """The travel counts from the first frame of the track in which the needle's place is known."""
    changed = {}
    for track in tracks_of(fibers).values():
        known = [fiber for fiber in track if needle_place(fiber) is not None]
        places = np.array([needle_place(fiber) for fiber in known])
        times = np.array([fiber.time_s for fiber in known], dtype=float)
        speeds = [None] * len(known)
        if len(known) > 1 and (np.diff(times) > 0).all():
            speeds = np.linalg.norm(np.gradient(places, times, axis=0), axis=1).tolist()
        for fiber, place, speed in zip(known, places, speeds, strict=True):
            travel = float(np.linalg.norm(place - places[0]))
            changed[fiber.name] = replace(fiber, needle_travel_um=travel, needle_speed_um_s=speed)
    return [changed.get(fiber.name, fiber) for fiber in fibers]

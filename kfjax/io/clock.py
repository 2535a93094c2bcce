"""The frames of a movie at the times that a table gives in place of frames."""

from dataclasses import replace

import numpy as np

from kfjax.errors import InputError
from kfjax.io.contents import RawCurve
from kfjax.io.images.stack import Stack

_NEAR = 0.25  # of the time between frames


def on_clock(
    curves: list[RawCurve], stack: Stack | None, interval_s: float | None
) -> list[RawCurve]:
    """Each in the frame at its time, if all have one. `interval_s` is the user's, if given."""
    timed = [
        c for c in curves if c.time_s is not None and (c.is_frame_counted or not c.plane.frame)
    ]
    if not timed or not stack or not _is_movie(stack):
        return curves
    times = sorted({curve.time_s or 0.0 for curve in timed})
    # With a time for each frame, the table's clock may start anywhere.
    frames = (
        range(1, len(times) + 1) if len(times) == stack.frames else _at(times, stack, interval_s)
    )
    frame_at = dict(zip(times, frames, strict=False))
    moved = {
        curve: replace(curve, plane=replace(curve.plane, frame=frame), is_frame_counted=False)
        for curve in timed
        if (frame := frame_at.get(curve.time_s or 0.0))
    }
    return [moved.get(curve, curve) for curve in curves]


def refuse_counted(curve: RawCurve, stack: Stack) -> None:
    """The third of a table's times need not be a movie's third frame."""
    if curve.is_frame_counted and _is_movie(stack):
        raise InputError(
            "the table's times are not those of its frames. Add a column Frame, or give the "
            "seconds between its frames with --frame-interval."
        )


def _is_movie(stack: Stack) -> bool:
    return "T" in stack.sizes or (stack.is_plain and stack.frames > 1)


def _at(times: list[float], stack: Stack, interval_s: float | None) -> list[int]:
    """The frame, from 1, at each time, or nothing unless each has one of its own."""
    if not (step := interval_s or stack.frame_interval_s):
        return []
    has_stamps = stack.times_s and not interval_s
    clock = np.array(stack.times_s) if has_stamps else step * np.arange(stack.frames)
    nearest = np.searchsorted((clock[1:] + clock[:-1]) / 2, times)
    is_near = np.abs(clock[nearest] - times).max() <= _NEAR * step
    return (nearest + 1).tolist() if is_near and len(set(nearest)) == len(times) else []

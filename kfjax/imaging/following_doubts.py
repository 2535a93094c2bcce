"""What may be wrong with a followed line. Distances are in widths; a width is the ridge's SD.

An end is followed in two ways: optical flow carries it from frame to frame, and the traced frame's
image says where it is. Their differences add up to the end's drift. A wrong frame hands its fault
on to the next, so a drift lasts until it is undone, and a jump until both ends look as they did.
"""

from typing import NamedTuple

import numpy as np

from kfjax.imaging.following_ends import EndMatch

_SLIP = 1.75  # of drift
_SHORT = 20.0  # in a fiber that is shorter, a drift and a leap count for more
_FORGETTING = 0.93  # the share of a small drift that is left after a frame that shows the end
_LEAP = 1.5  # in one frame
_STRETCH, _STRETCH_IF_ODD = 3.0, 2.0  # changes of length in one frame that no fiber makes
_JUMP = 2.5  # from where the flow carried the line
_SPREAD = 2.5
_RIVAL, _SHOWN, _UNRIVALLED = 2.5, -3.0, -5.5  # of `EndMatch.rival`
_LEAST_LIKENESS, _ALIKE, _THE_SAME = 0.5, 0.9, 0.95
_MOST_UNSEEN = 0.25  # of the line


class _Drift(NamedTuple):
    """How far outward an end is of where the flow alone would have it."""

    size: float = 0.0
    has_leapt: bool = False

    def after(self, end: EndMatch, growth: float, stretch: float) -> "_Drift":
        """`growth` is the change of length, and `stretch` the part that is this end's fault."""
        is_clear, is_leap = end.rival < _UNRIVALLED, abs(end.outward) > _LEAP
        if is_leap:  # where the fiber kept its length and its look, it is the flow that failed
            is_undone = abs(self.size + end.outward) < abs(self.size)
            counts = growth * np.sign(end.outward) > 1.0 or end.likeness < _ALIKE or is_undone
        else:  # a clear tip may grow faster than the image around it flows
            counts = not is_clear
        is_held = abs(self.size) > _SLIP and (self.has_leapt or not is_clear)
        size = self.size if is_held or end.rival > _SHOWN else _FORGETTING * self.size
        size += stretch or (end.outward if counts else 0.0)
        has_leapt = self.has_leapt or bool(stretch) or (is_leap and counts)
        return _Drift(size, has_leapt and abs(size) > _SLIP)


class Suspicion(NamedTuple):
    """What the frames so far hand on."""

    drifts: tuple[_Drift, ...] = (_Drift(), _Drift())
    has_jumped: bool = False

    def after(
        self, ends: list[EndMatch], length: float, growth: float | None, jump: float
    ) -> "Suspicion":
        """`growth` is None if the length is held, and each end then vouches for the other."""
        least = min(end.likeness for end in ends)
        has_jumped = jump > _JUMP or (self.has_jumped and least < _THE_SAME)
        if growth is None:
            return self._replace(has_jumped=has_jumped)
        scale = max(_SHORT / length, 1.0)
        ends, growth = [end._replace(outward=scale * end.outward) for end in ends], scale * growth
        stretches = [0.0, 0.0]  # what misleads an end may drag the flow along too
        outward = [end.outward * np.sign(growth) for end in ends]
        is_odd = least < _ALIKE or max(outward) > _LEAP
        if abs(growth) > (_STRETCH_IF_ODD if is_odd else _STRETCH):
            blame = outward if max(outward) > _LEAP else [-end.likeness for end in ends]
            stretches[np.argmax(blame)] = growth
        pairs = zip(self.drifts, ends, stretches, strict=True)
        return Suspicion(tuple(own.after(end, growth, by) for own, end, by in pairs), has_jumped)

    def doubt(self, ends: list[EndMatch], unseen: float) -> str:
        """As a clause, or "". `unseen` is the share of the line whose ridge is gone."""
        if self.has_jumped:
            return "the line has jumped, and may be on another fiber"
        for name, end, drift in zip(("{first}", "{last}"), ends, self.drifts, strict=True):
            if abs(drift.size) > _SLIP:
                return f"the {name} end may have slipped along the fiber"
            if end.likeness < _LEAST_LIKENESS:
                return f"the {name} end does not look as it did in the traced frame"
            if end.rival > _RIVAL or end.spread > _SPREAD:
                return f"the image does not show where the {name} end is"
        return "part of the line lies on no fiber" if unseen > _MOST_UNSEEN else ""

"""Where along its line a fiber ends. Lengths are in pixels; a width is the ridge's SD.

A traced end is seldom a feature of the image: it may stop well short of the pole. So the strip of
image around it in the traced frame is slid along the line. With r the correlation of the two
strips at a place, and d the distance in widths from where optical flow carried the end, that
place costs n/2 log(1 - r²) + log(1 + d²), as if a strip held n independent values.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from kfjax.imaging.following_line import View
from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.trace import Points

_STEP = 0.125  # widths between the samples of a strip
_HALF, _REACH = 80, 56  # in samples: half a strip, and the farthest that an end is sought
_ACROSS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # widths
_SHARP_WINDOW, _BROAD_WINDOW = 2.0, 4.5  # standard deviations, in widths
_INDEPENDENT = 6.0  # n
_LEAST_MISMATCH = 0.01  # of the variance: no two frames agree better
_SLIDES = _STEP * np.arange(-_REACH, _REACH + 1)  # widths, outward


class EndMatch(NamedTuple):
    """One end as it was found. Distances are along the line, in widths.

    Attributes:
        likeness: The correlation of its strip with the traced frame's.
        slip: How far outward of the flow's end the strips match best.
        spread: The root mean square distance of the places that are nearly as good.
    """

    likeness: float
    slip: float
    spread: float


class EndPattern(NamedTuple):
    """The strip around the last point of a line, and the weight of each of its samples."""

    strip: Float[np.ndarray, "across along"]
    weights: Float[np.ndarray, "across along"]

    @classmethod
    def of(cls, view: View, line: Points) -> "EndPattern":
        """Where the fiber itself stops, little else is looked at, since a sister moves apart."""
        strip, along = _strip(view, line, _HALF), _STEP * np.arange(-_HALF, _HALF + 1)
        heights = strip[2] - 0.5 * (strip[0] + strip[-1])
        inside, outside = heights[(along > -4.0) & (along < 0.0)], heights[along > 0.0][:24]
        stops = outside.min() < 0.4 * inside.max() and strip[2, _HALF + 16] < strip[2, _HALF - 16]
        window = _SHARP_WINDOW if stops else _BROAD_WINDOW
        weights = np.exp(-0.5 * (along / window) ** 2 - 0.5 * (_ACROSS[:, None] / 1.5) ** 2)
        return cls(strip, weights / weights.sum())

    def likeness(self, view: View, line: Points) -> Points:
        """The correlation with the strip at each of `_SLIDES` from the line's last point."""
        strips = sliding_window_view(_strip(view, line, _HALF + _REACH), self.strip.shape)[0]
        strips = strips - np.sum(self.weights * strips, axis=(1, 2), keepdims=True)
        own = self.strip - np.sum(self.weights * self.strip)
        variances = np.sum(self.weights * strips**2, axis=(1, 2)) * np.sum(self.weights * own**2)
        return np.sum(self.weights * own * strips, axis=(1, 2)) / np.sqrt(variances + 1e-60)


def with_ends(
    view: View, line: Points, expected: Points, patterns: list[EndPattern], length: float | None
) -> tuple[Points, list[EndMatch]]:
    """The line cut or drawn out to its two ends, which are `length` apart if that is given."""
    width, own_length = view.width, arc_lengths(line)[-1]
    likenesses, flowed, mismatches, costs = [], [], [], []
    for pattern, way in zip(patterns, (-1, 1), strict=True):
        likenesses.append(pattern.likeness(view, line[::way]))
        flowed.append(_beyond(line[::way], expected[::way][-1]) / width)
        unexplained = 1.0 + _LEAST_MISMATCH - np.maximum(likenesses[-1], 0.0) ** 2
        mismatches.append(0.5 * _INDEPENDENT * np.log(unexplained))
        costs.append(mismatches[-1] + np.log1p((_SLIDES - flowed[-1]) ** 2))
    if length is not None:
        others = (length - own_length) / width - _SLIDES
        costs = [costs[end] + np.interp(others, _SLIDES, costs[1 - end]) for end in (0, 1)]
    slides, matches = [], []
    for cost, likeness, mismatch, flow in zip(costs, likenesses, mismatches, flowed, strict=True):
        chances, best = np.exp(cost.min() - cost), _SLIDES[cost.argmin()]
        slides.append(np.average(_SLIDES, weights=chances * (np.abs(_SLIDES - best) < 1.0)))
        spread = np.sqrt(np.average((_SLIDES - slides[-1]) ** 2, weights=chances))
        slip = _SLIDES[mismatch.argmin()] - flow
        matches.append(EndMatch(float(likeness[cost.argmin()]), float(slip), float(spread)))
    start = -width * slides[0]
    stop = own_length + width * slides[1] if length is None else start + length
    stop = max(stop, start + 4.0 * width)
    return _at(line, np.linspace(start, stop, round(stop - start) + 1), width), matches


def _strip(view: View, line: Points, half: int) -> Float[np.ndarray, "across along"]:
    arcs = arc_lengths(line)[-1] + view.width * _STEP * np.arange(-half, half + 1)
    return view.across(_at(line, arcs, view.width), _ACROSS).T.astype(float)


def _at(line: Points, arcs: Points, width: float) -> Points:
    """Points at these distances from a line's start. It runs on straight beyond its ends."""
    length = arc_lengths(line)[-1]
    first, second, before_last, last = points_at(
        line, np.array([0.0, 3.0 * width, length - 3.0 * width, length])
    )
    points = points_at(line, arcs)
    for beyond, outward in ((-arcs, first - second), (arcs - length, last - before_last)):
        points += np.maximum(beyond, 0.0)[:, None] * outward / np.linalg.norm(outward)
    return points


def _beyond(line: Points, point: Points) -> float:
    """How far a point near the line's last point lies beyond it, along the line."""
    outward = line[-1] - line[-3]
    return float((point - line[-1]) @ outward / np.linalg.norm(outward))

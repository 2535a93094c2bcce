"""Where along its line a fiber ends. Lengths are in pixels; a width is the ridge's SD.

A traced end is seldom a feature of the image: it may stop well short of the pole. So the strip of
image around it in the traced frame is slid along the line. With r the correlation of the two
strips at a place, and d the distance in widths from where optical flow carried the end, that
place costs n/2 log(1 - r²) + log(m + d² / m), as if a strip held n independent values; m is by
how much the flow usually misses. An end that is pinned goes by where it last was instead.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from kfjax.imaging.following_line import View
from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.trace import Points

_STEP = 0.2  # widths between the samples of a strip
_HALF, _REACH = 65, 35  # in samples: half a strip, and the farthest that an end is sought
_ACROSS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # widths
_SHARP_WINDOW, _POLE_WINDOW, _BROAD_WINDOW = 1.6, 2.5, 4.5  # standard deviations, in widths
_BREADTH = 0.9  # that of every window across the line
_PAST_POLE = 2.0  # widths; other fibers brighten the side of a pole that faces the spindle
_INDEPENDENT = 6.0  # n
_LEAST_MISMATCH = 0.01  # of the variance: no two frames agree better
_LEAST_HEIGHT = 0.3  # of the fiber's, for a ridge that carries on from its end
_STEERING = 0.6  # the most that a path beyond an end turns in a width, in rad
_SLIDES = _STEP * np.arange(-_REACH, _REACH + 1)  # widths, outward


class EndMatch(NamedTuple):
    """One end as it was found. Distances are along the line, in widths.

    Attributes:
        likeness: The correlation of its strip with the traced frame's.
        slip: How far from where it was expected the strips match best.
        spread: The root mean square distance of the places that are nearly as good.
        misses: Its distances from where the flow carried it, and from where it last was.
    """

    likeness: float
    slip: float
    spread: float
    misses: Points


class EndPattern(NamedTuple):
    """The strip around the last point of a line, and the weight of each of its samples."""

    strip: Float[np.ndarray, "across along"]
    weights: Float[np.ndarray, "across along"]
    is_pole: bool

    @classmethod
    def of(cls, view: View, line: Points) -> "EndPattern":
        """It looks at what holds its place: a bright pole, or else the tip and not its sister."""
        along = _STEP * np.arange(-_HALF, _HALF + 1)
        strip = view.across(_about_end(view, line, along, is_straight=True), _ACROSS).T
        heights = strip[2] - 0.5 * (strip[0] + strip[-1])
        is_inside, is_near = along < -2.0, (along > -2.0) & (along < 8.0)
        crest, height = strip[2] - np.median(strip[2, is_inside]), np.median(heights[is_inside])
        is_dark = (along > 0.0) & (along < 3.0) & (heights < 0.4 * height) & (crest < 0.0)
        centre, window = 0.0, _SHARP_WINDOW if is_dark.any() else _BROAD_WINDOW
        if is_pole := bool(crest[is_near].max() > height):
            centre, window = along[is_near][crest[is_near].argmax()] + _PAST_POLE, _POLE_WINDOW
        else:
            strip = view.across(_about_end(view, line, along, is_straight=False), _ACROSS).T
        weights = np.exp(
            -0.5 * (((along - centre) / window) ** 2 + (_ACROSS[:, None] / _BREADTH) ** 2)
        )
        return cls(strip.astype(float), weights / weights.sum(), is_pole)

    def likeness(self, view: View, path: Points) -> Points:
        """The correlation with the strip at each place along a path that it fits on."""
        strips = sliding_window_view(view.across(path, _ACROSS).T, self.strip.shape)[0]
        strips = strips - np.sum(self.weights * strips, axis=(1, 2), keepdims=True)
        own = self.strip - np.sum(self.weights * self.strip)
        variances = np.sum(self.weights * strips**2, axis=(1, 2)) * np.sum(self.weights * own**2)
        return np.sum(self.weights * own * strips, axis=(1, 2)) / np.sqrt(variances + 1e-60)


def with_ends(
    view: View,
    line: Points,
    expected: Points,
    last: Points,
    usual_misses: Float[np.ndarray, "end 2"],
    patterns: list[EndPattern],
    length: float | None,
) -> tuple[Points, list[EndMatch]]:
    """The line cut or drawn out to its two ends, which are `length` apart if that is given.

    An end has moved to that of the `expected` line, or is held where the `last` line had it.
    Each guess is trusted by how far it usually misses.
    """
    width, own_length = view.width, arc_lengths(line)[-1]
    along = _STEP * np.arange(-_HALF - _REACH, _HALF + _REACH + 1)
    paths = [
        _about_end(view, line[::way], along, own.is_pole)
        for way, own in zip((-1, 1), patterns, strict=True)
    ]
    likenesses, foreseen, mismatches, costs = [], [], [], []
    for pattern, path, end in zip(patterns, paths, (0, -1), strict=True):
        likenesses.append(pattern.likeness(view, path))
        unexplained = 1.0 + _LEAST_MISMATCH - np.maximum(likenesses[-1], 0.0) ** 2
        mismatches.append(0.5 * _INDEPENDENT * np.log(unexplained))
        places = path[_HALF:-_HALF]
        flowed, stayed = (np.linalg.norm(places - own[end], axis=1) for own in (expected, last))
        foreseen.append(np.column_stack([flowed - flowed.min(), stayed]) / width)
        surprises = np.log(usual_misses[end] + foreseen[-1] ** 2 / usual_misses[end])
        costs.append(mismatches[-1] + surprises.min(axis=1))
    if length is not None:
        others = (length - own_length) / width - _SLIDES
        costs = [costs[end] + np.interp(others, _SLIDES, costs[1 - end]) for end in (0, 1)]
    slides, matches = [], []
    for cost, likeness, mismatch, away in zip(costs, likenesses, mismatches, foreseen, strict=True):
        chances, best = np.exp(cost.min() - cost), _SLIDES[cost.argmin()]
        slides.append(np.average(_SLIDES, weights=chances * (np.abs(_SLIDES - best) < 1.0)))
        spread = np.sqrt(np.average((_SLIDES - slides[-1]) ** 2, weights=chances))
        slip = away[mismatch.argmin()].min()
        matches.append(EndMatch(likeness[cost.argmin()], slip, spread, away[cost.argmin()]))
    before, after = (path[along > 0.0] for path in paths)
    whole, offset = np.vstack([before[::-1], line, after]), width * along[-1]
    start = offset - width * slides[0]
    stop = offset + own_length + width * slides[1] if length is None else start + length
    stop = max(stop, start + 4.0 * width)
    return points_at(whole, np.linspace(start, stop, round(stop - start) + 1)), matches


def _about_end(
    view: View, line: Points, along: Float[np.ndarray, " along"], is_straight: bool
) -> Points:
    """The points this many widths past a line's last one. It runs on straight, or along a ridge."""
    width, length = view.width, arc_lengths(line)[-1]
    height = max(float(np.median(view.heights(line))), 1e-30)
    place, inner = points_at(line, np.array([length, length - 2.0 * width])) @ [1.0, 1.0j]
    heading, beyond = np.angle(place - inner), []
    for _ in range(int(along[-1]) + 1):
        ahead = place + width * np.exp(1.0j * heading) * (1.5 + 1.0j * _ACROSS)
        row = view.brightness(np.column_stack([ahead.real, ahead.imag]))
        own = row[1:-1].max() - 0.5 * (row[0] + row[-1])
        if own > _LEAST_HEIGHT * height and not is_straight:
            heading += _STEERING * np.clip((row[3] - row[1]) / own, -1.0, 1.0)
        place += width * np.exp(1.0j * heading)
        beyond.append([place.real, place.imag])
    inward = line[0] + (line[0] - line[1]) * along[-1] * width / np.linalg.norm(line[0] - line[1])
    return points_at(np.vstack([inward, line, beyond]), length + width * (along[-1] + along))

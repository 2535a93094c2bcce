"""Where a fiber ends. Lengths are in pixels; a width is the ridge's SD.

A traced end is seldom a feature of the image: it may stop well short of the pole. So the patch of
image around it in the traced frame is slid along the line. With r the correlation of the two
patches at a place, and d the distance in widths from where optical flow carried the end, that
place costs n/2 log(1 - r²) + log(m + d² / m), as if a patch held n independent values; m is by
how much the flow usually misses. An end that is pinned goes by where it last was instead.

Past the end a patch runs on straight, unless a clear ridge carries on, and at each place it may
shift and turn a little. One that followed a faint ridge would show another picture whenever it
chose another of the neighbours.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from kfjax.imaging.following_line import View
from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.polyline import normals
from kfjax.traces.trace import Points

_SLIDES = np.linspace(-7.0, 7.0, 57)  # widths, outward: where an end is sought
_SHIFTS, _TURNS = np.array([-0.6, 0.0, 0.6]), np.array([-0.2, 0.0, 0.2])  # widths and rad
_ACROSS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # widths
_SHARP_WINDOW, _POLE_WINDOW, _BROAD_WINDOW = 1.6, 2.0, 4.5  # standard deviations, in widths
_BREADTH = 0.9  # that of every window across the line
_PAST_POLE = 3.0  # widths; other fibers brighten the side of a pole that faces the spindle
_CHORD = 2.0  # widths of line that give an end its direction
_EASING = 4.0  # widths over which the line is led to an end that lies beside it
_INDEPENDENT = 6.0  # n
_LEAST_MISMATCH = 0.01  # of the variance: no two frames agree better
_LEAST_HEIGHT = 0.25  # of the fiber's, for a ridge that carries on from its end
_CLEAR = 0.6  # likewise, for one that a patch follows
_STEERING = 0.6  # the most that a path beyond an end turns in a width, in rad
_BEYOND = 19  # widths past an end that a patch may reach
_FAINTEST = 0.4  # of a patch's contrast in the traced frame
_ELSEWHERE = 2.0  # widths

Places = Complex[np.ndarray, "*places"]  # as x + iy; a direction has length 1


class EndMatch(NamedTuple):
    """One end as it was found. Distances are along the line, in widths.

    Attributes:
        likeness: The correlation of its patch with the traced frame's.
        rival: By how much the patch's cost is lower at the best place elsewhere.
        spread: The root mean square distance of the places that are nearly as good.
        misses: Its distances from where the flow carried it, and from where it last was.
        outward: The first of those, with its sign.
    """

    likeness: float
    rival: float
    spread: float
    misses: Points
    outward: float


class _Patch(NamedTuple):
    """Cross-sections of the image that lie `along` widths past an end.

    Attributes:
        is_straight: Whether they run on straight past the end, or along the line.
        values: Those of the traced frame, less their weighted mean.
    """

    along: Float[np.ndarray, " along"]
    is_straight: bool
    weights: Float[np.ndarray, " sample"]
    values: Float[np.ndarray, " sample"]

    @classmethod
    def of(
        cls, view: View, line: Points, centre: float, window: float, is_straight: bool
    ) -> "_Patch":
        spread = np.linspace(-2.4, 2.4, max(round(3.5 * window), 9))
        weights = np.exp(-0.5 * (spread[:, None] ** 2 + (_ACROSS / _BREADTH) ** 2)).ravel()
        patch = cls(centre + window * spread, is_straight, weights / weights.sum(), np.empty(0))
        longer, none = np.vstack([line, _beyond(view, line, is_straight)]), np.zeros(1)
        seen = patch.seen(view, longer, arc_lengths(line)[-1:], shifts=none, turns=none)
        return patch._replace(values=seen.ravel())

    def seen(
        self, view: View, line: Points, arcs: Points, shifts: Points, turns: Points
    ) -> Float[np.ndarray, "arc shift turn sample"]:
        """The image's values, if the end were at each of these arc lengths along a line."""
        along = view.width * self.along
        past = np.maximum(along, 0.0) if self.is_straight else np.zeros_like(along)
        spine, outward = _poses(line, arcs[:, None, None, None] + along - past, view.width)
        outward = outward * np.exp(1.0j * turns[:, None] * (past > 0.0))
        aside = 1.0j * view.width * (shifts[:, None, None, None] + _ACROSS)
        values = _brightness(view, (spine + outward * past)[..., None] + outward[..., None] * aside)
        values = values.reshape(*values.shape[:3], -1)
        return values - (values @ self.weights)[..., None]

    def likeness(
        self, view: View, line: Points, arcs: Points, shifts: Points
    ) -> Float[np.ndarray, "arc shift"]:
        """The correlation with the image, at the best turn. A faint likeness counts less."""
        seen = self.seen(view, line, arcs, shifts, _TURNS if self.is_straight else np.zeros(1))
        own = self.values**2 @ self.weights + 1e-30
        scale = np.sqrt(own * np.maximum(seen**2 @ self.weights, _FAINTEST**2 * own))
        return np.max(seen @ (self.values * self.weights) / scale, axis=-1)


class EndPattern(NamedTuple):
    """How the last point of a line looks.

    Attributes:
        landmark: What holds its place along the line: a bright pole, or else the tip.
        own: The end itself, which holds its place across the line.
    """

    landmark: _Patch
    own: _Patch
    is_pole: bool

    @classmethod
    def of(cls, view: View, line: Points, traced: Points) -> "EndPattern":
        """`line` is the `traced` one, moved onto the crest as that of every other frame is."""
        view, length, along = _scaled(view, line), arc_lengths(line)[-1], np.arange(-13.0, 8.0, 0.2)
        along = along[along > min(-length / view.width, -3.0)]
        places = points_at(
            np.vstack([line, _beyond(view, line, is_straight=True)]), length + view.width * along
        )
        crest, heights, is_inside = view.brightness(places), view.heights(places), along < -2.0
        crest, height = crest - np.median(crest[is_inside]), np.median(heights[is_inside])
        own = _Patch.of(view, traced, 0.0, _SHARP_WINDOW, is_straight=True)
        if crest[~is_inside].max() > height:
            centre = along[~is_inside][crest[~is_inside].argmax()] + _PAST_POLE
            return cls(_Patch.of(view, line, centre, _POLE_WINDOW, True), own, is_pole=True)
        if view.heights(_beyond(view, line, is_straight=False))[:3].min() > _CLEAR * height:
            ridge = _Patch.of(view, line, 0.0, _BROAD_WINDOW, is_straight=False)
            return cls(ridge, own, is_pole=False)
        is_dark = (along > 0.0) & (along < 3.0) & (heights < 0.4 * height) & (crest < 0.0)
        window = _SHARP_WINDOW if is_dark.any() else _BROAD_WINDOW
        return cls(_Patch.of(view, line, 0.0, window, is_straight=True), own, is_pole=False)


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
    view, width, own_length = _scaled(view, line), view.width, arc_lengths(line)[-1]
    before, after = (
        _beyond(view, line[::way], is_straight=own.is_pole)
        for way, own in zip((-1, 1), patterns, strict=True)
    )
    whole, offset = np.vstack([before[::-1], line, after]), width * len(before)
    likenesses, foreseen, costs = [], [], []
    for pattern, end, way in zip(patterns, (0, -1), (-1, 1), strict=True):
        arcs = offset + own_length + width * _SLIDES
        likenesses.append(pattern.landmark.likeness(view, whole[::way], arcs, _SHIFTS).max(axis=1))
        places = points_at(whole[::way], arcs) @ [1.0, 1.0j]
        flowed, stayed = (np.abs(places - own[end] @ [1.0, 1.0j]) for own in (expected, last))
        flowed = np.sqrt(flowed**2 - np.min(flowed**2))  # along the line
        foreseen.append(np.column_stack([flowed, stayed]) / width)
        surprises = np.log(usual_misses[end] + foreseen[-1] ** 2 / usual_misses[end])
        costs.append(_cost(likenesses[-1]) + surprises.min(axis=1))
    if length is not None:
        others = (length - own_length) / width - _SLIDES
        costs = [costs[end] + np.interp(others, _SLIDES, costs[1 - end]) for end in (0, 1)]
    slides, matches = [], []
    for cost, likeness, away in zip(costs, likenesses, foreseen, strict=True):
        chances, best = np.exp(cost.min() - cost), cost.argmin()
        apart = np.abs(_SLIDES - _SLIDES[best])
        slides.append(np.average(_SLIDES, weights=chances * (apart < 1.0)))
        spread = np.sqrt(np.average((_SLIDES - slides[-1]) ** 2, weights=chances))
        is_elsewhere = apart > _ELSEWHERE
        rival = _cost(likeness[~is_elsewhere].max()) - _cost(likeness[is_elsewhere].max())
        outward = slides[-1] - _SLIDES[away[:, 0].argmin()]
        matches.append(EndMatch(likeness[best], float(rival), spread, away[best], outward))
    start = offset - width * slides[0]
    stop = offset + own_length + width * slides[1] if length is None else start + length
    stop = max(stop, start + 4.0 * width)
    return points_at(whole, np.linspace(start, stop, round(stop - start) + 1)), matches


def as_traced(view: View, line: Points, patterns: list[EndPattern]) -> Points:
    """The line with each end led to where it was traced across the ridge.

    Where fibers merge, as at a pole, that is not on the crest. The next frame must not start from
    this line, or an end could curl out of the fiber's side, where any place looks like a tip.
    """
    view, shifts = _scaled(view, line), np.linspace(-2.0, 2.0, 21)
    for pattern in patterns:
        line = line[::-1]
        arcs = arc_lengths(line)
        cost = _cost(pattern.own.likeness(view, line, arcs[-1:], shifts)[0]) + 0.5 * shifts**2
        shift = view.width * np.average(shifts, weights=np.exp(cost.min() - cost))
        easing = np.exp((arcs - arcs[-1]) / (_EASING * view.width))
        line = line + shift * easing[:, None] * normals(line)
    return line


def _scaled(view: View, line: Points) -> View:
    """With the ridge's usual height as the unit of light, which takes out bleaching."""
    height = np.median(view.prominence(line))
    return view._replace(smooth=view.smooth / (height if height > 0.0 else 1.0))


def _cost(likeness: Points) -> Points:
    return 0.5 * _INDEPENDENT * np.log(1.0 + _LEAST_MISMATCH - np.maximum(likeness, 0.0) ** 2)


def _poses(line: Points, arcs: Points, width: float) -> tuple[Places, Places]:
    """The places at these arc lengths, and the line's direction as it arrives at each."""
    inner = np.maximum(arcs - _CHORD * width, 0.0)
    places, first, last = points_at(line, np.array([arcs, inner, inner + _CHORD * width])) @ [1, 1j]
    return places, np.exp(1.0j * np.angle(last - first))


def _beyond(view: View, line: Points, is_straight: bool) -> Points:
    """Points a width apart past a line's last one. They run on straight, or along a ridge."""
    width = view.width
    (place,), (outward,) = _poses(line, arc_lengths(line)[-1:], width)
    beyond = []
    for _ in range(_BEYOND):
        row = _brightness(view, place + width * outward * (1.5 + 1.0j * _ACROSS))
        own = row[1:-1].max() - 0.5 * (row[0] + row[-1])
        if own > _LEAST_HEIGHT and not is_straight:
            outward *= np.exp(1.0j * _STEERING * np.clip((row[3] - row[1]) / own, -1.0, 1.0))
        place += width * outward
        beyond.append([place.real, place.imag])
    return np.array(beyond)


def _brightness(view: View, places: Places) -> Float[np.ndarray, "*places"]:
    return view.brightness(np.stack([places.real, places.imag], axis=-1))

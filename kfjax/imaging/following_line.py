"""Where a fiber's line is in the next frame. Lengths are in pixels; a width is the ridge's SD.

Registration and optical flow predict the line, and a search finds the unbroken ridge that is most
like that prediction. With r the ridge's strength over its usual one, d the distance from the
prediction in widths and Δ the change in each step's turn, the search maximises

    Σ min(tanh(2 r), s) - a log(1 + d²) - b log(1 + (Δ / c)²).

A brighter ridge gains next to nothing, and a line may loop or cross itself. The support s, from 0
to 1, is how clear that part of the ridge was in the traced frame: where the user saw more than
a ridge shows, as beside a bright neighbour, the flow decides. The weight a is greater where
the flow carried the image along well.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Real
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates
from skimage.registration import optical_flow_ilk, phase_cross_correlation
from skimage.transform import downscale_local_mean

from kfjax.traces.axes import arc_lengths, evenly_spaced
from kfjax.traces.polyline import normals, signed_distances
from kfjax.traces.trace import Points

Pixels = Real[np.ndarray, "y x"]

_STEP = 1.5  # widths between the nodes of the search
_TURNS = np.array([-0.6, -0.35, -0.15, 0.0, 0.15, 0.35, 0.6])  # rad, from one step to the next
_BEAM = 300  # paths that are kept
_STRAYING, _BENDING, _USUAL_BEND = 0.12, 0.25, 0.25  # the least a, b and c (rad)
_STRAYING_START = 0.5  # a, for the first point
_TRUSTED = (0.6, 0.95)  # the correlations at which trust in the flow begins, and is whole
_SLIDING = 0.3  # what a distance along the line counts for in d
_FLOW_RADIUS = 6.0  # widths
_MARGIN, _SMOOTHING = 16.0, 0.8  # widths


class View(NamedTuple):
    """The pixels around a line, smoothed by a width, and their second derivatives."""

    corner: Points
    width: float
    smooth: Pixels
    hessian: Float[np.ndarray, "3 y x"]  # xx, xy, yy

    @classmethod
    def around(cls, pixels: Pixels, line: Points, width: float) -> "View":
        corner, size = _box(line, _MARGIN * width)
        smooth = gaussian_filter(_cut(pixels, corner, size), _SMOOTHING * width)
        dy, dx = np.gradient(smooth)
        hessian = np.stack([np.gradient(dx, axis=1), *np.gradient(dy)[::-1]])
        return cls(corner, width, smooth, hessian)

    def brightness(self, points: Float[np.ndarray, "*points 2"]) -> Float[np.ndarray, "*points"]:
        rows_columns = np.moveaxis(points - self.corner, -1, 0)[::-1]
        return map_coordinates(self.smooth, rows_columns, order=1, mode="nearest")

    def across(self, line: Points, widths: Points) -> Float[np.ndarray, "along across"]:
        """The brightness at these distances from each point of a line."""
        return self.brightness(
            line[:, None] + self.width * widths[:, None] * normals(line)[:, None]
        )

    def heights(self, line: Points, flank: float = 2.0) -> Points:
        """How far each point is brighter than its two flanks, which lie `flank` widths away."""
        return self.across(line, np.array([-flank, 0.0, flank])) @ [-0.5, 1.0, -0.5]

    def prominence(self, line: Points) -> Points:
        """The greater of the heights over near and far flanks: a neighbour may lie on either."""
        return np.maximum(self.heights(line), self.heights(line, flank=4.0))

    def strength(self, places: np.ndarray, headings: Points) -> Points:
        """Minus the second derivative across each heading (rad), at places given as x + iy."""
        _, rows, columns = self.hessian.shape
        x = np.clip(np.rint(places.real - self.corner[0]).astype(int), 0, columns - 1)
        y = np.clip(np.rint(places.imag - self.corner[1]).astype(int), 0, rows - 1)
        (xx, xy, yy), sine, cosine = self.hessian[:, y, x], np.sin(headings), np.cos(headings)
        return 2.0 * sine * cosine * xy - sine**2 * xx - cosine**2 * yy


def predicted(before: Pixels, after: Pixels, line: Points, width: float) -> Points:
    """The line of `before`, carried along by the motion of the image."""
    binning = max(round(width / 1.3), 1)

    def detail(pixels: Pixels, corner: Points, size: Points) -> Pixels:
        binned = downscale_local_mean(_cut(pixels, corner, size - size % binning), binning)
        fine, coarse = (gaussian_filter(binned, n * width / binning) for n in (0.6, 3.0))
        return (fine - coarse) / (np.std(fine - coarse) or 1.0)

    corner, size = _box(line, max(0.5 * arc_lengths(line)[-1], _MARGIN * width))
    old, new = detail(before, corner, size), detail(after, corner, size)
    if not (old.any() and new.any()):
        return line
    shift = binning * phase_cross_correlation(new, old, normalization=None)[0][::-1].astype(int)
    corner, size = _box(line, 1.5 * _FLOW_RADIUS * width)
    old, new = detail(before, corner, size), detail(after, corner + shift, size)
    flow = optical_flow_ilk(old, new, radius=round(_FLOW_RADIUS * width / binning), num_warp=3)
    places = ((line - corner - 0.5 * (binning - 1)) / binning).T[::-1]
    moves = np.column_stack([map_coordinates(own, places, order=1) for own in flow[::-1]])
    reach = 2.0 * _FLOW_RADIUS * width  # in a blank image the flow has no bound
    moves = np.clip(binning * np.nan_to_num(moves), -reach, reach)
    return line + shift + gaussian_filter1d(moves, 2.0 * width, axis=0, mode="nearest")


def flow_trust(before: View, line: Points, after: View, expected: Points) -> Points:
    """At each point, from 0 to 1, how well the flow carried the image beside a line along."""
    across = np.linspace(-4.0, 4.0, 9)
    old, new = before.across(line, across), after.across(expected, across)
    old, new = (np.diff(own, 2, axis=1) for own in (old, new))  # ridges, and no slope of light
    products = np.sum([old * new, old**2, new**2], axis=2, dtype=float)
    shared, olds, news = gaussian_filter1d(products, 2.0 * after.width, mode="nearest")
    return np.interp(shared / np.sqrt(olds * news + 1e-60), _TRUSTED, (0.0, 1.0))


def searched(
    view: View, expected: Points, trust: Points, last: Points, usual: float, support: Points
) -> Points:
    """The ridge that is most like `expected`, and as long and as bent as the `last` line.

    `usual` is the strength of the fiber's ridge, and `trust` that in the flow.
    It is a beam search from the first point on.
    """
    width, length = view.width, arc_lengths(last)[-1]
    count = max(round(length / (_STEP * width)), 4) + 1
    wanted, step = evenly_spaced(expected, count) @ [1.0, 1.0j], length / (count - 1)
    bends = np.diff(_headings(evenly_spaced(last, count)), prepend=np.nan)
    bends[0] = 0.0
    most, straying = resampled(support, count), _STRAYING + resampled(trust, count)
    around = width * np.arange(-4.0, 4.5, 0.5)
    grid = np.meshgrid(around, around, np.linspace(-1.2, 1.2, 7))
    places = wanted[0] + (grid[0] + 1.0j * grid[1]).ravel()
    headings = np.angle(wanted[1] - wanted[0]) + grid[2].ravel()
    nearest = np.minimum(np.abs(places - wanted[0]), np.abs(places - last[0] @ [1.0, 1.0j]))
    scores = -_STRAYING_START * np.log1p(nearest**2 / width**2)
    scores += np.minimum(np.tanh(2.0 * view.strength(places, headings) / usual), most[0])
    scores -= 0.3 * grid[2].ravel() ** 2
    nodes, parents = [places], []
    for target, along, bend, cap, weight in zip(
        wanted[1:], np.angle(np.diff(wanted)), bends, most[1:], straying[1:], strict=True
    ):
        kept = _best_distinct(places / (0.5 * width), headings / 0.15, scores)
        parent, turns = np.repeat(kept, len(_TURNS)), np.tile(_TURNS, len(kept)) + 0.5 * bend
        headings = headings[parent] + turns
        places = places[parent] + step * np.exp(1.0j * headings)
        ridges = np.tanh(2.0 * view.strength(places, headings) / usual)
        scores = scores[parent] + np.minimum(ridges, cap)
        away = (places - target) * np.exp(-1.0j * along) / width
        scores -= weight * np.log1p((_SLIDING * away.real) ** 2 + away.imag**2)
        scores -= _BENDING * np.log1p(((turns - bend) / _USUAL_BEND) ** 2)
        nodes.append(places)
        parents.append(parent)
    path = [scores.argmax()]
    for parent in reversed(parents):
        path.append(parent[path[-1]])
    found = np.array([own[index] for own, index in zip(nodes, reversed(path), strict=True)])
    line = np.column_stack([found.real, found.imag])
    aside = -signed_distances(line, expected)  # the steps are too coarse to follow the flow
    line += ((1.0 - most) * aside * np.exp(-0.5 * (aside / width) ** 2))[:, None] * normals(line)
    return on_crest(view, line, support)


def on_crest(view: View, line: Points, support: Points) -> Points:
    """The line at about a point a pixel, smoothed and moved onto the crest that it lies near."""
    count, pad = max(round(arc_lengths(line)[-1]), 8) + 1, round(6.0 * view.width)
    line = evenly_spaced(line, count)
    for _ in range(3):
        longer = np.pad(line, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
        once = gaussian_filter1d(longer, view.width, axis=0)
        line = (2.0 * once - gaussian_filter1d(once, view.width, axis=0))[pad:-pad]  # keeps bends
        rows = view.across(line, np.arange(-2.0, 3.0))
        # Newton's step to the top of a ridge from which a sloping background is taken away.
        slopes, heights = rows @ [0.5, -1.0, 0.0, 1.0, -0.5], rows @ [-0.5, 0.0, 1.0, 0.0, -0.5]
        heights = np.maximum(heights, 0.5 * np.median(np.abs(heights)) + 1e-30)
        slopes, heights = gaussian_filter1d([slopes, heights], 1.5 * view.width, mode="nearest")
        offsets = (
            view.width * np.clip(0.8 * slopes / heights, -0.5, 0.5) * resampled(support, count) ** 2
        )
        line = evenly_spaced(line + offsets[:, None] * normals(line), count)
    return line


def ridge_width(pixels: Pixels, line: Points) -> float:
    """The finest scale at which the ridge along a line stands out (Lindeberg 1998)."""
    widths, last = np.geomspace(1.0, max(arc_lengths(line)[-1] / 12.0, 2.0), 14), 0.0
    for finer, width in zip([1.0, *widths], widths, strict=False):
        view = View.around(pixels, line, width / _SMOOTHING)
        strength = width**1.5 * np.median(_strengths_near(view, line, width))
        if strength < last:
            return float(finer)
        last = strength
    return float(widths[len(widths) // 2])


def support_of(view: View, line: Points) -> Points:
    """At even steps along a traced line, how clearly it lies on a ridge, from 0 to 1."""
    strengths = _strengths_near(view, line, 0.5 * view.width)
    return np.clip(2.0 * strengths / max(np.median(strengths), 1e-30), 0.0, 1.0)


def _strengths_near(view: View, line: Points, reach: float) -> Points:
    line = evenly_spaced(line, 60)
    near = line[1:, None] + np.linspace(-reach, reach, 5)[:, None] * normals(line)[1:, None]
    strengths = view.strength(near @ [1.0, 1.0j], _headings(line)[:, None])
    return gaussian_filter1d(strengths, 2.0, axis=0, mode="nearest").max(axis=1)


def resampled(values: Points, count: int) -> Points:
    return np.interp(np.linspace(0.0, 1.0, count), np.linspace(0.0, 1.0, len(values)), values)


def usual_strength(view: View, line: Points) -> float:
    strengths = view.strength(line[1:] @ [1.0, 1.0j], _headings(line))
    return max(float(np.median(strengths)), 1e-30)


def _best_distinct(places: np.ndarray, headings: Points, scores: Points) -> np.ndarray:
    """The indices of the best paths, with one for each whole-numbered place and heading."""
    order = np.argsort(-scores)
    cells = (np.rint(places.real) * 4096.0 + np.rint(places.imag)) * 512.0 + np.rint(headings)
    return order[np.sort(np.unique(cells[order], return_index=True)[1])[:_BEAM]]


def _headings(line: Points) -> Points:
    return np.unwrap(np.angle(np.diff(line, axis=0) @ [1.0, 1.0j]))


def _box(line: Points, margin: float) -> tuple[Points, Points]:
    """The first column and row of the pixels near a line, and how many there are of each."""
    corner = np.floor(line.min(axis=0) - margin).astype(int)
    return corner, np.ceil(line.max(axis=0) + margin).astype(int) - corner


def _cut(pixels: Pixels, corner: Points, size: Points) -> Pixels:
    """Beyond the image its edge is repeated, and a pixel with no value gets the median."""
    columns, rows = (
        np.clip(np.arange(start, start + count), 0, limit - 1)
        for start, count, limit in zip(corner, size, pixels.shape[::-1], strict=True)
    )
    crop = pixels[rows[:, None], columns].astype(np.float32)
    if not (is_known := np.isfinite(crop)).all():
        crop[~is_known] = np.median(crop[is_known]) if is_known.any() else 0.0
    return crop

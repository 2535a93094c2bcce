"""The clicks behind an ImageJ spline that was resampled, found from its shape alone.

Lengths here are in units of the curve's length.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from kfjax.traces.descent import Fit, descend
from kfjax.traces.frame import arc_lengths
from kfjax.traces.knots import FreeKnots
from kfjax.traces.spline import knots_of, spline_at, spline_jacobian
from kfjax.traces.trace import Points

MOST_CLICKS = 16
SEARCH_POINTS = 140
EXPORT_STEPS = np.linspace(0, 1, 100)
SWEEPS = 6
HOPELESS = 40  # times the closest fit's distance
MOST_EVALUATIONS = 3000  # bounds the time without making the result depend on the machine

# RMS distances from the curve.
TOLERANCE_UM = 0.001  # in all, with rounding and the corners of a polyline
EXACT_UM = 0.00004  # misfit of the true clicks: their export's rounding, smoothed by resampling
CLOSE_UM = 0.0003  # misfit beyond which the curve is not taken for a spline


def resampled_clicks(curve: Points, length_um: float) -> Points | None:
    """The fewest clicks whose spline follows a curve of length 1, or None if none does."""

    def within(fit: Fit, misfit_um: float) -> bool:
        return fit.rms * length_um <= min(
            TOLERANCE_UM, np.hypot(1.3 * fit.noise * length_um, misfit_um)
        )

    shape = Shape(curve)
    most = min(MOST_CLICKS, len(shape.points) // 4)  # more would fit any points
    if most < 2:
        return None
    free = FreeKnots(shape.points, shape.arcs)
    guides = list(free.growing(most + 8))
    if not within(shape.across(guides[-1]), CLOSE_UM / 2):
        return None

    search = Search(shape)
    exact = partial(within, misfit_um=EXACT_UM)
    for guide in guides[: most - 1]:
        search.try_all([free.points_at_knots(guide)[1:-1], *search.grown(len(guide.values) - 1)])
        if search.fewest(exact):
            break
    for _ in range(SWEEPS):
        search.work_down()
        fit = search.fewest(exact)
        if fit and search.stands_out(fit):
            return shape.clicks(fit.values)
        search.work_up(len(fit.values) if fit else most - 2)

    # Spare clicks may be standing in for misplaced ones, so err toward too few.
    if not search.fewest(partial(within, misfit_um=CLOSE_UM)):
        return None
    fit = search.fewest(lambda fit: fit.rms * length_um <= TOLERANCE_UM)
    return shape.clicks(fit.values) if fit else None


class Shape:
    """Fits of ImageJ splines to a curve, by distance across it. Values are the inner clicks."""

    def __init__(self, curve: Points) -> None:
        arcs = arc_lengths(curve)
        places = np.interp(np.linspace(0, arcs[-1], SEARCH_POINTS), arcs, np.arange(len(curve)))
        chosen = np.unique(places.round().astype(int))
        self.points = curve[chosen]
        arcs = arc_lengths(self.points)
        self.arcs = arcs / arcs[-1]
        self.evaluations = 0

    def clicks(self, inner: Points) -> Points:
        return np.concatenate([self.points[:1], inner, self.points[-1:]])

    def fit(self, inner: Points) -> Fit | None:
        self.evaluations += 1
        clicks = self.clicks(inner)
        if not np.diff(knots_of(clicks)).min() > 0.01:
            return None
        outline = spline_at(clicks, EXPORT_STEPS)
        sides = outline[1:] - outline[:-1]
        lengths = np.hypot(*sides.T)
        arcs = np.concatenate([[0.0], np.cumsum(lengths)])
        place = np.interp(self.arcs * arcs[-1], arcs, np.arange(len(outline)))
        for _ in range(2):
            side = np.clip(place.astype(int), 0, len(sides) - 1)
            along = sides[side] / lengths[side, None]
            place = side + ((self.points - outline[side]) * along).sum(1) / lengths[side]
        at = np.clip(place / len(sides), 0, 1)
        across = along[:, ::-1] * [-1, 1]

        def jacobian() -> Points:
            return np.einsum("pc,pckd->pkd", across, spline_jacobian(clicks, at)[:, :, 1:-1])

        return Fit(inner, ((spline_at(clicks, at) - self.points) * across).sum(1), jacobian)

    def across(self, fit: Fit) -> Fit:
        """Keep only that part of a free-knot fit's residuals which lies across the curve."""
        along = np.gradient(self.points + fit.residuals, axis=0)
        across = along[:, ::-1] * [-1, 1] / np.hypot(*along.T)[:, None]
        return fit._replace(residuals=(fit.residuals * across).sum(1))


class Search:
    """The best fit so far for each number of inner clicks."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.best: dict[int, Fit] = {}
        self.tried: set[bytes] = set()
        self.random = np.random.default_rng(0)

    def try_all(self, starts: list[Points]) -> bool:
        """Descend from starts of one size, and say whether that clearly beat the best so far."""
        if self.shape.evaluations > MOST_EVALUATIONS:
            return False
        starts = [start for start in starts if start.tobytes() not in self.tried]
        self.tried.update(start.tobytes() for start in starts)
        fits = [descend(self.shape.fit, fit, 4) for fit in map(self.shape.fit, starts) if fit]
        fits.sort(key=lambda fit: fit.rms)
        improved = False
        for fit in fits[:2]:
            fit = descend(self.shape.fit, fit, 30)
            before = self.best.get(len(fit.values))
            if before is None or fit.rms < before.rms:
                improved |= before is None or fit.rms < 0.9 * before.rms
                self.best[len(fit.values)] = fit
        return improved

    def grown(self, count: int) -> list[Points]:
        """The best fit of `count` inner clicks, with one more in each gap in turn."""
        if count not in self.best:
            return []
        inner = self.best[count].values
        clicks = self.shape.clicks(inner)
        knots = knots_of(clicks)
        middles = spline_at(clicks, (knots[1:] + knots[:-1]) / 2)
        return [np.insert(inner, gap, middle, axis=0) for gap, middle in enumerate(middles)]

    def thinned(self, count: int) -> list[Points]:
        """The best fit of `count` inner clicks, without each of them in turn."""
        if count not in self.best:
            return []
        return [np.delete(self.best[count].values, click, axis=0) for click in range(count)]

    def slid(self, count: int) -> list[Points]:
        """The best fit of `count` inner clicks, with all of them slid at random along it."""
        if count not in self.best:
            return []
        clicks = self.shape.clicks(self.best[count].values)
        order = np.arange(count + 2)
        places = order[1:-1] + self.random.uniform(-0.5, 0.5, (3, count))
        places = (np.interp(places, order, knots_of(clicks)) + order[1:-1] / (count + 1)) / 2
        return [spline_at(clicks, at) for at in places]

    def work_down(self) -> None:
        """Thin the largest fit click by click, until that is far worse and helps no more."""
        top = max(self.best, default=0)
        for count in range(top, 0, -1):
            if not self.try_all(self.thinned(count)) and self.hopeless(count - 1):
                break

    def work_up(self, most: int) -> None:
        for count in range(1, most):
            if not self.hopeless(count):
                self.try_all(self.grown(count - 1) + self.slid(count))

    def hopeless(self, count: int) -> bool:
        closest = min(fit.rms for fit in self.best.values())
        return count not in self.best or self.best[count].rms > HOPELESS * closest

    def stands_out(self, fit: Fit) -> bool:
        """Whether one click fewer is far worse, as it is when all the true clicks are found."""
        fewer = self.best.get(len(fit.values) - 1)
        return fewer is None or fewer.rms > 2.5 * fit.rms

    def fewest(self, good: Callable[[Fit], bool]) -> Fit | None:
        return next((fit for _, fit in sorted(self.best.items()) if good(fit)), None)

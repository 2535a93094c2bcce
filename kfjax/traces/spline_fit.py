"""Least-squares splines through a sampled curve, with free knots or with ImageJ's clicks.

For points q_j, `FreeKnots` minimises Σ |c(t_j) - q_j|² over the knots of a natural spline c, whose
coefficients follow linearly (variable projection). `OrthogonalDistance` minimises Σ (n_j · (c(t_j)
- q_j))² over the clicks, where t_j is nearest to q_j and n_j is the normal there. Lengths are in
units of the curve's length.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kfjax.traces.axes import arc_lengths
from kfjax.traces.polyline import normals
from kfjax.traces.spline import knot_shift, knots_of, natural_basis, spline_at, spline_jacobian
from kfjax.traces.trace import Points

CLOSEST_KNOTS = 0.003
FITTED_POINTS = 140
EXPORT_STEPS = np.linspace(0, 1, 100)
HOPELESS = 40  # times the closest fit's distance
MOST_EVALUATIONS = 3000  # bounds the time without making the result depend on the machine


class SplineFit(NamedTuple):
    """Parameters, their residuals, and a function that gives the residuals' Jacobian."""

    values: Points
    residuals: Points
    jacobian: Callable[[], Points]

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.vdot(self.residuals, self.residuals) / self.residuals.size))

    @property
    def noise(self) -> float:
        """The RMS of independent errors as rough as the residuals. A smooth misfit adds little."""
        return float(np.sqrt(np.mean(np.diff(self.residuals, 3, axis=0) ** 2) / 20))


def refined(
    evaluate: Callable[[Points], SplineFit | None], start: SplineFit, evaluations: int = 30
) -> SplineFit:
    """Improve a fit by SciPy's Levenberg-Marquardt. `evaluate` gives None for forbidden values."""
    from scipy.optimize import leastsq  # slow to import

    if not start.values.size:
        return start
    fits = {start.values.tobytes(): start}

    def fit_at(values: Points) -> SplineFit:
        if (key := values.tobytes()) not in fits:
            fit = evaluate(values.reshape(start.values.shape).copy())
            fits[key] = fit or start._replace(residuals=2.0 * start.residuals)  # so it is rejected
        return fits[key]

    best, *_ = leastsq(
        lambda values: fit_at(values).residuals.ravel(),
        start.values.ravel(),
        Dfun=lambda values: fit_at(values).jacobian().reshape(-1, len(values)),
        full_output=True,  # or it warns when the evaluations are spent
        ftol=2e-3,
        maxfev=evaluations,
        diag=np.ones(start.values.size),
    )
    return fit_at(best)


def with_one_more(clicks: Points) -> list[Points]:
    """The clicks with another on their spline, in each gap in turn."""
    knots = knots_of(clicks)
    middles = spline_at(clicks, (knots[1:] + knots[:-1]) / 2)
    return [np.insert(clicks, gap + 1, middle, axis=0) for gap, middle in enumerate(middles)]


def with_one_fewer(clicks: Points) -> list[Points]:
    """The clicks without each inner one in turn."""
    return [np.delete(clicks, click, axis=0) for click in range(1, len(clicks) - 1)]


class FreeKnots:
    """Natural splines fitted to `points` at parameters `at` (0 to 1). Values are inner knots."""

    def __init__(self, points: Points, at: Points) -> None:
        self.points, self.at = points, at

    def growing(self, most: int) -> Iterator[SplineFit]:
        """Fits with 2, 3, ... `most` knots, each adding the knot that helps most."""
        places = np.linspace(0, 1, 101)
        columns = natural_basis(places, self.at)[:, 2:]
        fit = self._fit(np.empty(0))
        yield fit
        for _ in range(most - 2):
            # Judge a new knot by what moving the present ones cannot do.
            present = natural_basis(_with_ends(fit.values), self.at)
            span = np.linalg.qr(np.hstack([present, knot_shift(fit.values, self.at)]))[0]
            fresh = columns - span @ (span.T @ columns)
            gain = ((fit.residuals.T @ fresh) ** 2).sum(0) / ((fresh**2).sum(0) + 1e-20)
            gain[(abs(places[1:-1, None] - fit.values) < 2 * CLOSEST_KNOTS).any(1)] = -1
            fit = self._refined(np.append(fit.values, places[1 + gain.argmax()]))
            yield fit

    def pruned(self, fit: SplineFit, allowed_rms: float) -> SplineFit:
        """Drop knots for as long as the rest fit within `allowed_rms`."""
        while len(fit.values):
            fewer = [self._fit(np.delete(fit.values, i)) for i in range(len(fit.values))]
            fewer.sort(key=lambda each: each.rms)
            closest = (self._refined(each.values) for each in fewer[:3])
            enough = next((each for each in closest if each.rms <= allowed_rms), None)
            if enough is None:
                break
            fit = enough
        return fit

    def points_at_knots(self, fit: SplineFit) -> Points:
        knots = _with_ends(np.sort(fit.values))
        weights = np.linalg.lstsq(natural_basis(knots, self.at), self.points)[0]
        return natural_basis(knots, knots) @ weights

    def _refined(self, inner: Points) -> SplineFit:
        return refined(self._fit_if_apart, self._fit(inner))

    def _fit_if_apart(self, inner: Points) -> SplineFit | None:
        are_apart = np.diff(_with_ends(np.sort(inner))).min() > CLOSEST_KNOTS
        return self._fit(inner) if are_apart else None

    def _fit(self, inner: Points) -> SplineFit:
        span, triangle = np.linalg.qr(natural_basis(_with_ends(inner), self.at))
        shares = span.T @ self.points

        def jacobian() -> Points:
            shift = knot_shift(inner, self.at)
            shift -= span @ (span.T @ shift)
            return shift[:, None] * np.linalg.lstsq(triangle, shares)[0][2:].T

        return SplineFit(inner, span @ shares - self.points, jacobian)


def _with_ends(inner: Points) -> Points:
    return np.concatenate([[0.0], inner, [1.0]])


class OrthogonalDistance:
    """Fits of ImageJ splines to a curve, by distance across it. Values are the inner clicks."""

    def __init__(self, curve: Points) -> None:
        arcs = arc_lengths(curve)
        places = np.interp(np.linspace(0, arcs[-1], FITTED_POINTS), arcs, np.arange(len(curve)))
        chosen = np.unique(places.round().astype(int))
        self.points = curve[chosen]
        arcs = arc_lengths(self.points)
        self.arcs = arcs / arcs[-1]
        self.evaluations = 0

    def clicks(self, inner: Points) -> Points:
        return np.concatenate([self.points[:1], inner, self.points[-1:]])

    def fit(self, inner: Points) -> SplineFit | None:
        self.evaluations += 1
        clicks = self.clicks(inner)
        if not np.diff(knots_of(clicks)).min() > 0.01:
            return None
        outline = spline_at(clicks, EXPORT_STEPS)
        # Both curves run the same way, so each point starts at its own share of the length.
        sides = outline[1:] - outline[:-1]
        lengths = np.hypot(*sides.T)
        arcs = arc_lengths(outline)
        place = np.interp(self.arcs * arcs[-1], arcs, np.arange(len(outline)))
        for _ in range(2):
            side = np.clip(place.astype(int), 0, len(sides) - 1)
            along = sides[side] / lengths[side, None]
            place = side + ((self.points - outline[side]) * along).sum(1) / lengths[side]
        at = np.clip(place / len(sides), 0, 1)
        across = along[:, ::-1] * [-1, 1]

        def jacobian() -> Points:
            return np.einsum("pc,pckd->pkd", across, spline_jacobian(clicks, at)[:, :, 1:-1])

        return SplineFit(inner, ((spline_at(clicks, at) - self.points) * across).sum(1), jacobian)

    def across(self, fit: SplineFit) -> SplineFit:
        """Keep only that part of a free-knot fit's residuals which lies across the curve."""
        across = normals(self.points + fit.residuals)
        return fit._replace(residuals=(fit.residuals * across).sum(1))


class ClickSearch:
    """The best fit so far for each number of inner clicks."""

    def __init__(self, distance: OrthogonalDistance) -> None:
        self.distance = distance
        self.best: dict[int, SplineFit] = {}
        self.tried: set[bytes] = set()
        self.random = np.random.default_rng(0)

    def try_all(self, starts: list[Points]) -> bool:
        """Descend from starts of one size, and say whether that clearly beat the best so far."""
        if self.distance.evaluations > MOST_EVALUATIONS:
            return False
        starts = [start for start in starts if start.tobytes() not in self.tried]
        self.tried.update(start.tobytes() for start in starts)
        fits = [refined(self.distance.fit, fit, 6) for fit in map(self.distance.fit, starts) if fit]
        fits.sort(key=lambda fit: fit.rms)
        improved = False
        for fit in fits[:2]:
            fit = refined(self.distance.fit, fit, 40)
            before = self.best.get(len(fit.values))
            if before is None or fit.rms < before.rms:
                improved |= before is None or fit.rms < 0.9 * before.rms
                self.best[len(fit.values)] = fit
        return improved

    def varied(self, count: int, change: Callable[[Points], list[Points]]) -> list[Points]:
        """The inner clicks of each change to the best fit with `count` of them, if there is one."""
        if count not in self.best:
            return []
        return [clicks[1:-1] for clicks in change(self.distance.clicks(self.best[count].values))]

    def slid(self, clicks: Points) -> list[Points]:
        """Three times, all inner clicks slid at random along their spline."""
        order = np.arange(len(clicks))
        places = order + np.pad(self.random.uniform(-0.5, 0.5, (3, len(order) - 2)), [[0], [1]])
        places = (np.interp(places, order, knots_of(clicks)) + order / order[-1]) / 2
        return [spline_at(clicks, at) for at in places]

    def work_down(self) -> None:
        """Thin the largest fit click by click, until that is far worse and helps no more."""
        top = max(self.best, default=0)
        for count in range(top, 0, -1):
            if not self.try_all(self.varied(count, with_one_fewer)) and self.hopeless(count - 1):
                break

    def work_up(self, most: int) -> None:
        for count in range(1, most):
            if not self.hopeless(count):
                self.try_all(self.varied(count - 1, with_one_more) + self.varied(count, self.slid))

    def hopeless(self, count: int) -> bool:
        closest = min(fit.rms for fit in self.best.values())
        return count not in self.best or self.best[count].rms > HOPELESS * closest

    def stands_out(self, fit: SplineFit) -> bool:
        """Whether one click fewer is far worse, as it is when all the true clicks are found."""
        fewer = self.best.get(len(fit.values) - 1)
        return fewer is None or fewer.rms > 2.5 * fit.rms

    def fewest(self, good: Callable[[SplineFit], bool]) -> SplineFit | None:
        return next((fit for _, fit in sorted(self.best.items()) if good(fit)), None)

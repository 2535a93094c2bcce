"""Where a sampled curve's cubic pieces meet: natural splines with free knots."""

from collections.abc import Iterator

import numpy as np

from kfjax.traces.descent import Fit, descend
from kfjax.traces.spline import knot_shift, natural_basis
from kfjax.traces.trace import Points

CLOSEST_KNOTS = 0.003


class FreeKnots:
    """Fits to `points` at parameters `at` (0 to 1). A fit's values are its inner knots."""

    def __init__(self, points: Points, at: Points) -> None:
        self.points, self.at = points, at

    def growing(self, most: int) -> Iterator[Fit]:
        """Fits with 2, 3, ... `most` knots, each adding the knot that helps most."""
        places = np.linspace(0, 1, 101)
        columns = natural_basis(places, self.at)[:, 2:]
        fit = self._fit(np.empty(0))
        yield fit
        for _ in range(most - 2):
            # Judge a new knot by what moving the present ones cannot do.
            present = [natural_basis(_with_ends(fit.values), self.at)]
            span = np.linalg.qr(np.hstack([*present, knot_shift(fit.values, self.at)]))[0]
            fresh = columns - span @ (span.T @ columns)
            gain = ((fit.residuals.T @ fresh) ** 2).sum(0) / ((fresh**2).sum(0) + 1e-20)
            gain[(abs(places[1:-1, None] - fit.values) < 2 * CLOSEST_KNOTS).any(1)] = -1
            fit = self._refined(np.sort(np.append(fit.values, places[1 + gain.argmax()])))
            yield fit

    def pruned(self, fit: Fit, allowed_rms: float) -> Fit:
        """Drop knots for as long as the rest fit within `allowed_rms`."""
        while len(fit.values):
            fewer = [self._fit(np.delete(fit.values, i)) for i in range(len(fit.values))]
            fewer.sort(key=lambda each: each.rms)
            refined = (self._refined(each.values) for each in fewer[:3])
            enough = next((each for each in refined if each.rms <= allowed_rms), None)
            if enough is None:
                break
            fit = enough
        return fit

    def points_at_knots(self, fit: Fit) -> Points:
        knots = _with_ends(fit.values)
        weights = np.linalg.lstsq(natural_basis(knots, self.at), self.points)[0]
        return natural_basis(knots, knots) @ weights

    def _refined(self, inner: Points) -> Fit:
        return descend(self._fit_if_ordered, self._fit(inner))

    def _fit_if_ordered(self, inner: Points) -> Fit | None:
        inner = np.sort(inner)
        return self._fit(inner) if np.diff(_with_ends(inner)).min() > CLOSEST_KNOTS else None

    def _fit(self, inner: Points) -> Fit:
        span, triangle = np.linalg.qr(natural_basis(_with_ends(inner), self.at))
        shares = span.T @ self.points

        def jacobian() -> Points:
            shift = knot_shift(inner, self.at)
            shift -= span @ (span.T @ shift)
            return shift[:, None] * np.linalg.lstsq(triangle, shares)[0][2:].T

        return Fit(inner, span @ shares - self.points, jacobian)


def _with_ends(inner: Points) -> Points:
    return np.concatenate([[0.0], inner, [1.0]])

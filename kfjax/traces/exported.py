"""The clicks behind an exported ImageJ spline, whose points are equal steps of its parameter.

Lengths here are in units of the curve's length, so no result depends on the pixel size.
"""

import numpy as np
from numpy.typing import NDArray

from kfjax.traces.descent import Fit, descend
from kfjax.traces.knots import FreeKnots
from kfjax.traces.spline import imagej_spline, knots_of, spline_at, spline_jacobian
from kfjax.traces.trace import Points

MOST_CLICKS = 24
SEARCH_POINTS = 100
COARSEST_ROUNDING = 1.5e-4  # RMS left by three decimals of a µm on a fiber of 2 µm
FULL_PRECISION = 1e-9


def exported_clicks(points: Points) -> Points | None:
    """The clicks whose spline gives these points (of a curve of length 1) up to rounding."""
    most = min(MOST_CLICKS, len(points) // 3)  # more would fit any smooth curve
    if most < 2:
        return None
    chosen = spread_indices(len(points))
    sample, at = points[chosen], chosen / (len(points) - 1)

    free = FreeKnots(sample, at)
    for fit in free.growing(min(most + 8, len(sample) - 3)):
        if _is_noise(fit, 1.15):
            break
    if fit.rms > COARSEST_ROUNDING or not _is_noise(fit, 2.0):
        return None
    # Noise alone lets a needless knot, with its three parameters, gain this much.
    spare = max(fit.residuals.size - 3 * len(fit.values) - 4, 1)
    fit = free.pruned(fit, max(fit.rms * np.sqrt(1 + 40 / spare), FULL_PRECISION))

    clicks = _tied(free.points_at_knots(fit), sample, at)
    if clicks is None or len(clicks) > most:
        return None
    worst = np.linalg.norm(imagej_spline(clicks, len(points)) - points, axis=1).max()
    return clicks if worst <= 3 * COARSEST_ROUNDING else None


def spread_indices(count: int) -> NDArray[np.int_]:
    """Evenly spread indices into `count` points, no more than a search needs."""
    return np.linspace(0, count - 1, min(count, SEARCH_POINTS)).round().astype(int)


def _is_noise(fit: Fit, slack: float) -> bool:
    """Whether the residuals are as rough as rounding errors, which a misfit is not."""
    return fit.rms <= max(slack * fit.noise, FULL_PRECISION)


def _tied(start: Points, sample: Points, at: Points) -> Points | None:
    """Fit with the knots tied to the clicks by ImageJ's rule, which chance does not satisfy."""

    def evaluate(clicks: Points) -> Fit | None:
        if not np.diff(knots_of(clicks)).min() > 1e-4:
            return None
        return Fit(clicks, spline_at(clicks, at) - sample, lambda: spline_jacobian(clicks, at))

    def best(starts: list[Points]) -> Fit | None:
        fits = [descend(evaluate, fit, 12) for fit in map(evaluate, starts) if fit]
        return min(fits, key=lambda fit: fit.rms, default=None)

    fit = best([start])
    for _ in range(4):
        if fit is None or fit.rms > 100 * COARSEST_ROUNDING:
            break
        if fit.rms <= COARSEST_ROUNDING and _is_noise(fit, 1.5):
            return fit.values
        # A click in line with its neighbours leaves no knot to see, but it shifts all the others.
        clicks, knots = fit.values, knots_of(fit.values)
        middles = spline_at(clicks, (knots[1:] + knots[:-1]) / 2)
        starts = [np.insert(clicks, i + 1, middle, axis=0) for i, middle in enumerate(middles)]
        starts += [np.delete(clicks, i, axis=0) for i in range(1, len(clicks) - 1)]
        ranked = sorted(filter(None, map(evaluate, starts)), key=lambda fit: fit.rms)
        fit = best([each.values for each in ranked[:4]])
    return None

"""The spline that ImageJ draws through a user's clicks p_0 ... p_k.

It is the natural cubic spline c with c(t_i) = p_i, whose knots run from 0 to 1 in steps
t_(i+1) - t_i ∝ √|p_(i+1) - p_i|. In truncated powers, with a sum over the inner knots,

    c(t) = a + b t + Σ w_i [max(t - t_i, 0)³ - (1 - t_i) t³].
"""

import numpy as np

from kfjax.traces.trace import Points

_NUDGE = 1e-7  # suits curves of length 1


def imagej_spline(clicks: Points, count: int = 100) -> Points:
    """The `count` points that Fit Spline puts through two or more clicks, at equal steps of t."""
    return spline_at(without_repeats(clicks), np.linspace(0.0, 1.0, count))


def without_repeats(points: Points) -> Points:
    """Drop each point that equals the one before it."""
    points = np.asarray(points, dtype=float)
    return points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]


def knots_of(clicks: Points) -> Points:
    """The spline's parameter at each click, from 0 to 1. Leading axes hold further splines."""
    steps = np.diff(clicks, axis=-2, prepend=clicks[..., :1, :])
    running = np.cumsum(np.sqrt(np.hypot(steps[..., 0], steps[..., 1])), axis=-1)
    return running / running[..., -1:]


def spline_at(clicks: Points, at: Points) -> Points:
    """The points of the clicks' spline at parameters from 0 to 1."""
    knots = knots_of(clicks)
    return natural_basis(knots, at) @ np.linalg.solve(natural_basis(knots, knots), clicks)


def spline_jacobian(clicks: Points, at: Points) -> Points:
    """Forward differences of `spline_at` by the clicks, of shape (points, 2, clicks, 2)."""
    nudged = clicks + _NUDGE * np.eye(clicks.size).reshape(*clicks.shape, *clicks.shape)
    return ((spline_at(nudged, at) - spline_at(clicks, at)) / _NUDGE).transpose(2, 3, 0, 1)


def natural_basis(knots: Points, at: Points) -> Points:
    """A basis of the natural cubic splines on [0, 1]: 1, t, then one column per inner knot.

    Each column depends on its own knot alone, which makes knots cheap to add and to move. SciPy's
    splines offer no derivative by a knot.
    """
    at, inner = at[..., None], knots[..., None, 1:-1]
    ahead = np.maximum(at - inner, 0)
    cubics = ahead * ahead * ahead - (1 - inner) * at**3
    line = np.broadcast_to(at ** [0, 1], (*cubics.shape[:-1], 2))
    return np.concatenate([line, cubics], axis=-1)


def knot_shift(inner: Points, at: Points) -> Points:
    """The derivative of each inner knot's column of `natural_basis` by that knot."""
    return at[:, None] ** 3 - 3 * np.maximum(at[:, None] - inner, 0) ** 2

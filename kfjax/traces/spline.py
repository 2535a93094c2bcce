"""The spline that ImageJ draws through a user's clicks p_0 ... p_k.

It is the natural cubic spline c with c(t_i) = p_i, whose knots run from 0 to 1 in steps
t_(i+1) - t_i ∝ √|p_(i+1) - p_i|. In truncated powers, with a sum over the inner knots,

    c(t) = a + b t + Σ w_i [max(t - t_i, 0)³ - (1 - t_i) t³].
"""

import numpy as np

from kfjax.traces.trace import Points


def imagej_spline(clicks: Points, count: int = 100) -> Points:
    """The `count` points that Fit Spline puts through two or more clicks, at equal steps of t."""
    return spline_at(without_repeats(clicks), np.linspace(0.0, 1.0, count))


def without_repeats(points: Points) -> Points:
    """Drop each point that equals the one before it."""
    points = np.asarray(points, dtype=float)
    return points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]


def knots_of(clicks: Points) -> Points:
    """The spline's parameter at each click, from 0 to 1."""
    steps = clicks[1:] - clicks[:-1]
    running = np.concatenate([[0.0], np.cumsum(np.sqrt(np.hypot(*steps.T)))])
    return running / running[-1]


def spline_at(clicks: Points, at: Points) -> Points:
    """The points of the clicks' spline at parameters from 0 to 1."""
    knots = knots_of(clicks)
    return natural_basis(knots, at) @ np.linalg.solve(natural_basis(knots, knots), clicks)


def spline_jacobian(clicks: Points, at: Points) -> Points:
    """The derivative of `spline_at` by the clicks, of shape (points, 2, clicks, 2)."""
    knots = knots_of(clicks)
    both = np.concatenate([knots, at])
    count = len(knots)
    basis = natural_basis(knots, both)
    inverse = np.linalg.inv(basis[:count])
    by_value, weights = basis[count:] @ inverse, inverse @ clicks

    # A moved knot shifts its own basis function, and the place where its click is met.
    inner = knots[1:-1]
    shift = knot_shift(inner, both)
    shift = shift[count:] - by_value @ shift[:count]
    ahead = np.maximum(inner[:, None] - inner, 0)
    velocity = weights[1] + 3 * (ahead**2 - np.outer(inner**2, 1 - inner)) @ weights[2:]
    by_knot = shift[:, None] * weights[2:].T - by_value[:, None, 1:-1] * velocity.T

    steps = clicks[1:] - clicks[:-1]
    chords = np.hypot(*steps.T)
    knot_by_root = (np.tri(count - 2, count - 1) - inner[:, None]) / np.sqrt(chords).sum()
    knot_by_step = knot_by_root[..., None] * (steps / (2 * chords[:, None] ** 1.5))
    knot_by_click = np.zeros((count - 2, count, 2))
    knot_by_click[:, 1:] += knot_by_step
    knot_by_click[:, :-1] -= knot_by_step

    jacobian = np.tensordot(by_knot, knot_by_click, 1)
    jacobian[:, 0, :, 0] += by_value
    jacobian[:, 1, :, 1] += by_value
    return jacobian


def natural_basis(knots: Points, at: Points) -> Points:
    """A basis of the natural cubic splines on [0, 1]: 1, t, then one column per inner knot.

    Each column depends on its own knot alone, which makes knots cheap to add and to move. SciPy's
    splines offer no derivative by a knot.
    """
    at, inner = at[:, None], knots[1:-1]
    ahead = np.maximum(at - inner, 0)
    return np.concatenate([np.ones_like(at), at, ahead * ahead * ahead - (1 - inner) * at**3], 1)


def knot_shift(inner: Points, at: Points) -> Points:
    """The derivative of each inner knot's column of `natural_basis` by that knot."""
    return at[:, None] ** 3 - 3 * np.maximum(at[:, None] - inner, 0) ** 2

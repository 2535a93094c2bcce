"""Importance sampling: weights, the evidence, and a heavy-tailed mixture to propose from.

Draws z from q have the weights w = π(z) / q(z), whose mean estimates the evidence ∫ π(z) dz.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]

_DEGREES = 6.0  # of freedom, of each Student t
_INFLATION = 1.1  # a proposal that is too wide costs less than one that is too narrow
_PRIOR_VARIANCE = 0.7  # of a few pseudo-observations, which stop a component from collapsing
_BROAD_WEIGHT, _BROAD_SCALE = 0.08, 2.2  # one wide component keeps the tails within reach


def normalised(log_weights: Matrix, axis: int = -1) -> Matrix:
    weights = np.exp(log_weights - log_weights.max(axis, keepdims=True))
    return weights / weights.sum(axis, keepdims=True)


def effective_share(log_weights: Matrix) -> float:
    """The effective sample size of weighted draws, over their number."""
    return float(1.0 / np.sum(normalised(log_weights) ** 2) / len(log_weights))


def resample(log_weights: Matrix, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: row numbers in random order."""
    edges = np.cumsum(normalised(log_weights))
    rows = np.searchsorted(edges, edges[-1] * (rng.random() + np.arange(count)) / count)
    return rng.permutation(rows)


def pick(weights: Matrix, rng: np.random.Generator) -> np.ndarray:
    """For each row, a column, with a chance in proportion to its weight."""
    edges = np.cumsum(weights, axis=1, dtype=float)
    return np.sum(edges < rng.random((len(edges), 1)) * edges[:, -1:], axis=1)


def log_mean(log_values: Matrix) -> tuple[float, float]:
    """The log of the mean of independent values, and its standard error.

    Of importance weights, it is the log evidence.
    """
    top = np.max(log_values)
    values = np.exp(log_values - top)
    error = values.std() / values.mean() / np.sqrt(len(values))
    return float(top + np.log(values.mean())), float(error)


class Mixture(NamedTuple):
    """Student t components, along the first axis of each array."""

    weights: Matrix
    centres: Matrix
    roots: Matrix  # lower Cholesky factors of the scale matrices
    inverse_roots: Matrix
    log_heights: Matrix  # weighted log densities at the centres

    @classmethod
    def fit(
        cls, points: Matrix, rng: np.random.Generator, components: int = 6, rounds: int = 12
    ) -> "Mixture":
        """By expectation-maximisation, on points that have been whitened."""
        count, size = points.shape
        seeds = points[rng.choice(count, components, replace=False)]
        shares = normalised(2.0 * seeds @ points.T - np.sum(seeds**2, axis=1)[:, None], 0)
        products = (points[:, :, None] * points[:, None]).reshape(count, -1)
        trusted = shares
        for _ in range(rounds):
            totals, masses = shares.sum(axis=1) + 1e-9, trusted.sum(axis=1) + 1e-9
            centres = trusted @ points / masses[:, None]
            scatter = (trusted @ products).reshape(-1, size, size)
            scatter -= masses[:, None, None] * centres[:, :, None] * centres[:, None]
            scales = (scatter + _PRIOR_VARIANCE * size * np.eye(size)) / (masses + size)[
                :, None, None
            ]
            mixture = cls._of(totals / count, centres, _INFLATION * scales)
            densities, squares = mixture._component_densities(points)
            shares = normalised(densities, 0)
            trusted = shares * (_DEGREES + size) / (_DEGREES + squares)
        return cls._of(
            np.append((1.0 - _BROAD_WEIGHT) * mixture.weights, _BROAD_WEIGHT),
            np.vstack([centres, np.zeros(size)]),
            np.concatenate([_INFLATION * scales, _BROAD_SCALE**2 * np.eye(size)[None]]),
        )

    @classmethod
    def _of(cls, weights: Matrix, centres: Matrix, scales: Matrix) -> "Mixture":
        roots, size, weights = np.linalg.cholesky(scales), centres.shape[1], weights / weights.sum()
        constant = math.lgamma(0.5 * (_DEGREES + size)) - math.lgamma(0.5 * _DEGREES)
        constant -= 0.5 * size * np.log(np.pi * _DEGREES)
        log_heights = np.log(weights) + constant - np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
        return cls(weights, centres, roots, np.linalg.inv(roots), log_heights)

    def sample(self, rng: np.random.Generator, count: int) -> Matrix:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        normal = rng.standard_normal((count, self.centres.shape[1], 1))
        scale = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.centres[chosen] + scale * (self.roots[chosen] @ normal)[..., 0]

    def log_density(self, points: Matrix) -> Matrix:
        parts, _ = self._component_densities(points)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    def _component_densities(self, points: Matrix) -> tuple[Matrix, Matrix]:
        """Weighted log densities, and squared Mahalanobis distances, over (component, point)."""
        standard = self.inverse_roots @ (points.T[None] - self.centres[..., None])
        squares, power = np.einsum("kdn,kdn->kn", standard, standard), _DEGREES + points.shape[1]
        return self.log_heights[:, None] - 0.5 * power * np.log1p(squares / _DEGREES), squares

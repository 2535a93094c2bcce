"""A heavy-tailed mixture fitted to posterior draws, from which jumps are proposed."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from kfjax.traces.trace import Points

_COMPONENTS = 6
_FREEDOM = 7.0
_BROAD_WEIGHT, _BROAD_SCALE = 0.1, 1.8  # one wide component keeps the tails within reach
_ROUNDS = 12


class Mixture(NamedTuple):
    """Student t components, along the first axis of each array."""

    weights: Any
    centres: Any
    roots: Any  # lower Cholesky factors of the scale matrices
    inverse_roots: Any
    log_heights: Any  # weighted log densities at the centres

    @classmethod
    def fit(cls, points: Points, rng: np.random.Generator) -> "Mixture":
        """By expectation-maximisation, on points that have been whitened."""
        count, size = points.shape
        seeds = points[rng.choice(count, _COMPONENTS, replace=False)]
        shares = softmax(-np.sum((points[:, None] - seeds) ** 2, axis=-1), axis=1)
        for _ in range(_ROUNDS):
            totals = shares.sum(axis=0) + 1e-9
            centres = shares.T @ points / totals[:, None]
            apart = points[None] - centres[:, None]
            scatter = (apart * shares.T[..., None]).transpose(0, 2, 1) @ apart
            # A few imagined points with a broad spread stop a component from collapsing.
            scales = (scatter + 0.3 * size * np.eye(size)) / (totals + size)[:, None, None]
            mixture = cls._of(totals / count, centres, scales)
            shares = softmax(mixture._component_densities(points), axis=1)
        return cls._of(
            np.append((1.0 - _BROAD_WEIGHT) * mixture.weights, _BROAD_WEIGHT),
            np.vstack([centres, np.zeros(size)]),
            np.concatenate([scales, _BROAD_SCALE**2 * np.eye(size)[None]]),
        )

    @classmethod
    def _of(cls, weights: Points, centres: Points, scales: Points) -> "Mixture":
        roots, size, weights = np.linalg.cholesky(scales), centres.shape[1], weights / weights.sum()
        constant = gammaln(0.5 * (_FREEDOM + size)) - gammaln(0.5 * _FREEDOM)
        constant -= 0.5 * size * np.log(np.pi * _FREEDOM)
        log_heights = np.log(weights) + constant - np.linalg.slogdet(roots)[1]
        return cls(weights, centres, roots, np.linalg.inv(roots), log_heights)

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        normal = rng.standard_normal((count, self.centres.shape[1], 1))
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.centres[chosen] + stretch * (self.roots[chosen] @ normal)[..., 0]

    def log_density(self, points: Any) -> Any:
        """At each row of a NumPy or JAX array."""
        xp, parts = points.__array_namespace__(), self._component_densities(points)
        top = xp.max(parts, axis=1)
        return top + xp.log(xp.sum(xp.exp(parts - top[:, None]), axis=1))

    def _component_densities(self, points: Any) -> Any:
        xp, size = points.__array_namespace__(), points.shape[1]
        standard = self.inverse_roots @ (points.T[None] - self.centres[..., None])
        squares = xp.sum(standard**2, axis=1).T
        return self.log_heights[None] - 0.5 * (_FREEDOM + size) * xp.log1p(squares / _FREEDOM)

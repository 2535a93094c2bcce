"""A triangular transport map from a standard normal to a population (Parno and Marzouk 2018).

    x_k = quadratic_k(z_1 … z_k-1) + z_k · exp(linear_k(z_1 … z_k-1))

for coordinates x and normal variables z. That straightens curved ridges and funnels.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from kfjax.samplers.density import Density, Evaluation, Matrix, Population
from kfjax.samplers.importance import Mixture

_TRUSTED_RANGE = 4.0  # standard deviations; no curve is extrapolated further
_RIDGE = 1.0  # in points
_DEGREES = 7.0  # of freedom


class TransportMap(NamedTuple):
    """Its methods take points or coordinates as the rows of a NumPy or JAX array.

    Attributes:
        linear, quadratic: From the normal variables and their `_terms` to the coordinates.
        own: Puts each normal variable on its own coordinate, with the typical scale there.
        log_scales: From the normal variables to the logs of their own further scales.
        warm_start_weights: From the `_terms` to the warm starts.
    """

    linear: Float[np.ndarray, "size size"]
    quadratic: Float[np.ndarray, "term size"]
    own: Float[np.ndarray, "size size"]
    log_scales: Float[np.ndarray, "size size"]
    warm_start_weights: Float[np.ndarray, "term warm"]

    @classmethod
    def fit(cls, population: Population) -> "TransportMap":
        """One regression for each coordinate, the widest first: the narrow ones follow those."""
        coordinates, (count, size) = population.coordinates, population.coordinates.shape
        points, (linear, own, log_scales) = np.zeros((count, size)), np.zeros((3, size, size))
        quadratic, latest = np.zeros((len(_pairs(size)[0]), size)), _pairs(size)[1]
        trust = _robust_weights(coordinates)
        for k, column in enumerate(np.argsort(-coordinates.std(axis=0))):
            curved = np.flatnonzero((latest > 0) & (latest <= k))
            terms = np.column_stack([np.ones(count), points[:, :k], _terms(points)[:, curved]])
            weights = _regression(terms, coordinates[:, column], trust, k + 1)
            quadratic[0, column], linear[:k, column] = weights[0], weights[1 : k + 1]
            quadratic[curved, column] = weights[k + 1 :]
            left = coordinates[:, column] - terms @ weights
            log_sizes = np.log(abs(left) + 0.2 * np.mean(abs(left)) + 1e-12)
            earlier = np.column_stack([np.ones(count), _saturated(points[:, :k])])
            log_scales[:k, k] = _regression(earlier, log_sizes, trust, 1)[1:]
            left /= np.exp(earlier[:, 1:] @ log_scales[:k, k])
            own[k, column] = np.sqrt(np.average(left**2, weights=trust)) + 1e-9
            points[:, k] = left / own[k, column]
        weights = _regression(_terms(points), population.warm_starts, trust, 1)
        return cls(linear, quadratic, own, log_scales, weights)

    @classmethod
    def blank(cls, size: int, warm_start_size: int) -> "TransportMap":
        """Zeros in the shapes of a fitted map."""
        terms, square = len(_pairs(size)[0]), np.zeros((size, size))
        return cls(
            square, np.zeros((terms, size)), square, square, np.zeros((terms, warm_start_size))
        )

    def coordinates(self, points: Any) -> Any:
        scaled = points * points.__array_namespace__().exp(_saturated(points) @ self.log_scales)
        return points @ self.linear + _terms(points) @ self.quadratic + scaled @ self.own

    def points(self, coordinates: Matrix) -> Matrix:
        """The inverse of `coordinates`."""
        points = np.zeros_like(coordinates)
        for k, column in enumerate(self.own.argmax(axis=1)):
            middle = points @ self.linear[:, column] + _terms(points) @ self.quadratic[:, column]
            scale = self.own[k, column] * np.exp(_saturated(points) @ self.log_scales[:, k])
            points[:, k] = (coordinates[:, column] - middle) / scale
        return points

    def log_jacobian(self, points: Any) -> Any:
        """What turns a log density of the coordinates into one of the points."""
        xp = self.own.__array_namespace__()
        return _saturated(points) @ self.log_scales.sum(1) + xp.log(self.own.sum(1)).sum()

    def warm_starts(self, points: Any) -> Any:
        return _terms(points) @ self.warm_start_weights

    def evaluate(self, density: Density, points: Matrix) -> Evaluation:
        return density.at(self.coordinates(points), self.warm_starts(points))


class Proposals(NamedTuple):
    """Draws from a mixture fitted to an adaptation sample, in its transport map's variables.

    Attributes:
        log_weights: For each, log(unnormalised density / mixture). Their mean is the evidence.
    """

    transport: TransportMap
    mixture: Mixture
    points: Matrix
    found: Evaluation
    log_weights: Matrix

    @classmethod
    def draw(
        cls, density: Density, adaptation: Population, count: int, rng: np.random.Generator
    ) -> "Proposals":
        transport = TransportMap.fit(adaptation)
        mixture = Mixture.fit(transport.points(adaptation.coordinates), rng)
        points = mixture.sample(rng, count)
        found = transport.evaluate(density, points)
        log_density = found.log_density + transport.log_jacobian(points)
        return cls(transport, mixture, points, found, log_density - mixture.log_density(points))


def _saturated(points: Any) -> Any:
    xp, squares = points.__array_namespace__(), (points / _TRUSTED_RANGE) ** 2
    return points / xp.sqrt(xp.sqrt(1.0 + squares * squares))


def _pairs(size: int) -> tuple[np.ndarray, ...]:
    return np.nonzero(np.tri(size + 1).T)


@cache
def _factors(size: int) -> list[Matrix]:
    """The matrices that pick each pair's two factors. A product is quicker than indexing."""
    return [np.eye(size + 1)[:, pair] for pair in _pairs(size)]


def _terms(points: Any) -> Any:
    """1, each saturated variable, and all their products."""
    (first, second), near = _factors(points.shape[1]), _saturated(points)
    return (first[:1] + near @ first[1:]) * (second[:1] + near @ second[1:])


def _robust_weights(coordinates: Matrix) -> Matrix:
    """Those of a Student t fit, so that a few distant points do not decide the map."""
    weights, size = np.ones(len(coordinates)), coordinates.shape[1]
    for _ in range(4):
        apart = coordinates - weights @ coordinates / weights.sum()
        scatter = (apart.T * weights) @ apart / weights.sum() + 1e-18 * np.eye(size)
        squares = np.sum(apart @ np.linalg.inv(scatter) * apart, axis=1)
        weights = (_DEGREES + size) / (_DEGREES + squares)
    return weights


def _regression(terms: Matrix, values: Matrix, weights: Matrix, unpenalised: int) -> Matrix:
    ridge = np.where(np.arange(terms.shape[1]) < unpenalised, 1e-9, _RIDGE)
    weighted = terms.T * weights
    return np.linalg.solve(weighted @ terms + np.diag(ridge), weighted @ values)

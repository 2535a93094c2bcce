"""Hamiltonian Monte Carlo in NumPy, with many short chains that step together.

One call of the density serves all chains, so Python's overhead is shared and nothing is compiled.
The warm-up finds the metric Σ that solves Σ cov(∇ ln π) Σ = cov(x). That is the covariance of a
normal target, even while the chains have yet to spread over it.

The density may be conditional on other unknowns, which the caller draws between transitions.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kfjax.samplers.importance import Matrix

# From points over (coordinate, chain) to their log densities and their gradients.
Density = Callable[[Matrix], tuple[Matrix, Matrix]]

_WINDOWS = (6, 6, 10, 14)  # of the warm-up: transitions before each new metric
_SETTLING = 8  # transitions after the last
WARMUP = sum(_WINDOWS) + _SETTLING
_ACCEPTANCE = 0.85
_CORRELATED = 64  # the first coordinates, whose correlations the metric holds
_LONGEST_PATH, _MOST_STEPS = 3.0, 24  # the first in standard deviations
_DIVERGENT = 1000.0  # an error of energy


class State(NamedTuple):
    points: Matrix
    log_density: Matrix
    gradient: Matrix


class Metric(NamedTuple):
    """A root of Σ: a full `block` for the first coordinates, and `scales` for the rest."""

    block: Matrix
    scales: Matrix

    @classmethod
    def of(cls, states: list[State]) -> "Metric":
        points = np.hstack([state.points for state in states], dtype=float)
        gradients = np.hstack([state.gradient for state in states], dtype=float)
        scales = np.sqrt((points.std(axis=1) + 1e-6) / (gradients.std(axis=1) + 1e-6))[:, None]
        first = scales[:_CORRELATED]
        ridge = 0.02 * np.eye(len(first))
        spread = np.cov(points[:_CORRELATED] / first) + ridge
        steepness = np.cov(gradients[:_CORRELATED] * first) + ridge
        root = _power(steepness, 0.5)
        block = first * np.linalg.solve(root, _power(root @ spread @ root, 0.25))
        return cls(block.astype(np.float32), scales.astype(np.float32))

    def times(self, vectors: Matrix, transposed: bool = False) -> Matrix:
        product, size = self.scales * vectors, len(self.block)
        product[:size] = (self.block.T if transposed else self.block) @ vectors[:size]
        return product


def transitions(
    conditional: Callable[[Matrix], Density], start: Matrix, rng: np.random.Generator
) -> Iterator[tuple[Matrix, Matrix]]:
    """Without end, the points and whether each chain diverged. The first `WARMUP` are for tuning.

    `conditional` sees all points before they are yielded, and gives the next transition's density.
    """
    density = conditional(start)
    state = State(start, *density(start))
    metric, step = Metric.of([state]), 0.2

    def advance() -> Matrix:
        nonlocal density, state
        points, errors = _transition(density, state, metric, step, rng)
        density = conditional(points)
        state = State(points, *density(points))
        return errors

    for window in (*_WINDOWS, _SETTLING):
        seen, steps = [], []
        for _ in range(window):
            errors = advance()
            step *= np.exp(np.mean(np.exp(-errors.clip(0.0, 50.0))) - _ACCEPTANCE)
            seen.append(state)
            steps.append(step)
            yield state.points, errors > _DIVERGENT
        if window != _SETTLING:
            metric = Metric.of(seen[window // 3 :])
    step = float(np.median(steps[_SETTLING // 2 :]))
    while True:
        errors = advance()
        yield state.points, errors > _DIVERGENT


def _transition(
    density: Density, state: State, metric: Metric, step: float, rng: np.random.Generator
) -> tuple[Matrix, Matrix]:
    """The next points and each chain's error of energy. Steps vary, so that no chain sticks."""
    sizes = (step * rng.uniform(0.6, 1.4, len(state.log_density))).astype(np.float32)
    count = min(int(_LONGEST_PATH * rng.uniform(0.4, 1.0) / step) + 1, _MOST_STEPS)
    momentum = rng.standard_normal(state.points.shape, np.float32)
    before, offered = 0.5 * np.sum(momentum**2, axis=0) - state.log_density, state
    with np.errstate(all="ignore"):  # a divergent path is rejected below
        kick = 0.5 * sizes * metric.times(state.gradient, transposed=True)
        for _ in range(count):
            momentum += kick
            points = offered.points + sizes * metric.times(momentum)
            offered = State(points, *density(points))
            kick = 0.5 * sizes * metric.times(offered.gradient, transposed=True)
            momentum += kick
        errors = 0.5 * np.sum(momentum**2, axis=0) - offered.log_density - before
    errors[~np.isfinite(errors)] = np.inf
    accepted = errors < rng.exponential(size=len(errors))
    return np.where(accepted, offered.points, state.points), errors


def _power(matrix: Matrix, exponent: float) -> Matrix:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(1e-12) ** exponent @ vectors.T

"""A population carried from the prior to the posterior by raising the likelihood's power.

It needs no starting guess and visits every mode that carries weight. The chains take their
starts, their metric and their jumps from it.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from kfjax.inference.chart import Chart
from kfjax.inference.mixture import Mixture
from kfjax.inference.posterior import Draw, Observed, evaluate
from kfjax.inference.programs import Task, take
from kfjax.models.catalog import Model
from kfjax.traces.trace import Points

_KEPT_SHARE = 0.5  # effective share of the population that survives a rise of the power
_MOVES_PER_RISE = 3
_FINAL_MOVES = 4
_MOST_RISES = 60


class Population(NamedTuple):
    coordinates: Points
    corrections: Points
    log_density: Points
    log_likelihood: Points

    @classmethod
    def of(cls, coordinates: Points, draws: Draw) -> "Population":
        corrections = np.asarray(draws.fiber.correction)
        return cls(coordinates, corrections, draws.log_density, draws.log_likelihood)

    def tempered(self, power: float) -> Points:
        return self.log_density - (1.0 - power) * self.log_likelihood


def resample(log_weights: Points, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: row numbers in random order."""
    edges = np.cumsum(softmax(log_weights))
    rows = np.searchsorted(edges, edges[-1] * (rng.random() + np.arange(count)) / count)
    return rng.permutation(rows)


def effective_share(log_weights: Points) -> float:
    return float(1.0 / np.sum(softmax(log_weights) ** 2) / len(log_weights))


def temper(
    model: Model, observed: Observed, population: Population, size: int, rng: np.random.Generator
) -> Task[Population]:
    """From equally weighted draws of the prior, make `size` rough draws of the posterior."""
    power = 0.0
    for _ in range(_MOST_RISES):
        rise = _next_rise(population.log_likelihood, 1.0 - power)
        population = take(population, resample(rise * population.log_likelihood, size, rng))
        power += rise
        finished = power >= 1.0 - 1e-12
        for move in range(_MOVES_PER_RISE + _FINAL_MOVES * finished):
            population = yield from _move(model, observed, population, power, move % 2 == 1, rng)
        if finished:
            break
    return population


def _next_rise(log_likelihood: Points, remaining: float) -> float:
    def surplus(rise: float) -> float:
        return effective_share(rise * log_likelihood) - _KEPT_SHARE

    return remaining if surplus(remaining) >= 0 else brentq(surplus, 0.0, remaining, rtol=0.01)


def _move(
    model: Model,
    observed: Observed,
    population: Population,
    power: float,
    jump: bool,
    rng: np.random.Generator,
) -> Task[Population]:
    """One Metropolis step for each member: a jump from a mixture, or a stride like a walker's."""
    chart = Chart.fit(population.coordinates, population.corrections)
    points = chart.whiten(population.coordinates)
    count, size = points.shape
    if jump:
        mixture = Mixture.fit(points, rng)
        proposed = mixture.sample(rng, count)
        odds = mixture.log_density(points) - mixture.log_density(proposed)
    else:
        reach = 0.15 ** rng.random((count, 1)) * 2.0 / np.sqrt(size)
        stride = points[rng.permutation(count)] - points[rng.permutation(count)]
        proposed, odds = points + reach * stride + 0.01 * rng.standard_normal(points.shape), 0.0
    coordinates, corrections = chart.locate(proposed)
    offered = Population.of(
        coordinates, (yield from evaluate(model, observed, coordinates, corrections))
    )
    taken = (
        -rng.exponential(size=count) < offered.tempered(power) - population.tempered(power) + odds
    )
    pairs = zip(offered, population, strict=True)
    return Population(*(np.where(taken, new.T, old.T).T for new, old in pairs))

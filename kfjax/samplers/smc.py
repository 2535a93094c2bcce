"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

A population follows prior(x) · likelihood(x)^β as the power β rises from 0 to 1. Each stage
reweights, resamples and moves it. It needs no starting guess, and can keep several modes.
"""

from typing import NamedTuple

import jax
import numpy as np

from kfjax.runtime.programs import take
from kfjax.samplers.density import Density, Matrix, Population
from kfjax.samplers.importance import Mixture, effective_share, resample
from kfjax.samplers.transport import TransportMap

MOST_STAGES = 60
_KEPT_SHARE = 0.4  # effective share of the population that survives a stage


class Tempered(NamedTuple):
    """Where tempering ended. The population follows the posterior only if `power` is 1."""

    population: Population
    power: float


def temper(
    density: Density, population: Population, size: int, rng: np.random.Generator
) -> Tempered:
    """From equally weighted draws of the prior, make `size` rough draws of the posterior."""
    power = 0.0
    for _ in range(MOST_STAGES):
        increment = _next_increment(population.log_likelihood, 1.0 - power)
        log_weights = increment * population.log_likelihood
        population = take(population, resample(log_weights, size, rng))
        power = 1.0 if increment == 1.0 - power else power + increment
        transport = TransportMap.fit(population)
        mixture = Mixture.fit(transport.points(population.coordinates), rng, components=3, rounds=5)
        for proposal in (None, mixture):
            population = _move(density, transport, population, power, proposal, rng)
        if power == 1.0:
            break
    return Tempered(population, power)


def _next_increment(log_likelihood: Matrix, remaining: float) -> float:
    """The largest that keeps `_KEPT_SHARE`, by bisection in its logarithm."""
    if effective_share(remaining * log_likelihood) >= _KEPT_SHARE:
        return remaining
    low, high = 1e-15 * remaining, remaining
    while high > 1.02 * low:
        middle = np.sqrt(low * high)
        is_kept = effective_share(middle * log_likelihood) >= _KEPT_SHARE
        low, high = (middle, high) if is_kept else (low, middle)
    return low


def _move(
    density: Density,
    transport: TransportMap,
    population: Population,
    power: float,
    mixture: Mixture | None,
    rng: np.random.Generator,
) -> Population:
    """One Metropolis step for each member: from a mixture, or by differential evolution."""
    points = transport.points(population.coordinates)
    count, size = points.shape
    if mixture is not None:
        proposed = mixture.sample(rng, count)
        odds = mixture.log_density(points) - mixture.log_density(proposed)
    else:
        reach = 0.15 ** rng.random((count, 1)) * 2.0 / np.sqrt(size)
        stride = points[rng.permutation(count)] - points[rng.permutation(count)]
        proposed = points + reach * stride + 0.01 * rng.standard_normal(points.shape)
        odds = np.zeros(count)
    odds += transport.log_jacobian(proposed) - transport.log_jacobian(points)
    found = transport.evaluate(density, proposed)
    candidates = Population.of(transport.coordinates(proposed), found)
    new, old = (p.log_density - (1.0 - power) * p.log_likelihood for p in (candidates, population))
    taken = -rng.exponential(size=count) < new - old + odds
    return jax.tree.map(lambda new, old: np.where(taken, new.T, old.T).T, candidates, population)

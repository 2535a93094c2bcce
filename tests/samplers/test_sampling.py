"""The samplers on densities that are known in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from kfjax.runtime.programs import run_program
from kfjax.samplers import nuts, smc
from kfjax.samplers.density import Density, Evaluation, Population
from kfjax.samplers.importance import Mixture, log_mean
from kfjax.samplers.least_squares import descend
from kfjax.samplers.transport import TransportMap

NOISE = 0.05


def banana(noise, point, warm_start):
    """A standard normal prior, and a measurement of y - x² as 0."""
    likelihood = -0.5 * ((point[1] - point[0] ** 2) / noise) ** 2 - jnp.log(
        noise * (2 * np.pi) ** 0.5
    )
    prior = -0.5 * jnp.sum(point**2) - np.log(2 * np.pi)
    return Evaluation(prior + likelihood, likelihood, warm_start, point)


def tempered(rng):
    density, points = Density(banana, NOISE), rng.standard_normal((1000, 2))
    prior = Population.of(points, density.at(points, np.zeros((1000, 1))))
    return density, smc.temper(density, prior, 512, rng)


def test_draws_and_evidence_of_a_curved_ridge():
    rng = np.random.default_rng(0)
    density, start = tempered(rng)
    schedule = nuts.Schedule(4, 60, 1000, 0.9, 3)
    sampling = nuts.sample(
        density, start.population, schedule, lambda found: list(found.details.T), rng, print
    )
    sample, checks, _ = sampling
    x = np.linspace(-4, 4, 4001)
    marginal = stats.norm.pdf(x) * stats.norm.pdf(x**2, scale=np.hypot(1, NOISE))
    mass, (evidence, error) = np.trapezoid(marginal, x), log_mean(sample.log_importance)
    assert not checks.faults()
    assert abs(evidence - np.log(mass)) < 4 * error < 0.1
    assert start.power == 1.0
    for level in (0.05, 0.3, 0.5, 0.95):
        mark = np.interp(level, np.cumsum(marginal) / marginal.sum(), x)
        error = np.sqrt(level * (1 - level) / min(checks.ess_bulk_min, checks.ess_tail_min))
        assert abs(np.mean(sample.coordinates[:, 0] < mark) - level) < 4 * error


def test_tempering_that_runs_out_of_stages_says_where_it_stopped(monkeypatch):
    monkeypatch.setattr(smc, "MOST_STAGES", 1)
    assert 0 < tempered(np.random.default_rng(0))[1].power < 0.5


def test_the_transport_map_is_inverted_and_its_jacobian_is_right():
    rng = np.random.default_rng(0)
    x, y, z = rng.standard_normal((3, 2000))
    coordinates = np.column_stack([0.1 * y + 0.2 * x**2, 3 * x, 0.01 * z * np.exp(0.5 * x)])
    transport = TransportMap.fit(Population(coordinates, x, x, coordinates))
    points = transport.points(coordinates)
    np.testing.assert_allclose(transport.coordinates(points), coordinates, atol=1e-10)
    recovered = np.diag(np.corrcoef(points.T, [x, y, z])[:3, 3:])
    assert recovered.min() > 0.9 > 0.5 > np.corrcoef(coordinates[:, 0], y)[0, 1]
    for point in points[:5]:
        slopes = optimize.approx_fprime(point, lambda p: transport.coordinates(p[None])[0], 1e-7)
        expected = np.linalg.slogdet(slopes)[1]
        assert transport.log_jacobian(point[None])[0] == pytest.approx(expected, abs=1e-4)


def test_least_squares_follow_rosenbrocks_valley():
    def program(over, _, start):
        return descend(lambda p: (jnp.stack([10 * (p[1] - p[0] ** 2), 1 - p[0], 0.1]), p), start)[0]

    def task():
        return run_program(program, None, np.array([-1.2, 1.0]))

    np.testing.assert_allclose(task(), 1.0, atol=1e-3)


def test_the_mixture_samples_the_density_that_it_states():
    rng = np.random.default_rng(0)
    mixture = Mixture.fit(rng.normal(size=(400, 3)) + rng.choice([-1, 1], (400, 1)), rng)
    points = mixture.sample(rng, 20_000)
    log_ratio = stats.norm.logpdf(points).sum(axis=1) - mixture.log_density(points)
    log_mass, error = log_mean(log_ratio)
    assert abs(log_mass) < 3 * error < 0.05

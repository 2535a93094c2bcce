"""The samplers on densities that are known in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from kfjax.samplers import chains, metropolis, nuts, smc
from kfjax.samplers.density import Density, Evaluation, Population
from kfjax.samplers.importance import Mixture, log_mean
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


X = np.linspace(-4, 4, 4001)
MARGINAL = stats.norm.pdf(X) * stats.norm.pdf(X**2, scale=np.hypot(1, NOISE))
SEEDS = pytest.mark.parametrize("seed", range(3))


def marginal_cdf(x):
    return np.interp(x, X, np.cumsum(MARGINAL) / MARGINAL.sum())


def sampled(seed):
    rng = np.random.default_rng(seed)
    density, start = tempered(rng)
    assert start.power == 1.0
    schedule = chains.Schedule(chains=4, warmup=60, draws=1000, target_accept=0.9, retries=3)
    return chains.sample(
        density, start.population, schedule, lambda found: list(found.details.T), rng, print
    )


@SEEDS
def test_draws_and_evidence_of_a_curved_ridge(seed):
    sample, checks, _ = sampled(seed)
    evidence, error = log_mean(sample.log_weights)
    assert not checks.faults()
    assert abs(evidence - np.log(np.trapezoid(MARGINAL, X))) < 4.5 * error < 0.1
    for level in (0.05, 0.3, 0.5, 0.95):
        error = np.sqrt(level * (1 - level) / min(checks.ess_bulk_min, checks.ess_tail_min))
        assert abs(np.mean(marginal_cdf(sample.coordinates[:, 0]) < level) - level) < 4.5 * error


def test_only_nuts_transitions_have_nuts_statistics():
    sample, checks, _ = sampled(0)
    by_draw, by_transition = sample.draw_stats, sample.nuts_stats
    assert set(by_draw) == {"lp", "jumped", "from_nuts", "diverging"}
    assert by_transition["energy"].size == checks.transitions == by_draw["from_nuts"].sum()
    assert by_transition["n_steps"].min() >= 1
    assert not (by_draw["jumped"] & by_draw["from_nuts"]).any()
    moved = np.diff(sample.coordinates[:, 0].reshape(4, -1)) != 0
    np.testing.assert_array_equal(moved & ~by_draw["from_nuts"][:, 1:], by_draw["jumped"][:, 1:])


@SEEDS
def test_nuts_alone_spreads_from_one_point_over_the_ridge(seed):
    rng = np.random.default_rng(seed)
    density, start = tempered(rng)
    transport = TransportMap.fit(start.population)
    points = transport.points(np.ones((1000, 2)))
    for _ in range(30):
        points = nuts.transition(density, transport, points, 0.1, rng).point
    x, y = transport.coordinates(points).T
    assert stats.kstest(x, marginal_cdf).pvalue > 1e-4
    shrunk = 1 / (1 + NOISE**2)  # y given x is normal
    assert stats.kstest((y - shrunk * x**2) / (NOISE * shrunk**0.5), "norm").pvalue > 1e-4


@SEEDS
def test_jumps_alone_turn_wrong_proposals_into_the_target(seed):
    rng, proposal = np.random.default_rng(seed), stats.t(3, loc=1.0, scale=2.0)
    points = proposal.rvs((2000, 41), rng)
    log_weights = stats.norm.logpdf(points) - proposal.logpdf(points)
    held = metropolis.jumps(log_weights[:, 0], log_weights[:, 1:], rng)
    assert stats.kstest(points[np.arange(2000), 1 + held[:, -1]], "norm").pvalue > 1e-4


def test_a_jump_never_goes_where_there_is_no_density():
    proposed = np.array([[-np.inf, 0.0, -np.inf]])
    assert metropolis.jumps(np.zeros(1), proposed, np.random.default_rng(0)).tolist() == [
        [-1, 1, 1]
    ]


def test_tempering_that_runs_out_of_stages_says_where_it_stopped(monkeypatch):
    monkeypatch.setattr(smc, "MOST_STAGES", 1)
    assert 0 < tempered(np.random.default_rng(0))[1].power < 0.5


@SEEDS
def test_the_transport_map_is_inverted_and_its_jacobian_is_right(seed):
    rng = np.random.default_rng(seed)
    x, y, z = rng.standard_normal((3, 2000))
    coordinates = np.column_stack([0.1 * y + 0.2 * x**2, 3 * x, 0.01 * z * np.exp(0.5 * x)])
    transport = TransportMap.fit(Population(coordinates, x, x, coordinates))
    points = transport.points(coordinates)
    np.testing.assert_allclose(transport.coordinates(points), coordinates, atol=1e-10)
    recovered = np.diag(np.corrcoef(points.T, [x, y, z])[:3, 3:])
    assert recovered.min() > 0.9 > 0.5 > np.corrcoef(coordinates[:, 0], y)[0, 1]
    for point in points[:5]:
        jacobian = optimize.approx_fprime(point, lambda p: transport.coordinates(p[None])[0], 1e-7)
        expected = np.linalg.slogdet(jacobian)[1]
        assert transport.log_jacobian(point[None])[0] == pytest.approx(expected, abs=1e-4)


@SEEDS
def test_the_mixture_samples_the_density_that_it_states(seed):
    rng = np.random.default_rng(seed)
    mixture = Mixture.fit(rng.normal(size=(400, 3)) + rng.choice([-1, 1], (400, 1)), rng)
    points = mixture.sample(rng, 20_000)
    log_ratio = stats.norm.logpdf(points).sum(axis=1) - mixture.log_density(points)
    log_mass, error = log_mean(log_ratio)
    assert abs(log_mass) < 4.5 * error < 0.05

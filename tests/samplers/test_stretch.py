"""The stretch move on densities whose moments and peaks are known."""

import jax.numpy as jnp
import numpy as np
from scipy import stats

from kfjax.samplers.stretch import Walkers, stretch
from kfjax.samplers.valley import Valley

COUNT = 2000
# From independent standard normals to a thin, tilted Gaussian.
MIXING = np.array([[1.0, 0.0, 0.0], [30.0, 0.01, 0.0], [-2.0, 0.5, 1e-3]])


def half_gaussian(unmixing, positions):
    normals = (unmixing[:, :, None] * positions).sum(axis=1)
    return jnp.where(normals[0] > 0.0, -0.5 * (normals**2).sum(axis=0), -jnp.inf)


def walked(mixing, steps, progress=lambda share: None):
    rng = np.random.default_rng(0)
    normals = rng.uniform(2.0, 2.5, (3, COUNT))
    start = Walkers.at(mixing @ normals, -0.5 * (normals**2).sum(axis=0))
    return stretch(half_gaussian, np.linalg.inv(mixing), start, steps, rng, progress)


def test_the_walkers_come_to_follow_the_density():
    normals = np.linalg.solve(MIXING, walked(MIXING, 600).positions)
    assert normals[0].min() > 0.0
    # In equilibrium the walkers are independent, so each test fails on one seed in 100,000.
    for row, truth in zip(normals, (stats.halfnorm, stats.norm, stats.norm), strict=True):
        assert stats.kstest(row, truth.cdf).pvalue > 1e-5


def test_a_linear_map_of_the_density_maps_the_walk():
    plain, mixed = walked(np.eye(3), 10), walked(MIXING, 10)
    np.testing.assert_allclose(mixed.positions, MIXING @ plain.positions, atol=1e-6)


def test_each_walker_keeps_its_best_visit():
    shares = []
    walkers = walked(np.eye(3), 300, shares.append)
    assert shares == [250 / 300, 1.0]
    assert (walkers.best_scores >= walkers.scores).all()
    np.testing.assert_allclose(walkers.best_scores, -0.5 * (walkers.best_positions**2).sum(axis=0))
    leaders = walkers.leaders(12)
    np.testing.assert_array_equal(leaders.scores, np.sort(walkers.best_scores)[::-1][:12])


def test_a_valley_is_found_from_its_visits():
    x, z = np.random.default_rng(0).normal(size=(2, 50))
    visits = np.stack([x, 3.0 * x * z - z**2 + x, z])
    straight = visits - Valley.fit(visits, 1).bend(visits)
    assert np.linalg.matrix_rank(straight - straight.mean(axis=1, keepdims=True), 1e-9) == 2
    assert not Valley.fit(visits[:, :10], 1).bend(visits).any()


def parabola(width, positions):
    x, y = positions
    return -0.5 * ((y - x**2) / width) ** 2 - 0.5 * (x - 10.0) ** 2


def test_following_a_thin_valley_reaches_a_peak_that_straight_moves_do_not():
    rng = np.random.default_rng(0)
    x = rng.normal(0.0, 0.01, 40)
    start = Walkers.at(np.stack([x, x**2]), -0.5 * (x - 10.0) ** 2)
    straight, bent = (
        stretch(parabola, 1e-5, start, 2000, rng, lambda share: None, thin) for thin in (None, 1)
    )
    assert straight.best_scores.max() < -20.0
    assert bent.best_scores.max() > -0.1

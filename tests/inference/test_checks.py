import numpy as np
import pytest
from scipy import stats

from kfjax.inference.diagnostics import Diagnostics
from kfjax.inference.evidence import log_mean
from kfjax.inference.mixture import Mixture
from kfjax.inference.sensitivity import deciders, prior_shifts
from kfjax.models.catalog import get_model

CALM = np.zeros((4, 1000), bool)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=(4, 1000))


def test_independent_draws_pass():
    checks = Diagnostics.of([noise(), noise(1)], CALM)
    assert not checks.faults()
    assert checks.ess_bulk_min == pytest.approx(4000, rel=0.15)


@pytest.mark.parametrize(
    ("draws", "diverging", "complaint"),
    [
        (noise() + np.array([[0], [0], [0], [1]]), CALM, "R-hat"),
        (np.repeat(noise()[:, :50], 20, axis=1), CALM, "bulk ESS"),
        (noise(), noise() > 2.5, "diverged"),
        (np.full((4, 1000), np.nan), CALM, "R-hat"),
    ],
)
def test_each_fault_is_named(draws, diverging, complaint):
    assert complaint in " ".join(Diagnostics.of([noise(2), draws], diverging).faults())


def test_the_mixture_samples_the_density_that_it_states():
    rng = np.random.default_rng(0)
    mixture = Mixture.fit(rng.normal(size=(400, 3)) + rng.choice([-1, 1], (400, 1)), rng)
    points = mixture.sample(rng, 20_000)
    log_ratio = stats.norm.logpdf(points).sum(axis=1) - mixture.log_density(points)
    log_mass, error = log_mean(log_ratio)
    assert abs(log_mass) < 3 * error < 0.05


@pytest.mark.parametrize(
    ("likelihood", "verdict"),
    [
        (lambda force: stats.norm.pdf(force, 2.0, 0.2), "data"),
        (lambda force: stats.norm.pdf(force, 11.0, 1.0), "data"),
        (lambda force: stats.norm.cdf(force, 3.0, 0.5), "lower bound"),
        (np.ones_like, "prior"),
    ],
)
def test_says_what_decided_a_force(likelihood, verdict):
    rng, model = np.random.default_rng(0), get_model("needle")
    pool = {name: prior.quantile(rng.random(200_000)) for name, prior in model.free}
    prior = {"F_ext": pool["F_ext"], "M_p": pool["M_p"], "F_x": rng.normal(size=200_000)}
    weights = likelihood(prior["F_ext"])
    rows = rng.choice(len(weights), 4000, p=weights / weights.sum())
    posterior = {name: values[rows] for name, values in prior.items()}
    shifts = prior_shifts(model, posterior)
    assert deciders(model, posterior, prior, shifts)["F_ext"] == verdict
    assert (shifts["F_ext"] < 0.2) == (verdict == "data")

"""Weak forces, on likelihoods that are normal, whose posteriors are found by quadrature."""

import numpy as np
import pytest
from scipy.stats import lognorm, norm

from kfjax.inference.result import Estimate
from kfjax.inference.sensitivity import may_be_zero
from kfjax.models.priors import Prior
from kfjax.movies.weak import levelled_weights

PRIOR = Prior(family="lognormal", center=2.0, scale=1.0)
FORCES, LEVELS = np.linspace(1e-4, 8.0, 80_000), (0.5, 0.05, 0.95)


def quantiles(force, error, levels):
    density = norm.pdf(FORCES, force, error) * lognorm.pdf(FORCES, 1.0, scale=2.0)
    return np.interp(levels, np.cumsum(density) / density.sum(), FORCES)


@pytest.mark.parametrize("error", [0.02, 0.1, 0.5])
@pytest.mark.parametrize("errors_off_zero", [0.0, 1.0, 3.5, 8.0])
def test_a_force_may_be_zero_if_it_lies_within_two_errors_of_it(error, errors_off_zero):
    size = Estimate(*quantiles(errors_off_zero * error, error, LEVELS), "1/µm²")
    assert may_be_zero(size, PRIOR) == (errors_off_zero < 2)


def test_a_level_likelihood_that_falls_off_below_rules_out_zero():
    """As for a real fiber whose force the shape hardly limits from above."""
    forces = np.linspace(1e-3, 25.0, 25_000)
    density = norm.cdf(forces, 1.0, 0.25) * lognorm.pdf(forces, 1.0, scale=2.0) / (1 + forces / 5)
    size = Estimate(*np.interp(LEVELS, np.cumsum(density) / density.sum(), forces), "1/µm²")
    assert not may_be_zero(size, PRIOR)


def test_the_levelled_prior_lets_go_of_a_weak_force_and_leaves_a_strong_one():
    evenly = (np.arange(2000) + 0.5) / 2000
    weak = quantiles(0.12, 0.03, evenly)
    weights = levelled_weights({"F": PRIOR}, {"F": weak})
    levelled = np.quantile(weak, LEVELS, weights=weights, method="inverted_cdf")
    assert np.median(weak) > 0.13
    assert levelled == pytest.approx(norm.ppf(LEVELS, 0.12, 0.03), abs=0.003)
    assert np.ptp(levelled_weights({"F": PRIOR}, {"F": quantiles(2.0, 0.2, evenly)})) == 0

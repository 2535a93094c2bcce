import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from kfjax.samplers.diagnostics import Diagnostics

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


def is_smooth(divergences, transitions):
    return Diagnostics.of([noise()], np.arange(transitions) < divergences).smooth


@pytest.mark.parametrize("transitions", [84, 168, 336, 4000])
def test_a_stray_divergence_decides_nothing_and_many_do(transitions):
    assert all(is_smooth(count, transitions) for count in (0, 1, 2))
    assert not is_smooth(0.03 * transitions, transitions)
    first_fault = next(count for count in range(99) if not is_smooth(count, transitions))
    chance = stats.binom(transitions, 0.001).sf
    assert chance(first_fault - 1) < 0.001 <= chance(first_fault - 2)


@pytest.mark.parametrize("memory", [0.0, 0.7, 0.95])
def test_the_checks_are_those_of_arviz(memory):
    import arviz

    draws = np.exp(lfilter([1.0], [1.0, -memory], noise(3))).round(2)  # skewed, and with ties
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    checks = Diagnostics.of([draws], CALM)
    assert checks.r_hat_max == pytest.approx(arviz.rhat(draws), abs=1e-6)
    bulk = arviz.ess(draws, method="bulk")
    assert checks[1:3] == pytest.approx((float(bulk), float(tail)), rel=0.02)

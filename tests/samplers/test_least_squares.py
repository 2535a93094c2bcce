"""The descent on problems whose minimum is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from kfjax.samplers import least_squares


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def minimum(residuals, start):
    return least_squares.descend(lambda x: (residuals(x), x), jnp.array(start))[0]


def test_lbfgs_finishes_a_poor_fit_on_which_levenberg_marquardt_crawls(monkeypatch):
    """As in a fit, one parameter is pressed on its bound and another is weakly determined."""

    def residuals(x):
        return jnp.stack([jnp.sin(x[0]) ** 2 + 1.0, 0.02 * (x[1] - 5.0)])

    def distances():
        starts = np.random.default_rng(0).uniform(0.2, 1.2, (8, 2))
        return np.abs(jax.vmap(lambda start: minimum(residuals, start))(starts)[:, 1] - 5.0)

    assert distances().max() < 0.05
    monkeypatch.setattr(least_squares, "_TURN", 10**6)
    assert distances().min() > 1.0


def test_a_step_to_where_the_residuals_are_undefined_is_taken_back():
    found = minimum(lambda x: jnp.append(jnp.log(x), 1e-3), [50.0])
    assert found == pytest.approx([1.0], abs=1e-5)


def test_one_step_only_evaluates_the_start():
    found, details = least_squares.descend(lambda x: (x - 3.0, 2.0 * x), jnp.array([1.0]), 1)
    assert (found[0], details[0]) == (1.0, 2.0)

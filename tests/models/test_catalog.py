import jax
import numpy as np
import pytest
from scipy import integrate, stats

from kfjax import InputError
from kfjax.models.catalog import get_model
from kfjax.models.distributions import Bounded
from kfjax.models.priors import Prior


@pytest.mark.parametrize(
    ("name", "fix", "complaint"),
    [
        ("needles", {}, "no model"),
        ("native", {"F_ext": 1.0}, "no parameter 'F_ext'"),
        ("needle", {"x_ext": 1.0, "s_ext": 2.0}, "only one"),
        ("needle", {"F_ext": -1.0}, "cannot be -1"),
        ("needle", {"M_p": float("nan")}, "finite"),
        ("native", {"F_x": 0.1, "M_p": 0.1, "theta_0": 0.3}, "cannot be fixed"),
    ],
)
def test_impossible_choices_are_refused(name, fix, complaint):
    with pytest.raises(InputError, match=complaint):
        get_model(name, fix)


def test_a_new_prior_keeps_the_bounds_that_it_leaves_out():
    wide = Prior(family="normal", scale=1.0)
    assert dict(get_model("native", priors={"M_p": wide}).free)["M_p"].bounds == (0.0, 5.0)
    signed = Prior(family="normal", scale=1.0, lower=-2.0)
    assert dict(get_model("native", priors={"M_p": signed}).free)["M_p"].bounds == (-2.0, 5.0)


def test_a_prior_in_piconewtons_is_refused():
    with pytest.raises(InputError, match="over EI"):
        get_model("needle", priors={"F_ext": Prior(family="normal", center=800, scale=100)})


@pytest.mark.parametrize("name", ["slack", "M_p", "F_ext", "needle_place"])
def test_numpyro_and_scipy_state_the_same_prior(name):
    prior = dict(get_model("needle").free)[name]
    with jax.enable_x64(True):
        grid = np.linspace(prior.quantile(1e-9), prior.quantile(0.3), 2001)
        assert integrate.simpson(np.exp(Bounded(prior).log_prob(grid)), x=grid) == pytest.approx(
            0.3
        )
        draws = np.asarray(Bounded(prior).sample(jax.random.key(0), (4000,)))
    assert stats.ks_2samp(draws, prior.quantile(np.linspace(0, 1, 4000))).pvalue > 0.001

import jax
import numpy as np
import pytest
from scipy import stats

from kfjax import Filament, InputError
from kfjax.loads import Force
from kfjax.models.choices import get_model
from kfjax.models.distributions import Bounded
from kfjax.models.landmarks import Landmarks
from kfjax.models.priors import Prior, PriorArrays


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
    assert get_model("native", priors={"M_p": wide}).priors(Landmarks())["M_p"].bounds == (0.0, 5.0)
    signed = Prior(family="normal", scale=1.0, lower=-2.0)
    assert get_model("native", priors={"M_p": signed}).priors(Landmarks())["M_p"].bounds == (
        -2.0,
        5.0,
    )


def test_a_force_that_shares_the_crosslinks_name_is_a_plain_force():
    assert get_model(Filament(loads=[Force("c")])).layout.free == ("slack", "F_c", "s_c")


def test_a_prior_in_piconewtons_is_refused():
    with pytest.raises(InputError, match="with its unit"):
        get_model("needle", priors={"F_ext": Prior(family="normal", center=800, scale=100)})


FAMILIES = {
    "normal": ({"center": 0.2, "scale": 0.01}, stats.norm(0.2, 0.01)),
    "cauchy": ({"center": 1.0, "scale": 0.3}, stats.cauchy(1.0, 0.3)),
    "lognormal": ({"center": 2.0, "scale": 0.7}, stats.lognorm(0.7, scale=2.0)),
    "exponential": ({"scale": 0.5}, stats.expon(scale=0.5)),
    "uniform": ({}, stats.uniform(0.1, 2.9)),
    "loguniform": ({}, stats.loguniform(0.1, 3.0)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_prior_is_scipys_cut_to_its_bounds(family):
    settings, uncut = FAMILIES[family]
    prior, shares = Prior(family=family, lower=0.1, upper=3.0, **settings), np.arange(1, 50) / 50
    below, within = uncut.cdf([0.1, 3.0])
    values = uncut.ppf(below + shares * (within - below))
    np.testing.assert_allclose(prior.quantile(shares), values)
    with jax.enable_x64(True):
        density = np.exp(Bounded(prior).log_prob(values))
        draws = np.asarray(Bounded(prior).sample(jax.random.key(0), (4000,)))
    np.testing.assert_allclose(density, uncut.pdf(values) / (within - below))
    assert stats.kstest(draws, lambda v: (uncut.cdf(v) - below) / (within - below)).pvalue > 1e-4

    arrays, grid = PriorArrays.of([prior]), np.linspace(-25, 25, 200_001)[:, None]
    inside, log_jacobian = arrays.unconstrained(grid)
    assert np.trapezoid(
        np.exp(arrays.log_density(inside) + log_jacobian), grid, axis=0
    ) == pytest.approx(1)
    np.testing.assert_allclose(arrays.unconstrained(arrays.coordinates_of(values))[0], values)

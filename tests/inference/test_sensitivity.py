import numpy as np
import pytest
from scipy import stats

from kfjax.inference.sensitivity import deciders, prior_shifts
from kfjax.models.choices import get_model
from kfjax.models.landmarks import Landmarks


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
    priors = model.priors(Landmarks())
    pool = {name: prior.quantile(rng.random(200_000)) for name, prior in priors.items()}
    prior = {"F_ext": pool["F_ext"], "M_p": pool["M_p"], "F_x": rng.normal(size=200_000)}
    weights = likelihood(prior["F_ext"])
    rows = rng.choice(len(weights), 4000, p=weights / weights.sum())
    posterior = {name: values[rows] for name, values in prior.items()}
    shifts = prior_shifts(priors, posterior)
    assert deciders(model.parameters, priors, posterior, prior, shifts)["F_ext"] == verdict
    assert (shifts["F_ext"] < 0.2) == (verdict == "data")

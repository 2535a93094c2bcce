import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

from kfjax.inference.averaging import answer_of, verdict_of
from kfjax.inference.result import Estimate, Fit
from kfjax.inference.selection import chosen

LEVELS = (np.arange(4000) + 0.5) / 4000


def posterior(model, weight, p_value=0.5, status="ok", **means):
    """Each parameter is normal about its mean, with a standard deviation of 1."""
    draws = {name: stats.norm.ppf(LEVELS, mean).reshape(4, -1) for name, mean in means.items()}
    group = xr.Dataset({name: (("chain", "draw"), values) for name, values in draws.items()})
    return Fit(
        *("fiber", model, "nuts", status),
        estimates={n: Estimate(m, m - 1.645, m + 1.645, "1/µm²", "data") for n, m in means.items()},
        diagnostics={
            "log_evidence": np.log(weight),
            "log_evidence_error": 0.0,
            "fit_p_value": p_value,
        },
        posterior=xr.DataTree.from_dict({"posterior": group}),
    )


def test_the_average_is_the_mixture_by_evidence():
    answer = answer_of([posterior("a", 0.3, F_x=0.0), posterior("b", 0.7, F_x=3.0)])

    def quantile(level):
        def excess(x):
            return 0.3 * stats.norm.cdf(x) + 0.7 * stats.norm.cdf(x, 3.0) - level

        return optimize.brentq(excess, -9, 9)

    assert answer.estimates["F_x"][:3] == pytest.approx(
        list(map(quantile, (0.5, 0.05, 0.95))), abs=0.01
    )
    assert (answer.verdict, answer.models) == ("ok", {"F_x": ["b", "a"]})


@pytest.mark.parametrize(("weight", "reported"), [(0.45, False), (0.55, True)])
def test_a_load_is_reported_where_its_models_carry_most_of_the_weight(weight, reported):
    fits = [
        posterior("native", 1 - weight, F_x=0.0),
        posterior("needle", weight, F_x=0.0, F_ext=9.0),
    ]
    answer = answer_of(fits)
    assert ("F_ext" in answer.estimates) == reported
    assert answer.models.get("F_ext", ["needle"]) == ["needle"]


def test_a_rejected_model_counts_only_if_all_are_rejected():
    rejected = posterior("a", 0.9, p_value=0.001, F_x=9.0)
    assert answer_of([rejected, posterior("b", 0.1, F_x=0.0)]).weights == {"b": 1.0}
    assert answer_of([rejected]).verdict == "model does not fit"


@pytest.mark.parametrize(("weight", "verdict"), [(0.02, "ok"), (0.3, "unreliable")])
def test_an_unreliable_run_taints_the_answer_by_its_weight(weight, verdict):
    fits = [
        posterior("a", 1 - weight, F_x=0.0),
        posterior("b", weight, status="unreliable", F_x=1.0),
    ]
    assert answer_of(fits).verdict == verdict


def test_a_best_fit_shares_its_models_verdict_or_has_a_test_of_its_own():
    best = Fit("fiber", "a", "gradient", "ok", diagnostics={"clicks_p_value": 0.001})
    assert verdict_of(best, [best]) == "model does not fit"
    assert verdict_of(best, [best, posterior("a", 1.0, F_x=0.0)]) == "ok"
    assert answer_of([Fit("fiber", "a", "nuts", "failed")]).verdict == "failed"


def test_screening_keeps_the_models_that_may_carry_weight():
    evidence = {"native": 0.0, "needle": -2.5, "needle-crosslink": -5.0}
    assert chosen(evidence, set(evidence)) == ["native"]
    assert chosen(evidence, {"needle", "needle-crosslink"}) == ["needle", "needle-crosslink"]
    assert chosen(evidence | {"needle": 0.5}, set()) == ["needle", "native"]

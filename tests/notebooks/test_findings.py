"""Figures across fibers, against textbook results."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kfjax import InputError
from kfjax.study import findings
from tests.report.built import RADIUS, build_fiber, build_fit, build_results, failed_fit


@pytest.fixture
def table():
    x, noise = np.random.default_rng(3).normal(size=(2, 100))
    return pd.DataFrame({"group": "a", "cell": range(100), "x": x, "y": x + noise})


def test_fit_table_sets_each_fit_beside_its_parameters_shape_and_rank():
    fits = [
        build_fit(fit_p_value=1e-3, log_evidence=-2.0),
        build_fit(method="gradient"),
        build_fit("needle-crosslink", scale=2.0),
        failed_fit("needle-moment"),
    ]
    results = build_results([build_fiber(fits, "cell7_a")])
    rows = findings.fit_table(results, cell=r"cell\d+")
    assert rows["cell"].tolist() == ["cell7"] * 3
    assert rows["F_ext"].tolist() == pytest.approx([800, 720, 1600])
    assert rows["F_c_upper"].tolist() == pytest.approx([np.nan, np.nan, 652.12], nan_ok=True)
    assert rows["difference"].tolist() == pytest.approx([-5, np.nan, 0], nan_ok=True)
    assert rows["explains_trace"].tolist() == [False, pd.NA, True]
    assert rows["contour_um"][0] == pytest.approx(1.2 * RADIUS, abs=1e-3)
    assert rows["trace_contour_um"][0] == pytest.approx(1.2 * (RADIUS + 0.02), abs=1e-3)
    with pytest.raises(InputError, match="cell7_a"):
        findings.fit_table(results, cell="spindle")


def test_the_interval_of_a_mean_is_that_of_normal_theory(table):
    row = findings.means(table, "x", by="group").loc["a"]
    expected = stats.norm.interval(0.9, table.x.mean(), stats.sem(table.x))
    assert [row.lower, row.upper] == pytest.approx(expected, abs=0.015)


def test_copies_within_a_cell_do_not_narrow_an_interval(table):
    once, often = (findings.medians(t, "x", by="group") for t in (table, pd.concat([table] * 5)))
    assert often.values[0].tolist() == pytest.approx([500, *once.values[0, 1:]])
    assert once.loc["a", ["median", "least"]].tolist() == [table.x.median(), table.x.min()]


def test_r_squared_has_about_fishers_interval(table):
    row = findings.r_squared(table, "x", "y", by="group").loc["a"]
    pearson = stats.pearsonr(table.x, table.y)
    assert row.r_squared == pytest.approx(pearson.statistic**2)
    expected = np.square(pearson.confidence_interval(0.9))
    assert [row.lower, row.upper] == pytest.approx(expected, abs=0.04)


def test_too_little_gives_no_figure(table):
    assert findings.r_squared(table.assign(y=1.0), "x", "y", by="group").r_squared.isna().all()
    row = findings.means(table.assign(x=table.x[:2]), "x", by="group").loc["a"]
    assert row.fibers == 2
    assert np.isnan(row.lower)


def test_all_of_a_few_still_has_an_interval(table):
    row = findings.shares(table, pd.Series([True] * 12), by="group").loc["a"]
    assert row.tolist() == pytest.approx([12, 12, 1, 12 / (12 + 1.645**2), 1], abs=1e-3)

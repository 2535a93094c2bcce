"""What a result offers in a notebook: a view of itself, a summary, plots and an ArviZ object."""

from dataclasses import replace
from io import BytesIO

import arviz
import matplotlib.image
import pytest
import xarray as xr
from IPython.core.formatters import DisplayFormatter

from kfjax import InputError, report
from kfjax.report.notebook import ShownResults
from kfjax.results.results import FiberResult, Results
from tests.report.built import CENTRES, build_fiber, build_fit, build_results, failed_fit


def shown(thing):
    """As `fit` and `load` give it."""
    if isinstance(thing, Results):
        thing = ShownResults.of(thing)
    elif isinstance(thing, FiberResult):
        thing = ShownResults.of(build_results([thing]))[0]
    return DisplayFormatter().format(thing)[0]


def test_summary_gives_the_posterior_with_loads_in_piconewtons():
    rows = build_fiber().summary.set_index("parameter")
    assert set(rows["method"]) == {"nuts"}
    assert "M_k" not in rows.index
    force = rows.loc["F_ext"]
    assert [force.estimate, force.lower, force.upper] == pytest.approx([800, 668.4, 931.6])
    assert (force.unit, force.flag) == ("pN", "")
    assert (rows.estimate["x_ext"], rows.unit["x_ext"]) == (4.0, "µm")


def test_summary_never_mixes_units():
    results = build_results([build_fiber(name="a"), build_fiber(name="b", stiffness=None)])
    forces = results.summary.query("parameter == 'F_ext'")
    assert forces[["estimate", "unit"]].values.tolist() == [[2.0, "1/µm²"]] * 2


def test_summary_falls_back_to_a_point_fit_and_flags_what_went_wrong():
    fits = {
        "point": [failed_fit(), build_fit(method="gradient")],
        "lost": [failed_fit()],
        "misfit": [build_fit(fit_p_value=1e-4)],
        "unmixed": [replace(build_fit(), status="unreliable")],
    }
    results = build_results([build_fiber(own, name) for name, own in fits.items()])
    rows = results.summary.drop_duplicates("fiber")
    assert rows[["fiber", "method", "flag"]].values.tolist() == [
        ["point", "gradient", ""],
        ["lost", "nuts", "failed"],
        ["misfit", "nuts", "model does not fit"],
        ["unmixed", "nuts", "unreliable"],
    ]


@pytest.mark.parametrize("whole_run", [False, True])
def test_a_result_shows_its_estimates_and_messages_with_text_escaped(whole_run):
    fiber = build_fiber([build_fit(), failed_fit("needle-moment")], name="<i>&")
    page = shown(build_results([fiber]) if whole_run else fiber)["text/html"]
    assert "<td>800 pN</td>" in page
    assert page.index("Verdict: unreliable") < page.index("800 pN") < page.index("<img")
    assert "No equilibrium was found." in page
    assert "&lt;i&gt;&amp;" in page
    assert "<i>" not in page


@pytest.mark.parametrize("fits", [[], [failed_fit()]])
def test_a_result_with_no_estimates_still_shows_itself(fits):
    fiber = build_fiber(fits)
    assert "cell" in shown(fiber)["text/html"]
    assert "cell" in shown(build_results([fiber]))["text/html"]


def test_a_large_run_shows_only_some_rows_and_messages():
    fibers = [build_fiber([failed_fit()], name=f"cell{n}") for n in range(100)]
    page = shown(build_results(fibers))["text/html"]
    assert page.count("<tr") < 50
    assert "95 more messages" in page


def test_a_plot_shows_itself_without_pyplot():
    figure = report.plot_shape(build_fiber())
    picture = matplotlib.image.imread(BytesIO(shown(figure)["image/png"]))
    assert picture.shape[1] == round(figure.get_figwidth() * figure.dpi)
    assert picture.std() > 0


def test_the_installed_arviz_takes_the_object():
    fiber = build_fiber()
    posterior = fiber.to_arviz()
    is_old = arviz.__version__.startswith("0.")
    assert isinstance(posterior, arviz.InferenceData if is_old else xr.DataTree)
    table = arviz.summary(posterior).astype(float)
    assert table.loc["F_ext", "mean"] == pytest.approx(CENTRES["F_ext"], abs=0.02)
    assert table["r_hat"].notna().all()
    assert "F_ext" in posterior.prior

    posterior.posterior["F_ext"].values[:] = 0
    assert fiber.posterior()["posterior"]["F_ext"].mean() > 1


@pytest.mark.parametrize(
    ("fit", "remedy"), [(build_fit(method="walkers"), "`nuts`"), (failed_fit(), "No equilibrium")]
)
def test_no_posterior_is_explained(fit, remedy):
    with pytest.raises(InputError, match=remedy):
        build_fiber([fit]).to_arviz()

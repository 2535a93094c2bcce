"""The default path, from a trace to its answer and to ArviZ."""

import numpy as np
import pandas as pd
import pytest

import kfjax
from kfjax.inference.likelihood import Measurements
from kfjax.inference.noise import ErrorLevels
from kfjax.inference.settings import NoiseSettings
from kfjax.results.arviz_import import import_arviz
from kfjax.traces.outline import Outline
from kfjax.traces.tracing import trace_by_hand
from tests.oracles.continuum import pinned_rod

FIBERS = {
    "native": pinned_rod(6.0, 6.15, M_p=0.0),
    "anchored": pinned_rod(7.5, 9.0, 0.2, F_ext=2.0, s_ext=3.6, F_c=0.9, lambda_c=2.0),
}


def traced(name, error=0.02):
    rng = np.random.default_rng(0)
    return kfjax.Trace(name, trace_by_hand(FIBERS[name].curve, 12, error, rng)[0])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("auto")
    return kfjax.fit(map(traced, FIBERS), methods="nuts", EI=400, out=out, report=False, workers=1)


def test_each_fiber_gets_the_loads_that_it_has(results):
    answers = pd.read_csv(results.folder / "answers.csv").set_index(["fiber", "parameter"])
    assert set(answers["verdict"]) == {"ok"}
    assert "F_ext" not in answers.loc["native"].index
    assert answers.loc[("anchored", "F_c"), "models"] == "needle-crosslink"
    assert "needle-crosslink" not in results["native"].screened
    assert "native" not in results["anchored"].models
    for name, fiber in FIBERS.items():
        for parameter in {"F_x", "M_p", "F_ext", "F_c"} & set(fiber.truth):
            rank = np.mean(results[name].answer.draws(parameter) < fiber.truth[parameter])
            assert 0.001 < rank < 0.999, (name, parameter)


def test_a_second_run_screens_and_fits_nothing_again(results, monkeypatch):
    monkeypatch.setattr("kfjax.inference.run.fit_trace", None)
    monkeypatch.setattr("kfjax.inference.selection.select_models", None)
    again = kfjax.fit(map(traced, FIBERS), methods="nuts", EI=400, out=results.folder, report=False)
    pd.testing.assert_frame_equal(again.answers, results.answers)


def test_pulled_gives_a_needle_to_any_fiber():
    config = {"nuts": {"draws": 50, "retries": 0}}
    assert (
        "F_ext"
        in kfjax.fit(traced("native"), "pulled", methods="nuts", config=config)[0].answer.estimates
    )


def test_the_needle_alone_is_rejected_on_an_anchored_real_fiber(reference_data):
    file = reference_data / "paper/dat/WT_manipulated_k-fiber_shapes/20180611_cell002/kfiber.csv"
    for methods in ("nuts", "gradient"):
        found = kfjax.fit(file, "needle", methods=methods, pixel_size=0.105)
        assert {*found.answers["verdict"], *found.parameters["verdict"]} == {"model does not fit"}


def test_an_error_that_is_not_stated_spans_that_of_real_tracings():
    def spread(**stated):
        levels = ErrorLevels.of(NoiseSettings(**stated), None, 8, 1.0)
        errors = levels.precisions[:, 0] ** -0.5
        weights = np.exp(levels.log_weights) * (np.sqrt(2 * np.pi) * errors) ** 7  # 7 residuals
        return np.interp([0.02, 0.5, 0.95], np.cumsum(weights), errors)

    assert spread() == pytest.approx([0.019, 0.041, 0.095], rel=0.15)
    assert spread(tracing_error_um=0.03)[:2] == pytest.approx([0.03, 0.032], rel=0.03)


@pytest.mark.filterwarnings("ignore:.*(Pareto|shape parameter)")
def test_arviz_compares_and_plots(results):
    arviz, fiber = import_arviz(), results["anchored"]
    other = kfjax.fit(fiber.trace, "needle", methods="nuts")[0]
    both = {"crosslink": fiber.to_arviz("needle-crosslink"), "needle": other.to_arviz()}
    assert arviz.compare(both).index[0] == "crosslink"
    assert len(arviz.loo(both["crosslink"], pointwise=True).pareto_k) == 12
    data = both["crosslink"]
    misses = data["posterior_predictive"]["height_um"] - data["observed_data"]["height_um"]
    assert 0.02 < float(misses.std()) < 0.08  # two tracings of one fiber
    import matplotlib

    matplotlib.use("agg")
    assert (getattr(arviz, "plot_ppc_dist", None) or arviz.plot_ppc)(data) is not None


@pytest.mark.parametrize("model", ["auto", "correlated"])
def test_a_stations_conditional_density_is_the_joint_one_normalised(model):
    trace = traced("anchored")
    measurements = Measurements.of(trace, Outline.of(trace), NoiseSettings(model=model), None)
    offsets = np.linspace(-1.5, 1.5, 6001)
    residuals = np.tile(
        np.random.default_rng(0).normal(0, 0.03, measurements.whitener.shape[1]), (len(offsets), 1)
    )
    residuals[:, 2] = offsets  # the third inner station
    joint = np.exp(measurements.log_likelihood(residuals))
    conditional = np.exp(measurements.conditional_log_likelihood(residuals)[:, 3])
    np.testing.assert_allclose(conditional, joint / np.trapezoid(joint, offsets), rtol=1e-3)


def test_a_kink_in_a_native_fibers_image_is_not_taken_for_a_needle(reference_data):
    folder = reference_data / "paper/dat/WT_unmanipulated_k-fiber_shapes/20180612_cell001"
    (trace,) = kfjax.read_traces(
        folder / "20180612_cell001_before_0.csv",
        pixel_size=0.105,
        image=folder / "20180612_cell001_before.tif",
        poles=folder / "20180612_cell001_before_poles.csv",
    )
    fiber = kfjax.fit(trace, methods="nuts", measure="image", progress=False)[0]
    assert fiber.screened["needle"] > fiber.screened["native"] - 1
    assert [fit.model for fit in fiber.fits] == ["native"]

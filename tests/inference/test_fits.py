"""The three methods on whole fibers. One file, so that each model is compiled once."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy.special import softmax

from benchmarks.published_fits import compare, native_rows, needle_rows
from kfjax import InputError, Trace, simulate
from kfjax.inference.averaging import compare_models
from kfjax.inference.curves import Placed
from kfjax.inference.methods.point_fits import point_fit
from kfjax.inference.posterior import numpyro_model
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings, NoiseSettings, NutsSettings, WalkerSettings
from kfjax.runtime import compiling
from kfjax.samplers import smc
from kfjax.traces.axes import arc_lengths, points_at
from kfjax.traces.spline import imagej_spline
from kfjax.traces.tracing import click_along, trace_by_hand
from tests.oracles.continuum import pinned_rod
from tests.oracles.freehand import drawn_freehand
from tests.oracles.reference import paper_trace

DEFAULTS = FitSettings(noise=NoiseSettings(tracing_error_um=0.03))
TRUTHS = {
    "native": {"chord": 6.0, "length": 6.2, "M_p": 0.2},
    "needle": {"chord": 7.5, "length": 9.0, "M_p": 0.2, "F_ext": 1.5, "s_ext": 3.8},
    "needle-crosslink": {"chord": 7.5, "length": 9.0, "M_p": 0.2, "F_ext": 2.0, "s_ext": 3.6}
    | {"F_c": 0.9, "lambda_c": 2.0},
}


@cache
def exact(model):
    return pinned_rod(**TRUTHS[model])


@cache
def traced(model, clicks=10):
    points, _ = trace_by_hand(exact(model).curve, clicks, 0.03, np.random.default_rng(1))
    return Trace(model, points)


@cache
def posterior(truth, model):
    return fit_trace(traced(truth), model, "nuts", DEFAULTS, 0)


def assert_same_intervals(one, other):
    """The share of one's draws below each of the other's quantiles is that quantile's level."""
    sizes = [
        min(f.diagnostics["ess_bulk_min"], f.diagnostics["ess_tail_min"]) for f in (one, other)
    ]
    for name in (name for name, found in one.estimates.items() if found.decided_by != "fixed"):
        draws = one.posterior["posterior"][name].values
        for level, mark in zip((0.5, 0.05, 0.95), other.estimates[name], strict=False):
            error = np.sqrt(level * (1 - level) * (1 / sizes[0] + 1 / sizes[1]))
            assert abs(np.mean(draws < mark) - level) < 4.5 * error, name


@pytest.mark.parametrize("method", ["gradient", "walkers"])
def test_point_fits_recover_the_loads_of_an_exact_curve(method):
    fiber = exact("needle")
    mirrored = Trace("exact", fiber.curve[::-5, ::-1] + [3.0, 8.0], first="kinetochore")
    fit = fit_trace(mirrored, "needle", method, DEFAULTS, 0)
    assert fit.status == "ok"
    assert fit.rmse_um < 0.001
    for name, found in fit.estimates.items():
        assert found.estimate == pytest.approx(fiber.truth[name], rel=0.02, abs=0.003), name
    np.testing.assert_allclose(fit.curve_um[[0, -1]], mirrored.points_um[[-1, 0]], atol=0.005)
    needle = next(arrow for arrow in fit.arrows if arrow.label == "needle")
    assert needle.force_x == pytest.approx(1.5 * np.cos(fiber.truth["needle_angle"]), rel=0.02)


def test_a_kinked_trace_drives_the_force_to_its_bound_and_is_flagged():
    tent = points_at(np.array([[0.0, 0.0], [3.0, 2.0], [8.0, 0.0]]), np.linspace(0, 8.99, 100))
    fit = fit_trace(Trace("tent", tent), "needle", "gradient", DEFAULTS, 0)
    assert (fit.status, fit.estimates["F_ext"].decided_by) == ("unreliable", "on bound")
    sampled = fit_trace(Trace("tent", tent[::9]), "needle", "nuts", DEFAULTS, 0)
    assert sampled.estimates["F_ext"].decided_by == "lower bound"


@pytest.mark.parametrize(
    ("F_ext", "error", "is_bound"), [(0.01, 0.03, True), (0.6, 0.003, False)], ids=["weak", "clear"]
)
def test_a_needle_that_barely_touches_gets_only_an_upper_bound(F_ext, error, is_bound):
    fiber = pinned_rod(8.0, 8.4, 0.1, F_ext=F_ext, s_ext=4.0)
    clicks = click_along(fiber.curve, 12, error, np.random.default_rng(0))
    trace = Trace("gentle", imagej_spline(clicks), clicks_um=clicks)
    settings = FitSettings(noise={"tracing_error_um": error, "misfit_scale_um": 0.1 * error + 1e-3})
    estimates = fit_trace(trace, "needle", "nuts", settings, 0).estimates
    found = estimates["F_ext"]
    assert (estimates["T_k"].decided_by == "prior") == is_bound
    assert (found.decided_by == "upper bound") == is_bound
    assert F_ext < found.upper
    assert (F_ext < found.lower) == is_bound  # which is why the lower end must not be quoted


LONG_CLICKS = np.array(
    [(16.2, 0), (15.6, 2), (14.4, 3.4), (12.6, 3.6), (10.2, 2.5), (7.5, 1.1), (4, 0.15), (0, 0)]
)


def end_gap(fit, trace):
    return np.linalg.norm(fit.curve_um[[0, -1]] - trace.points_um[[0, -1]], axis=1).max()


@pytest.mark.parametrize("scale", [(1.0, 1.0), (0.7, -0.7), (1.3, 1.1)])
def test_a_long_fiber_that_fits_poorly_gets_one_fit_from_every_seed_and_no_hook(scale):
    trace = Trace("long", imagej_spline(LONG_CLICKS * scale))
    fits = [fit_trace(trace, "needle-moment", "gradient", DEFAULTS, seed) for seed in range(3)]
    walked = fit_trace(trace, "needle-moment", "walkers", DEFAULTS, 0)
    assert max(end_gap(fit, trace) for fit in [*fits, walked]) < 0.5
    for fit in fits:
        assert fit.status == fits[0].status
        assert fit.rmse_um < 1.01 * walked.rmse_um
        np.testing.assert_allclose(fit.curve_um, fits[0].curve_um, atol=0.02)


@pytest.mark.parametrize("end", ["pole", "kinetochore"])
def test_a_best_fit_with_an_end_far_from_the_traces_is_unreliable(end):
    """The curve runs through every point of the trace, so its RMSE cannot tell."""
    fiber, model = exact("native"), DEFAULTS.model_named("native")
    kept = arc_lengths(fiber.curve) > 0.8 if end == "pole" else arc_lengths(fiber.curve) < 5.4
    placed = Placed(fiber.curve[None], np.zeros((1, len(fiber.curve))), {})
    values = dict.fromkeys([*model.parameters, "theta_k"], np.float64(0.1))
    whole, cut = (
        point_fit(Trace("t", points), model, "shooting", values, placed, [], [], {})
        for points in (fiber.curve, fiber.curve[kept])
    )
    assert (whole.status, cut.status) == ("ok", "unreliable")
    assert cut.rmse_um < 1e-6
    assert f"curve's {end} lies 0.8" in cut.message


def test_walkers_run_the_whole_schedule_when_asked():
    settings = FitSettings(walkers=WalkerSettings(steps=250, patience=0))
    assert fit_trace(traced("needle"), "needle", "walkers", settings, 0).diagnostics["steps"] == 250


@pytest.mark.parametrize("method", ["gradient", "walkers"])
def test_point_fits_reach_the_published_needle_fits(reference_data, method):
    rows = needle_rows().query("model == 'needle'").iloc[::3]
    assert compare(rows, method).met.tolist() == [True] * 3


def test_gradient_reaches_published_fits_with_fixed_loads(reference_data):
    rows = native_rows().query("variant == 'M_p'").iloc[::10]
    assert compare(rows, "gradient").met.tolist() == [True] * 9


def test_an_overhanging_fiber_converges(reference_data):
    trace = paper_trace("dat/WT_manipulated_k-fiber_shapes/20180622_cell020/kfiber.csv")
    assert fit_trace(trace, "needle-crosslink", "nuts", DEFAULTS, 0).status == "ok"


@pytest.mark.parametrize("model", TRUTHS)
def test_the_posterior_holds_the_truth(model):
    fit = posterior(model, model)
    assert (fit.status, fit.message, fit.diagnostics["clicks"]) == ("ok", "", 10)
    for name in set(fit.estimates) - {"M_k"}:
        rank = float((fit.posterior["posterior"][name] < exact(model).truth[name]).mean())
        assert 0.002 < rank < 0.998, name


def test_a_model_with_more_free_numbers_gets_longer_chains():
    assert [posterior(model, model).diagnostics["draws"] for model in TRUTHS] == [2000, 2000, 4000]


def test_draws_and_evidence_match_quadrature():
    """The native posterior has three dimensions, few enough for a grid."""
    fit, model = (
        posterior("native", "native"),
        numpyro_model(traced("native"), "native", DEFAULTS.model_dump()),
    )
    axes = {
        "slack": np.linspace(0.02, 0.05, 24),
        "M_p": np.linspace(0.005, 0.595, 60),
        "chord_ratio": np.linspace(0.96, 1.04, 20),
    }
    grid = dict(zip(axes, map(np.ravel, np.meshgrid(*axes.values())), strict=True))
    with jax.enable_x64(True):
        scores = np.asarray(jax.lax.map(lambda at: log_density(model, (), {}, at)[0], grid))
    weights, draws = softmax(scores), fit.posterior["posterior"]["M_p"].values
    mean = weights @ grid["M_p"]
    spread = np.sqrt(weights @ (grid["M_p"] - mean) ** 2)
    assert abs(draws.mean() - mean) < 4 * spread / np.sqrt(fit.diagnostics["ess_bulk_min"])
    assert draws.std() == pytest.approx(spread, rel=0.07)
    cell = np.prod([axis[1] - axis[0] for axis in axes.values()])
    assert fit.diagnostics["log_evidence"] == pytest.approx(
        np.log(np.exp(scores).sum() * cell), abs=0.05
    )


def test_the_place_and_direction_of_a_trace_do_not_matter():
    turn = np.array([[0.6, 0.8], [0.8, -0.6]])  # a rotation with a mirror
    moved = Trace("moved", (traced("needle").points_um @ turn + [40, -7])[::-1], "kinetochore")
    fit = fit_trace(moved, "needle", "nuts", DEFAULTS, 1)
    assert_same_intervals(posterior("needle", "needle"), fit)
    expected = posterior("needle", "needle").curve_um @ turn + [40, -7]
    # Each is the mean of 400 of the posterior's shapes.
    error = fit.posterior["shapes"]["curve_um"].values.std(axis=0) * np.sqrt(2 / 400 + 2 / 1000)
    assert np.all(np.abs(fit.curve_um - expected)[::4] < 5 * error)


@pytest.mark.parametrize("noise", ["auto", "correlated"])
def test_finer_sampling_does_not_narrow_the_intervals(noise):
    trace, settings = (
        traced("native", 5),
        FitSettings(noise={"model": noise, "tracing_error_um": 0.03}),
    )
    arcs = np.linspace(0, arc_lengths(trace.points_um)[-1], 2000)
    finer = replace(trace, points_um=points_at(trace.points_um, arcs))
    assert_same_intervals(*(fit_trace(t, "native", "nuts", settings, 0) for t in (trace, finer)))


@pytest.mark.parametrize("model", ["native", "needle"])
def test_pixel_steps_of_a_freehand_line_are_neither_misfit_nor_shape(model):
    rng, truth = np.random.default_rng(0), exact(model).truth["theta_0"]
    lines = [Trace("line", drawn_freehand(exact(model).curve, 0.03, rng)) for _ in range(4)]
    fits = [fit_trace(line, model, "nuts", DEFAULTS, 0) for line in lines]
    assert [(fit.status, fit.message) for fit in fits] == [("ok", "")] * 4
    for fit in fits:
        assert 0.002 < float((fit.posterior["posterior"]["theta_0"] < truth).mean()) < 0.998


def test_ignoring_known_clicks_gets_a_caution():
    settings = FitSettings(noise=NoiseSettings(model="correlated"))
    assert "too narrow" in fit_trace(traced("native"), "native", "nuts", settings, 0).message


def test_a_larger_stated_error_widens_the_intervals():
    """Clicked without error, the trace has no misfit, so the stated error sets the width."""
    points, _ = trace_by_hand(exact("native").curve, 10, 0.0, np.random.default_rng(1))
    spreads, variance = [], 0.0
    for error in (0.01, 0.02):
        noise = NoiseSettings(tracing_error_um=error, misfit_scale_um=0.001)
        fit = fit_trace(Trace("exact", points), "native", "nuts", FitSettings(noise=noise), 0)
        spreads.append(float(fit.posterior["posterior"]["theta_0"].std()))
        variance += 1 / fit.diagnostics["ess_tail_min"]  # twice that of a normal's log spread
    assert abs(np.log(spreads[1] / spreads[0] / 2)) < 4 * np.sqrt(variance)


def test_other_priors_and_fixed_values_compile_nothing_again():
    def fit(scale, moment, **more):
        priors = {"slack": {"family": "exponential", "scale": scale}, **more}
        settings = FitSettings(fix={"M_k": moment}, priors=priors)
        return fit_trace(traced("native"), "native", "nuts", settings, 0)

    posterior("native", "native")
    changed = fit(0.2, 0.1, F_x={"family": "normal", "center": 0.1, "scale": 0.02})
    assert changed.diagnostics["compile_seconds"] == 0
    assert changed.estimates["M_k"].estimate == 0.1
    assert changed.estimates["F_x"][1:3] == pytest.approx((0.1, 0.1), abs=0.06)


def test_tempering_that_stops_short_is_flagged(monkeypatch):
    monkeypatch.setattr(smc, "MOST_STAGES", 1)
    fit = fit_trace(traced("native"), "native", "nuts", DEFAULTS, 0)
    assert fit.status == "unreliable"
    assert "Tempering stopped short" in fit.message


@pytest.mark.parametrize("truth", TRUTHS)
def test_comparison_picks_the_generating_model(truth):
    assert compare_models([posterior(truth, model) for model in TRUTHS])[0].model == truth


def test_a_model_that_cannot_explain_the_trace_says_so():
    fit = posterior("needle-crosslink", "native")
    assert fit.diagnostics["fit_p_value"] < 0.01
    assert "cannot explain" in fit.message


def test_a_run_that_is_too_short_is_unreliable():
    settings = FitSettings(nuts=NutsSettings(warmup=20, draws=30, retries=1))
    fit = fit_trace(traced("native"), "native", "nuts", settings, 0)
    assert (fit.status, fit.diagnostics["attempts"]) == ("unreliable", 2)
    assert "ESS" in fit.message


def test_simulate_agrees_with_scipy():
    truth = exact("native").truth
    found = simulate("native", {"F_x": truth["F_x"], "M_p": 0.2}, length_um=6.2)
    assert found.curve_um[-1] == pytest.approx([6.0, 0.0], abs=0.003)
    assert found.truth["theta_0"] == pytest.approx(truth["theta_0"], rel=0.005)


def test_simulate_names_a_missing_load():
    with pytest.raises(InputError, match="F_ext and x_ext or s_ext"):
        simulate("needle", {"M_p": 0.1})


def test_a_straight_trace_gives_a_straight_fiber():
    line = Trace("line", np.column_stack([np.linspace(0, 6, 100), np.zeros(100)]))
    assert fit_trace(line, "native", "nuts", DEFAULTS, 0).rmse_um < 0.06


def test_the_program_that_is_compiled_ahead_is_the_one_that_the_chains_use(monkeypatch):
    ahead, used, run_single = [], [], compiling.run_single

    def recorded(signature, arrays):
        used.append(signature)
        return run_single(signature, arrays)

    monkeypatch.setattr(compiling, "compile_in_background", ahead.append)
    monkeypatch.setattr(compiling, "run_single", recorded)
    fit_trace(traced("native"), "native", "nuts", DEFAULTS, 0)
    assert ahead
    assert set(ahead) <= set(used)

"""The paper's search, on curves that an independent solver or a closed form gives."""

from functools import cache, partial

import jax
import numpy as np
import pytest

from kfjax import Filament, InputError, Trace, loads
from kfjax.inference.methods import shooting
from kfjax.inference.methods.nearest import REACH, nearest_segments
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings, ShootingSettings
from kfjax.mechanics import integrator
from kfjax.models.choices import get_model
from kfjax.models.filament import PRESETS
from kfjax.models.priors import Prior
from kfjax.runtime import compiling
from kfjax.runtime.batching import map_in_batches
from kfjax.study.config import Config
from kfjax.traces.polyline import rmse
from tests.oracles.continuum import pinned_rod

# Both stages have one size, so that they share a program.
SHORT = ShootingSettings(walkers=32, finalists=32, steps=4000, final_steps=4000)
PULLED = {"chord": 7.5, "length": 9.0, "M_p": 0.2, "F_ext": 1.0, "s_ext": 3.8}
TRUTHS = {
    "needle": PULLED,
    "needle-crosslink": PULLED | {"F_c": 0.4, "lambda_c": 2.0},
    "needle-springs": PULLED | {"k_anchor": 0.5, "sigma_anchor": 2.5},
    "native-free": {"chord": 6.0, "length": 6.2, "M_p": 0.2, "M_k": 0.1},
}

# With these free too, a short search has not settled.
HELD = ("lambda_c", "sigma_anchor")


@cache
def exact(model):
    return pinned_rod(**TRUTHS[model])


def traced(model):
    """Mirrored, moved, and from the kinetochore."""
    curve = exact(model).curve
    points = curve[np.linspace(len(curve) - 1, 0, 90).astype(int)]
    return Trace(model, points[:, ::-1] + [3.0, 8.0], first="kinetochore")


def fitted(trace, model, **choices):
    if isinstance(model, Filament):
        model, choices = "rod", choices | {"filaments": {"rod": model}}
    return fit_trace(trace, model, "shooting", FitSettings(shooting=SHORT, **choices), 0)


@pytest.mark.parametrize("model", TRUTHS)
def test_the_loads_of_an_exact_curve_are_recovered(model):
    trace, truth = traced(model), exact(model).truth | TRUTHS[model]
    fit = fitted(trace, model, fix={name: truth[name] for name in HELD if name in TRUTHS[model]})
    assert (fit.status, fit.message) == ("ok", "")
    assert fit.rmse_um < 0.001
    assert fit.rmse_um == pytest.approx(rmse(trace.points_um, fit.curve_um), abs=1e-6)
    assert fit.rmse_um == pytest.approx(fit.diagnostics["searched_rmse_um"], rel=0.01)
    for name, found in fit.estimates.items():
        assert found.estimate == pytest.approx(truth[name], rel=0.05, abs=0.01), name
    np.testing.assert_allclose(fit.curve_um[[-1, 0]], trace.points_um[[0, -1]], atol=0.01)
    # The arrows balance, and the pole's is the true force in the trace's mirrored axes.
    np.testing.assert_allclose(np.sum([arrow[3:] for arrow in fit.arrows], axis=0), 0, atol=1e-3)
    pole = next(arrow for arrow in fit.arrows if arrow.label == "pole")
    np.testing.assert_allclose(pole[3:], [truth["F_y"], truth["F_x"]], rtol=0.05, atol=0.01)


def test_a_prior_bounds_the_search_even_at_the_far_end():
    priors = {"M_k": Prior(family="uniform", lower=0.15, upper=1.0)}
    moment = fitted(traced("native-free"), "native-free", priors=priors).estimates["M_k"]
    assert 0.15 <= moment.estimate < 0.151
    assert moment.decided_by == "on bound"


def test_a_needle_stays_within_reach_of_the_peak_and_pulls():
    arch = traced("native-free")
    fit, curve = fitted(arch, "needle"), exact("native-free").curve
    assert abs(fit.estimates["x_ext"].estimate - curve[np.argmax(curve[:, 1]), 0]) < 0.55
    assert fit.estimates["F_ext"].estimate >= 0.0
    ends = {arrow.label: arrow.force_y for arrow in fit.arrows}  # the chord runs along y
    assert ends["pole"] <= 0.0 or ends["kinetochore"] >= 0.0


def test_a_weight_spread_on_a_pinned_half_metre_beam():
    """The pin at the far end is a condition, and so is the direction of a spread force."""
    span, place, width, force = 5e5, 2e5, 1e5, 4e-13
    x = np.linspace(0.0, span, 41)
    ramps = np.clip(x[:, None] - place + [0.5 * width, -0.5 * width], 0.0, None) ** 4
    sag = force * ((ramps[:, 0] - ramps[:, 1]) / (24 * width) - (1 - place / span) * x**3 / 6)
    trace = Trace("beam", np.column_stack([x, sag - sag[-1] * x / span]))
    fit = fitted(trace, Filament(loads=[loads.Force("w", width=width)]), fix={"F_x": 0.0})
    assert fit.status == "ok"
    assert fit.estimates["F_w"].estimate == pytest.approx(force, rel=0.01)
    assert fit.estimates["s_w"].estimate == pytest.approx(place, rel=0.01)
    assert abs(fit.curvature[-1]) < 1e-3 * fit.curvature.max()


def test_a_tapered_cantilever_under_its_weight_is_shot_from_its_free_end():
    span, weight = 40.0, 1e-6
    x = np.linspace(0.0, span, 4001)
    curvature = 0.5 * weight * (span - x) ** 2 / (2.0 - x / span)
    sag = np.cumsum(np.cumsum(curvature)) * x[1] ** 2
    rod = Filament("clamped", "free", [loads.Uniform("w"), loads.Stiffness([2.0, 1.0])])
    fit = fitted(Trace("cantilever", np.column_stack([x, sag])[::50]), rod)
    assert fit.estimates["q_w"].estimate == pytest.approx(-weight, rel=0.01)
    assert fit.estimates["M_p"].estimate == pytest.approx(0.5 * weight * span**2, rel=0.01)


@pytest.mark.parametrize("name", PRESETS)
def test_each_fixed_value_of_a_preset_can_be_shot(name, monkeypatch):
    class Traced(Exception):
        """Ends a fit once its first program is traced, to spare the compiling."""

    def trace_only(program, score, data, rows, _):
        _, shots = jax.eval_shape(partial(program, None, score), data, rows)
        raise Traced(shots.values.keys())

    monkeypatch.setattr(shooting, "in_batches", trace_only)
    line = exact("needle").curve[::6]
    trace, parameters = Trace(name, line, junction_um=line[70]), get_model(name).layout.parameters
    for fix in ({}, *({parameter: 0.5} for parameter in parameters)):
        with pytest.raises(Traced) as caught:
            fitted(trace, name, fix=fix)
        assert caught.value.args[0] >= parameters.keys()


def test_the_fit_follows_the_integrator(monkeypatch):
    """With twice the turn for a moment, half the force gives the same shape."""
    step = integrator.step

    def softer(state, segment, springs=()):
        halves = {"first_half": 2 * segment.first_half, "second_half": 2 * segment.second_half}
        return step(state, segment._replace(**halves), springs)

    monkeypatch.setattr(integrator, "step", softer)
    monkeypatch.setattr(compiling, "_programs", {})
    monkeypatch.setattr(compiling.disk_cache, "path_for", lambda *_: None)
    fit = fitted(traced("native-free"), "native-free")
    assert fit.estimates["M_p"].estimate == pytest.approx(0.1, rel=0.05)


@pytest.mark.slow
def test_a_chunk_agrees_with_a_fit_alone():
    trace, settings = traced("native-free"), FitSettings(shooting=SHORT)
    fit_with_seed = partial(fit_trace, trace, "native-free", "shooting", settings)
    alone = fitted(trace, "native-free")
    for _, fit in map_in_batches(fit_with_seed, [1, 2], 2):
        assert fit.estimates["M_p"].estimate == pytest.approx(alone.estimates["M_p"][0], rel=0.01)


def test_the_schedule_is_run_and_its_progress_told():
    shares, settings = [], FitSettings(shooting=SHORT)
    fit = fit_trace(traced("needle"), "needle", "shooting", settings, 0, shares.append)
    assert (fit.diagnostics["steps"], fit.diagnostics["walker_steps"]) == (8000, 256_000)
    np.testing.assert_allclose(shares, np.arange(1, 33) / 32)


def test_too_few_walkers_are_refused():
    settings = FitSettings(shooting=ShootingSettings(finalists=4))
    with pytest.raises(InputError, match=r"shooting\.finalists to 10"):
        fit_trace(traced("needle"), "needle", "shooting", settings, 0)


def test_it_runs_only_when_asked_for():
    assert Config().methods == ["gradient", "walkers", "nuts"]


def test_pruned_distances_are_exact_near_the_curve_and_never_too_small():
    rng = np.random.default_rng(0)
    angles = np.cumsum(rng.normal(0.0, 0.05, (115, 1)), axis=0)
    x, y = (np.vstack([[0.0], np.cumsum(0.1 * f(angles), axis=0)]) for f in (np.cos, np.sin))
    line, nodes = np.hstack([x, y]), np.arange(0, 116, 5)
    points = line[nodes] + rng.normal(0.0, 0.05, (len(nodes), 2))
    truth = np.array([rmse(point[None], line) for point in points])
    with jax.enable_x64(True):
        search = jax.jit(lambda expected: nearest_segments(points, expected, x, y, np.float64(0.1)))
        near, far = (np.sqrt(search(nodes + shift)[0][:, 0]) for shift in (5, 3 * REACH))
    np.testing.assert_allclose(near, truth, atol=1e-5)
    assert (far > truth - 1e-5).all()

"""Fits that are told what is known, against SciPy's solution of the same rod."""

from dataclasses import replace

import numpy as np
import pytest

import kfjax
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings
from kfjax.loads import Force
from kfjax.traces.axes import evenly_spaced
from tests.oracles.stated_rod import stated_rod

PULLED = {"chord": 8.0, "length": 10.0, "M_p": 0.1, "F_ext": 1.0, "s_ext": 6.0}
QUICK = {"shooting": {"steps": 1500, "final_steps": 6000}}


def fitted(trace, model, method="gradient", **settings):
    fit = fit_trace(trace, model, method, FitSettings(**QUICK, **settings), seed=0)
    assert fit.status == "ok", fit.message
    return fit


def assert_recovers(fit, truth, share=0.03):
    largest = max(abs(value) for name, value in truth.items() if name[0] in "FT")
    for name, value in truth.items():
        assert fit.estimates[name].estimate == pytest.approx(value, abs=share * largest, rel=share)


def test_a_tilted_fiber_gives_its_end_forces_once_its_z_offset_is_stated():
    truth, curve, *_ = stated_rod(**PULLED)
    seen = kfjax.Trace("tilted", curve * [np.cos(0.5), 1.0])
    assert fitted(seen, "needle").estimates["F_ext"].estimate > 1.2 * truth["F_ext"]
    fit = fitted(replace(seen, z_offset_um=8.0 * np.sin(0.5)), "needle")
    assert_recovers(fit, truth)
    assert fit.rmse_um < 0.005


@pytest.mark.parametrize("inward", [0.0, 0.55])
def test_the_needles_contact_or_centre_narrows_its_place(inward):
    truth, curve, contact, normal = stated_rod(8.0, 8.6, M_p=0.1, F_ext=0.2, s_ext=5.5)
    clicks = evenly_spaced(curve, 5)
    bare = kfjax.Trace("few clicks", clicks, clicks_um=clicks)
    marked = replace(bare, needle_um=contact - inward * normal, needle_error_um=0.05)
    without, found = (fitted(own, "needle", "nuts").estimates["x_ext"] for own in (bare, marked))
    assert found.lower < truth["x_ext"] < found.upper
    assert 0.1 < found.upper - found.lower < 0.5 * (without.upper - without.lower)
    assert found.decided_by == "data"


def test_a_mark_that_the_shape_denies_is_told():
    _, curve, *_ = stated_rod(**PULLED)
    trace = kfjax.Trace("mismarked", curve, needle_um=curve[91])
    settings = FitSettings(noise={"tracing_error_um": 0.005})
    assert "Check the mark" in fit_trace(trace, "needle", "nuts", settings, 0).message


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gradient", "walkers", "shooting", "nuts"])
def test_a_pulled_fiber_that_is_tapered_and_curved_at_rest(method):
    stiffness, rest = (0.5, 1.0, 2.0), (0.1, -0.05)
    truth, curve, *_ = stated_rod(**PULLED, stiffness=stiffness, rest=rest)
    exact = {"model": "correlated", "tracing_error_um": 0.002, "misfit_scale_um": 0.001}
    stated = {"EI_profile": stiffness, "rest_curvature": rest, "noise": exact}
    assert_recovers(fitted(kfjax.Trace("a", curve), "needle", method, **stated), truth)


@pytest.mark.slow
def test_a_native_fiber_with_a_trace_of_itself_unloaded():
    truth, curve, *_ = stated_rod(9.4, 10.0, M_p=-0.03, stiffness=(2, 0.7), rest=(0.1, 0.1))
    angles = np.linspace(-0.5, 0.5, 100)
    unloaded = 10.0 * np.column_stack([np.sin(angles), np.cos(angles)])
    mirror = np.array([1.0, -1.0])
    trace = kfjax.Trace("a", curve * mirror, rest_um=unloaded * mirror)
    assert_recovers(fitted(trace, "native", EI_profile=(2, 0.7)), truth, share=0.08)


def test_a_mark_places_the_only_force_of_a_composed_filament():
    _, curve, contact, _ = stated_rod(**PULLED)
    settings = FitSettings(filaments={"rod": kfjax.Filament(loads=[Force("a")])})
    model = settings.model_named("rod")
    prior = model.priors(model.landmarks(kfjax.Trace("a", curve, needle_um=contact)))["s_a"]
    assert (prior.center, prior.scale) == pytest.approx((6.0, 0.16), abs=0.02)

"""The assumptions' priors, and their propagation against fibers that SciPy solved."""

import numpy as np
import pytest
from scipy.special import ndtri

from kfjax.imaging.measuring import ImagePlane, with_brightness
from kfjax.inference.assumptions.priors import ASSUMPTIONS, AssumptionSettings
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Trace
from kfjax.traces.tracing import click_along
from tests.oracles.departures import Departures

PULLED = {"chord": 7.5, "length": 9.5, "M_p": 0.2, "F_ext": 2.0, "s_ext": 4.5}
NATIVE = {"chord": 7.5, "length": 7.9, "M_p": 0.2}


def fitted(model, departures, clicks=24, error=0.004, **settings):
    fiber = departures.solve(**(NATIVE if model == "native" else PULLED))
    seen = departures.traced(departures.projected(fiber.curve))
    points = click_along(seen, clicks, 0.0, np.random.default_rng(0))
    trace = Trace("fiber", imagej_spline(points), clicks_um=points)
    quick = {"nuts": {"draws": 200, "retries": 0}, "noise": {"tracing_error_um": error}}
    return fiber.truth, fit_trace(trace, model, "nuts", FitSettings(**quick, **settings), 0)


@pytest.mark.parametrize(
    ("name", "level", "size"),
    [
        ("softening", 0.95, 0.55),
        ("taper", 0.05, 0.5),
        ("taper", 0.95, 2.0),
        ("tilt", 0.9, 15.0),  # of its size, so that the angle's central 90% ends there
        ("pole_end", 0.05, -0.6),
        ("needle_width", 0.95, 1.1),
        ("rest_curvature", 0.05, -0.2),
    ],
)
def test_priors_reach_as_far_as_the_docs_say(name, level, size):
    own = ASSUMPTIONS[name]
    assert own.size(own.reach, ndtri(level)) == pytest.approx(size)


def test_defaults_are_for_k_fibers_and_give_way_to_what_is_stated():
    settings = AssumptionSettings(tilt=False, roll=True, taper=1.5)
    native = settings.reaches(is_k_fiber=True, has_needle=False, stated={"taper", "rest_curvature"})
    assert native == {"taper": 1.5, "roll": 15.0, "pole_end": 0.6, "kinetochore_end": 0.4}
    assert AssumptionSettings().reaches(is_k_fiber=False, has_needle=True, stated=set()) == {}
    assert AssumptionSettings(enabled=False, taper=3).reaches(True, True, set()) == {}


def test_brightness_follows_the_ridge_and_not_the_background():
    y, x = np.indices((60, 120)) * 0.1
    pixels = 100 + 20 * x + (300 - 20 * x) * np.exp(-0.5 * ((y - 3) / 0.2) ** 2)
    trace = Trace("fiber", np.array([[2.0, 3.0], [6.0, 3.0], [10.0, 3.0]]))
    found = with_brightness(trace, ImagePlane(pixels[None], 0.1)).brightness
    assert found == pytest.approx(300 - 20 * np.arange(2.5, 10), rel=0.02)
    assert with_brightness(trace, ImagePlane(np.ones((1, 60, 120)), 0.1)).brightness is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name", "assumption", "size", "least_bias"),
    [
        ("needle", "F_ext", "softening", 0.55, 0.5),
        ("needle", "F_ext", "needle_width", 1.1, 0.15),
        ("needle", "F_ext", "tilt", 15.0, 0.07),
        ("native", "M_p", "taper", 0.5, 0.3),
        ("native", "M_p", "rest_curvature", 0.6, 0.8),
        ("native", "F_x", "kinetochore_end", 0.4, 0.2),
        ("native", "F_x", "pole_end", -0.6, 0.15),
    ],
)
def test_what_if_undoes_the_bias_of_a_broken_assumption(model, name, assumption, size, least_bias):
    truth, fit = fitted(model, Departures(**{assumption: size}))
    (case,) = (c for c in fit.what_ifs if c.assumption == assumption and abs(c.size - size) < 1e-6)
    before, after = (
        abs(np.log(value / truth[name]))
        for value in (fit.estimates[name].estimate, case.medians[name])
    )
    assert before > least_bias
    assert after < 0.4 * least_bias


@pytest.mark.slow
def test_the_total_holds_a_softened_fiber_that_the_shape_alone_misses():
    truth, fit = fitted("needle", Departures(softening=0.65, taper=1.4, tilt=8.0, pole_end=0.3))
    alone, total = fit.estimates["F_ext"], fit.totals["F_ext"]
    assert total.lower < truth["F_ext"] < min(alone.lower, total.upper)
    assert fit.totals["M_k"] == fit.estimates["M_k"]


@pytest.mark.slow
def test_an_answer_that_the_prior_decides_moves_less_than_its_likelihood():
    _, fit = fitted("needle", Departures(), clicks=4, error=0.05)
    _, data, posterior = fit.sensitivities["F_ext"]
    assert 0.7 * data.slopes["softening"] < posterior.slopes["softening"] < 0
    medians = {
        case.size: case.medians["F_ext"] for case in fit.what_ifs if case.assumption == "prior"
    }
    assert medians[0.25] < 0.8 * fit.estimates["F_ext"].estimate < 0.64 * medians[4.0]


@pytest.mark.slow
def test_a_vanishing_assumption_leaves_the_interval_and_none_gives_no_total():
    off = dict.fromkeys(ASSUMPTIONS, False)
    _, fit = fitted("native", Departures(), 8, 0.03, assumptions=off | {"tilt": 0.01})
    alone = fit.estimates["M_p"]
    assert fit.totals["M_p"][:3] == pytest.approx(alone[:3], abs=0.02 * (alone.upper - alone.lower))
    _, bare = fitted("native", Departures(), 8, 0.03, assumptions=off)
    assert bare.estimates == fit.estimates
    assert not bare.totals


@pytest.mark.slow
def test_assumptions_that_leave_no_fiber_are_reported():
    _, fit = fitted("native", Departures(), 8, 0.03, assumptions={"pole_end": 60.0})
    assert "Check the section [assumptions]" in fit.message

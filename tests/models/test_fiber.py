import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from benchmarks.continuum import pinned_rod
from kfjax.inference.distance import drawn
from kfjax.mechanics import integrate
from kfjax.models.catalog import MODEL_NAMES, get_model
from kfjax.models.fiber import settle
from kfjax.models.landmarks import Landmarks
from kfjax.models.layout import NEEDLE_NODE, rod_of
from kfjax.traces.polyline import rmse

LANDMARKS = Landmarks(7.0, 0.2, 2.8, np.array([0.35, 0.48]), np.ones(2), 0.75)
VALUES = {
    **{"L": 7.0, "slack": 0.2, "M_p": 0.15, "M_k": -0.2, "F_ext": 1.6, "needle_place": 0.4},
    **{"drive": 0.3, "crosslink_place": 0.35, "k_anchor": 2.0, "sigma_anchor": 2.1},
    **{"F_k": 0.2, "F_jy": 0.1},
}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def free_values(model, **changes):
    return {name: (VALUES | changes)[name] for name in ("L", *model.free_names)}


def solved(name, **changes):
    model = get_model(name)
    fiber = jax.device_get(settle(model, LANDMARKS, free_values(model, **changes), tolerance=1e-10))
    assert fiber.valid
    return model, fiber


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_integrator_retraces_the_solved_fiber(name):
    model, fiber = solved(name)
    curve = integrate(rod_of(model, fiber.values), fiber.values["theta_0"])
    np.testing.assert_allclose(curve, fiber.curve, atol=1e-8)
    np.testing.assert_allclose([curve.x[-1], curve.y[-1]], [7.0, 0.0], atol=1e-8)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_forces_and_moments_balance(name):
    _, fiber = solved(name)
    x, y, f_x, f_y = np.array(list(fiber.forces.values())).T
    np.testing.assert_allclose([f_x.sum(), f_y.sum()], 0.0, atol=1e-12)
    torques = dict(zip(fiber.forces, x * f_y - y * f_x, strict=True))
    if "anchorage" in torques:  # its arrow stands for all the springs
        under = np.linspace(7.0 - VALUES["sigma_anchor"], 7.0, 20_001)
        pull = -VALUES["k_anchor"] * np.interp(under, fiber.curve.x, fiber.curve.y)
        assert fiber.forces["anchorage"][3] == pytest.approx(np.trapezoid(pull, under), rel=1e-6)
        torques["anchorage"] = np.trapezoid(under * pull, under)
    turning = fiber.values["M_p"] - fiber.values["M_k"] + sum(torques.values())
    assert abs(turning) < (0.01 if "anchorage" in torques else 1e-9)


def test_the_needle_is_normal_to_the_fiber_and_in_its_place():
    _, fiber = solved("needle", needle_place=1.0)
    tangent = fiber.curve.theta[NEEDLE_NODE]
    assert fiber.forces["needle"][2:] @ [np.cos(tangent), np.sin(tangent)] == pytest.approx(0)
    assert fiber.values["x_ext"] == pytest.approx(2.8 + 0.5, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "changes", "tolerance"),
    [
        ("native", {"slack": 0.03}, 0.003),
        ("needle-moment", {}, 0.005),
        ("needle-crosslink", {}, 0.005),
        ("needle", {"F_ext": 25.0}, 0.005),  # errors grow by e^40 along this fiber
    ],
)
def test_agrees_with_scipy(name, changes, tolerance):
    model, fiber = solved(name, **changes)
    names = {"M_p", "M_k", "F_ext", "s_ext", "F_c", "lambda_c"} & set(model.reported)
    loads = {key: float(fiber.values[key]) for key in names}
    exact = pinned_rod(7.0, float(fiber.curve.s[-1]), **loads)
    for key in model.reported:
        assert fiber.values[key] == pytest.approx(exact.truth[key], rel=tolerance, abs=2e-3), key
    assert rmse(drawn(fiber.curve)[0], exact.curve) < 0.004


@pytest.mark.parametrize("name", ["needle-crosslink", "needle-springs"])
def test_gradients_through_the_solve(name):
    model = get_model(name)

    @jax.jit
    def outcome(free):
        fiber = settle(model, LANDMARKS, free, tolerance=1e-10)
        return fiber.values["F_x"] + fiber.values["theta_0"] + jnp.sum(fiber.curve.y)

    check_grads(outcome, (free_values(model),), order=1, modes=["rev"], eps=1e-6, rtol=1e-5)


def test_a_fixed_result_releases_a_load():
    _, usual = solved("needle")
    model = get_model("needle", {"F_x": float(usual.values["F_x"])})
    fiber = settle(model, LANDMARKS, free_values(model))
    assert "F_ext" not in model.free_names
    assert fiber.values["F_ext"] == pytest.approx(VALUES["F_ext"], rel=1e-6)


def test_a_weak_needle_leaves_both_ends_compressed():
    statement = "the end that the needle pulls away from is under tension"
    assert solved("needle", F_ext=0.05)[1].margins[statement] < 0
    assert solved("needle")[1].margins[statement] > 0

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from kfjax.inference.curves import drawn
from kfjax.mechanics import integrate
from kfjax.models.choices import get_model
from kfjax.models.fiber import rod_of
from kfjax.models.filament import PRESETS
from kfjax.models.guess import solve_fiber
from kfjax.models.landmarks import Landmarks
from kfjax.models.shot import ShootingProblem, shoot
from kfjax.models.spindle_loads import Needle
from kfjax.runtime.xla import compiler_options
from kfjax.traces.polyline import rmse
from tests.oracles.continuum import pinned_rod

LANDMARKS = Landmarks(7.0, 0.2, peak_x=2.8, edge_share=np.array([0.35, 0.48]), edge_is_x=np.ones(2))
QUICK = {"xla_backend_optimization_level": 0}  # each program runs only a few times
VALUES = {
    **{"slack": 0.2, "M_p": 0.15, "M_k": -0.2, "F_ext": 1.6, "needle_place": 0.4},
    **{"continuation": 0.3, "crosslink_place": 0.35, "k_anchor": 2.0, "sigma_anchor": 2.1},
    **{"F_k": 0.2, "F_jy": 0.1},
}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@cache
def solver(layout):
    solve = partial(solve_fiber, layout, tolerance=1e-10)
    return jax.jit(solve, compiler_options=compiler_options() | QUICK)


def solved(name, fix=None, **changes):
    model = get_model(name, fix)
    free = np.array([(VALUES | changes)[number] for number in model.layout.free])
    fiber, _ = jax.device_get(solver(model.layout)(model.inputs(LANDMARKS), 7.0, free))
    assert fiber.valid
    return model, fiber


@pytest.mark.parametrize("name", PRESETS)
def test_one_run_of_the_integrator_retraces_the_joined_intervals(name):
    model, fiber = solved(name)
    values = jax.tree.map(jnp.asarray, fiber.values | model.inputs(LANDMARKS).constants)
    curve = integrate(rod_of(model.layout, values), values["theta_0"])
    np.testing.assert_allclose(curve, fiber.curve, atol=1e-8)
    np.testing.assert_allclose([curve.x[-1], curve.y[-1]], [7.0, 0.0], atol=1e-8)


@pytest.mark.parametrize("name", PRESETS)
def test_forces_and_moments_balance(name):
    _, fiber = solved(name)
    x, y, f_x, f_y = np.array(list(fiber.forces.values())).T
    np.testing.assert_allclose([f_x.sum(), f_y.sum()], 0.0, atol=1e-9)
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
    tangent = fiber.curve.theta[Needle.node]
    assert fiber.forces["needle"][2:] @ [np.cos(tangent), np.sin(tangent)] == pytest.approx(0)
    assert fiber.values["x_ext"] == pytest.approx(2.8 + 0.5, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "changes", "tolerance"),
    [
        ("native", {"slack": 0.03}, 0.003),
        ("native-junction", {"slack": 0.03, "M_k": 0.05}, 0.005),
        ("needle-moment", {}, 0.005),
        ("needle-crosslink", {}, 0.005),
        ("needle-springs", {}, 0.005),
        ("needle", {"F_ext": 25.0}, 0.005),  # errors grow by e^40 along this fiber
    ],
)
def test_agrees_with_scipy(name, changes, tolerance):
    model, fiber = solved(name, **changes)
    names = set(model.layout.parameters) - {"F_x", "F_y", "theta_0", "x_ext", "F_jx"}
    loads = {key: float(fiber.values[key]) for key in names}
    exact = pinned_rod(7.0, float(fiber.curve.s[-1]), **loads)
    for key, value in model.reported(fiber.values).items():
        assert value == pytest.approx(exact.truth[key], rel=tolerance, abs=2e-3), key
    assert rmse(drawn(fiber.curve)[0], exact.curve) < 0.004


@pytest.mark.parametrize("name", ["needle", "needle-springs"])
def test_a_tension_far_past_the_bounds_gives_the_taut_string(name):
    _, fiber = solved(name, F_ext=400.0, k_anchor=0.0)  # errors grow by about e^150
    pull = -np.array([fiber.values["F_x"], fiber.values["F_y"]])
    side = fiber.forces["needle"][:2]
    np.testing.assert_allclose(pull / np.hypot(*pull), side / np.hypot(*side), atol=0.01)


@pytest.mark.parametrize("name", ["needle-crosslink", "needle-springs"])
def test_gradients_through_the_solve(name):
    model = get_model(name)

    def outcome(free):
        fiber, _ = solve_fiber(
            model.layout, model.inputs(LANDMARKS), free[0], free[1:], tolerance=1e-10
        )
        return fiber.values["F_x"] + fiber.values["theta_0"] + jnp.sum(fiber.curve.y)

    both = jax.jit(jax.value_and_grad(outcome), compiler_options=compiler_options() | QUICK)
    point = np.array([7.0, *(VALUES[number] for number in model.layout.free)])
    steps = 1e-6 * np.eye(len(point))
    differences = [(both(point + step)[0] - both(point - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(both(point)[1], differences, rtol=1e-5)


def test_a_rest_arch_that_spans_the_chord_needs_no_load():
    radius, half_turn = 8.0, 0.5
    length, chord = 2 * radius * half_turn, 2 * radius * np.sin(half_turn)
    model = get_model("native")
    rest = {"rest_curvature": np.array([[0.0, 1.0], [1 / radius, 1 / radius]])}
    inputs = model.inputs(LANDMARKS)._replace(constants=rest)
    fiber, _ = solver(model.layout)(inputs, chord, np.array([length / chord - 1, 0.0]))
    assert fiber.valid
    np.testing.assert_allclose(fiber.curve.curvature, 1 / radius, rtol=2e-3)
    assert fiber.values["theta_0"] == pytest.approx(half_turn, rel=2e-3)
    assert abs(fiber.values["F_x"]) < 2e-3 * (np.pi / length) ** 2


@pytest.mark.parametrize("rest", [0.0, 0.1])
def test_a_shot_from_the_kinetochore_retraces_the_equilibrium(rest):
    model = get_model("needle")
    inputs, problem = model.inputs(LANDMARKS), ShootingProblem(model.layout)
    profile = {"rest_curvature": np.array([[0.0, 1.0], [2 * rest, -rest]])}
    inputs = inputs._replace(constants=inputs.constants | profile)
    fiber, _ = jax.device_get(solver(model.layout)(inputs, 7.0, np.array([0.2, 0.1, 0.4, 0.5])))
    values = dict(fiber.values)
    along = (values["F_kx"] + 1j * values["F_ky"]) * np.exp(-1j * values["theta_k"])
    values |= {"pull": along.real, "shear": along.imag, "s_ext": values["s_ext"] * values["F_ext"]}
    varied = np.array([[values[name]] for name in problem.varied])
    states, _ = jax.jit(partial(shoot, problem))(inputs, varied)
    assert rmse(drawn(fiber.curve)[0], np.column_stack([states.x, states.y])) < 0.005


def test_a_fixed_result_releases_a_load():
    _, usual = solved("needle")
    model, fiber = solved("needle", {"F_x": float(usual.values["F_x"])})
    assert "F_ext" not in model.layout.free
    assert fiber.values["F_ext"] == pytest.approx(VALUES["F_ext"], rel=1e-6)


def test_a_weak_needle_leaves_both_ends_compressed():
    statement = "the end that the needle pulls away from is under tension"
    assert solved("needle", F_ext=0.05)[1].margins[statement] < 0
    assert solved("needle")[1].margins[statement] > 0

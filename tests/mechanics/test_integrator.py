import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.test_util import check_grads
from scipy.integrate import cumulative_simpson, solve_ivp
from scipy.special import ellipj, ellipk, fresnel

from kfjax.mechanics import Force, Rod, Springs, integrate
from kfjax.mechanics.integrator import cos_and_sin


def test_reproduces_the_published_curves(reference_data):
    table = pd.read_csv(reference_data / "published" / "native_curves.csv")
    assert table.case.nunique() == 12
    for _, case in table.groupby("case"):
        pole = case.iloc[0]
        rod = Rod(pole.ds_um * case.step.to_numpy(), pole.F_x, pole.F_y, pole.M_p)
        curve = integrate(rod, pole.theta_0)
        assert (
            np.hypot(curve.x - case.x_um.to_numpy(), curve.y - case.y_um.to_numpy()).max() < 1e-10
        )


@pytest.mark.parametrize("theta_0", [0.2, 1.0, 2.0])
def test_matches_the_elliptic_elastica(theta_0):
    force, modulus = 0.3, np.sin(theta_0 / 2) ** 2
    quarter = ellipk(modulus)
    phase = np.linspace(quarter, 3 * quarter, 2001)
    _, cn, dn, _ = ellipj(phase, modulus)
    arcs = (phase - quarter) / np.sqrt(force)
    x = cumulative_simpson(2 * dn**2 - 1, x=arcs, initial=0)
    curve = integrate(Rod(arcs, F_x=force), theta_0)
    np.testing.assert_allclose(curve.x, x, atol=1e-5)
    np.testing.assert_allclose(curve.y, -2 * np.sqrt(modulus / force) * cn, atol=1e-5)


def test_is_second_order_with_a_point_load_off_the_grid():
    load, length, pole = Force(np.e, 0.1, 0.5), 6.0, np.array([-0.2, -0.25])

    def slopes(_, state, force):
        cos, sin = np.cos(state[2]), np.sin(state[2])
        return [cos, sin, -state[3], force[0] * sin - force[1] * cos]

    state = [0.0, 0.0, 0.7, 0.05]
    for span, force in (((0, load.s), pole), ((load.s, length), pole + load[1:3])):
        state = solve_ivp(slopes, span, state, args=(force,), rtol=1e-12, atol=1e-13).y[:, -1]
    counts, errors = np.array([37, 80, 171, 333, 700]), []
    for count in counts:
        curve = integrate(Rod(np.linspace(0, length, count + 1), *pole, 0.05, (load,)), 0.7)
        errors.append(np.hypot(curve.x[-1] - state[0], curve.y[-1] - state[1]))
    np.testing.assert_allclose(-np.diff(np.log(errors)) / np.diff(np.log(counts)), 2, atol=0.05)


def test_a_rest_curvature_that_grows_evenly_gives_a_clothoid():
    arcs = np.linspace(0, 1.5, 2001)
    curve = integrate(Rod(arcs, rest_curvature=np.pi * arcs), 0.0)
    sine, cosine = fresnel(arcs)
    np.testing.assert_allclose([curve.x, curve.y], [cosine, -sine], atol=2e-6)
    assert not curve.moment.any()


def test_thrust_amplifies_a_shallow_rest_arch():
    """By 1 / (1 - F / F_buckling), for a pinned column that is a sine at rest."""
    arcs, height, stiffness = np.linspace(0, np.pi, 1001), 1e-4, 2.0
    rod = Rod(arcs, F_x=0.75 * stiffness, stiffness=stiffness, rest_curvature=height * np.sin(arcs))
    curve = integrate(rod, 4 * height)
    np.testing.assert_allclose(curve.y / height, 4 * np.sin(arcs), atol=1e-4)
    np.testing.assert_allclose(rod.shape(curve).curvature / height, 4 * np.sin(arcs), atol=1e-4)


def test_a_rod_that_is_straight_at_rest_carries_no_term_for_it():
    assert Rod(jnp.linspace(0, 1, 5)).segments().rest_turns is None


def tip(theta_0, F_x, F_y, M_p, length, s, f_x, f_y, spread, k, x_start, stiffening):
    nodes = length * jnp.linspace(0, 1, 41)
    loads = (Force(s, f_x, f_y), Force(4.0, 0.0, -0.1, spread), Springs(k, x_start))
    curve = integrate(Rod(nodes, F_x, F_y, M_p, loads, 1 + stiffening * nodes), theta_0)
    return curve.x[-1], curve.y[-1], curve.theta[-1], curve.moment[-1]


POINT = (0.6, -0.1, -0.15, 0.05, 6.0, 2.47, 0.05, 0.4, 0.9, 0.03, 4.1, 0.1)


@pytest.mark.parametrize("s", [2.47, 2.4])  # between two nodes, and on one
def test_gradients_in_every_parameter(s):
    point = tuple(jnp.asarray(value) for value in (*POINT[:5], s, *POINT[6:]))
    check_grads(jax.jit(tip), point, order=1, eps=1e-6, rtol=1e-5)
    assert all(slope != 0 for slope in jax.grad(lambda p: tip(*p)[1])(point))


def test_vmap_agrees_with_single_calls():
    angles = jnp.array([0.2, 0.6, 1.1])
    batch = jax.jit(jax.vmap(lambda angle: jnp.stack(tip(angle, *POINT[1:]))))(angles)
    np.testing.assert_allclose(batch, [tip(angle, *POINT[1:]) for angle in angles], rtol=1e-12)


def test_refuses_single_precision():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="float64"):
        integrate(Rod(np.linspace(0, 1, 5)), 0.1)


def test_its_sine_and_cosine_are_exact_to_rounding():
    angles = np.r_[np.linspace(-20, 20, 4001), 1e-12]
    cos, sin = cos_and_sin(jnp.asarray(angles))
    np.testing.assert_allclose([cos, sin], [np.cos(angles), np.sin(angles)], atol=5e-15)
    assert sin[-1] == pytest.approx(1e-12, rel=1e-14, abs=0)

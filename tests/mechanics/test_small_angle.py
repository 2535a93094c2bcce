import jax
import numpy as np
import pytest
from jax.test_util import check_grads

from benchmarks.appendices import closed_form_error
from kfjax.mechanics.small_angle import buckling_force, deflection, trade_off

X = np.linspace(0.0, 10.0, 41)


@pytest.mark.parametrize("F_x", [-0.2, -0.005, 0.0, 0.005, 0.08])
def test_closed_form_matches_the_integrator_at_small_deflection(F_x):
    assert closed_form_error(F_x, 1e-4, 4e-5) < 1e-4


def test_the_papers_polynomial_and_sine_are_its_limits():
    polynomial = 0.3 * X * (10 - X) / 2 - 0.2 * X * (100 - X**2) / 60
    np.testing.assert_allclose(deflection(X, 10.0, 0.0, 0.3, 0.1), polynomial, atol=1e-13)
    arch = deflection(X, 10.0, (1 - 1e-8) * buckling_force(10.0), 1.0)
    np.testing.assert_allclose(arch / arch.max(), np.sin(np.pi * X / 10), atol=1e-7)


def test_value_and_gradient_are_smooth_through_zero_and_between_the_branches():
    height = jax.jit(lambda F_x: deflection(3.0, 10.0, F_x, 0.3, 0.1))
    both = jax.jit(jax.value_and_grad(height))
    for F_x in (-0.01, 0.0, 0.01):
        np.testing.assert_allclose(both(F_x - 1e-14), both(F_x + 1e-14), rtol=1e-11)
        check_grads(height, (F_x,), order=1, modes=["rev"], eps=1e-6)


def test_great_tension_leaves_a_taut_string():
    value, slope = jax.value_and_grad(deflection, 2)(3.0, 10.0, -1e6, 1.0)
    np.testing.assert_allclose([value, slope], [0.7e-6, 0.7e-12])


def test_trade_off_keeps_the_height_and_moves_the_peak_to_the_middle():
    forces = buckling_force(10.0) * np.array([-3.0, 0.0, 0.5, 1.0])
    moments, peaks = jax.vmap(trade_off, (0, None, None))(forces, 10.0, 1.0)
    np.testing.assert_allclose(peaks[1::2], [10 * (1 - 3**-0.5), 5.0], rtol=1e-9)
    assert moments[1] == pytest.approx(9 * 3**0.5 / 100)
    assert moments[3] == pytest.approx(0.0, abs=1e-12)
    fine = np.linspace(0.0, 10.0, 10_001)
    for index in (0, 2):
        arch = deflection(fine, 10.0, forces[index], moments[index])
        assert arch.max() == pytest.approx(1.0)
        assert fine[arch.argmax()] == pytest.approx(float(peaks[index]), abs=1e-3)
    check_grads(jax.jit(trade_off), (0.0, 10.0, 1.0), order=1, modes=["rev"], eps=1e-6)

import numpy as np
import pytest

import kfjax
from benchmarks import appendices
from kfjax.inference.small_angle_fit import contribution_weights, fit_small_angle


@pytest.mark.parametrize("width", [0.5, 1.5])
@pytest.mark.parametrize("loads", [{"F_ext": 0.2}, {"F_ext": 2.0, "F_x": -1.0}])
def test_a_point_force_fit_finds_the_centre_of_a_spread_force(width, loads):
    found = appendices.point_fit_to_spread(
        width, needle_from_kinetochore_um=4.5, normal=True, **loads
    )
    assert found["miss_um"] < 0.03
    assert found["rmse_um"] < 0.03


def test_small_angle_fit_recovers_the_papers_formula_in_any_axes():
    x, k = np.linspace(0.0, 8.0, 100), 0.07**0.5
    y = 0.05 / k**2 * (np.sin(k * (8 - x)) / np.sin(8 * k) - (8 - x) / 8)
    points = np.column_stack([x, y]) @ np.array([[0.6, 0.8], [0.8, -0.6]]) + 20.0
    fit = fit_small_angle(kfjax.Trace("arch", points[::-1], first="kinetochore"))
    assert fit[:3] == pytest.approx((0.07, 0.05, 0.0), abs=1e-4)
    assert fit.weights["M_p"] == pytest.approx(0.05 / (0.05 + 0.07 * y.max()), abs=1e-3)
    np.testing.assert_allclose(fit.curve_um[[0, -1]], points[[0, -1]], atol=1e-9)


def test_weights_ignore_the_sign_of_the_force():
    assert contribution_weights(2.0, -0.15, 0.1) == pytest.approx(
        {"F_x": 0.75, "M_p": 0.25, "M_k": 0.0}
    )


def test_an_unknown_load_is_refused():
    with pytest.raises(kfjax.InputError, match="F_y"):
        fit_small_angle(kfjax.Trace("arch", np.eye(2)), ["F_y"])


def test_small_angle_fits_are_as_close_as_the_published_ones(reference_data):
    means = appendices.small_angle_table(signed=True).groupby("free").mean(numeric_only=True)
    assert len(means) == 6
    assert (means.our_rmse_um / means.rmse_small_angle_um).between(0.8, 1.01).all()

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from kfjax.traces.spline import cubic_through


@pytest.mark.parametrize("count", [4, 5, 300])
def test_the_dense_spline_is_scipys(count):
    rng = np.random.default_rng(count)
    knots, points = np.cumsum(rng.uniform(0.01, 1.0, count)), rng.normal(size=(count, 2))
    at = np.linspace(knots[0], knots[-1], 1001)
    expected = CubicSpline(knots, points)(at)
    np.testing.assert_allclose(cubic_through(knots, points, at), expected, atol=1e-9)

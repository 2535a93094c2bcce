import numpy as np
import pytest
import roifile
from scipy.interpolate import CubicSpline

from kfjax.traces.spline import imagej_spline


def wandering_clicks(count):
    return np.cumsum(np.random.default_rng(count).normal([1, 0], 0.5, (count, 2)), axis=0)


@pytest.mark.parametrize("count", [2, 3, 4, 9, 40])
def test_is_the_natural_spline_in_root_chord_length(count):
    clicks = wandering_clicks(count)
    knots = np.r_[0, np.cumsum(np.linalg.norm(np.diff(clicks, axis=0), axis=1) ** 0.5)]
    expected = CubicSpline(knots, clicks, bc_type="natural")(np.linspace(0, knots[-1], 57))
    np.testing.assert_allclose(imagej_spline(clicks, 57), expected, rtol=0, atol=1e-8)


def test_a_double_click_counts_once():
    clicks = wandering_clicks(4)
    np.testing.assert_array_equal(imagej_spline(clicks[[0, 1, 1, 2, 3, 3]]), imagej_spline(clicks))


def test_reproduces_imagejs_own_exports(reference_data):
    archives = sorted(reference_data.glob("paper/dat/*/*/kfiber_ROI.zip"))
    assert len(archives) == 7
    for archive in archives:
        exported = np.loadtxt(archive.with_name("kfiber.csv"), delimiter=",", skiprows=1)
        drawn = imagej_spline(roifile.roiread(archive)[0].coordinates(), len(exported))
        np.testing.assert_allclose(drawn, exported, rtol=0, atol=0.00055)

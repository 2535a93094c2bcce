import numpy as np
import pytest
import roifile
from scipy.interpolate import make_interp_spline

from kfjax.traces.axes import arc_lengths
from kfjax.traces.clicks import clicks_of, equivalent_clicks
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Trace


def arch(along, length=8.0):
    return length * np.c_[along, 0.12 * np.sin(np.pi * along)]


def clicked(count):
    random = np.random.default_rng(count)
    along = np.linspace(0, 1, count)
    along[1:-1] += random.uniform(-0.3, 0.3, count - 2) / (count - 1)
    return arch(along) + random.normal(0, 0.03, (count, 2))


def exported(clicks, count=100):
    return (imagej_spline(clicks, count) / 0.105).round(3) * 0.105


def resampled(points, count, degree=1, by_length=True):
    old = arc_lengths(points) if by_length else np.arange(len(points))
    return make_interp_spline(old, points, degree)(np.linspace(0, old[-1], count))


def recovered(points):
    return clicks_of(Trace("fiber", points))


def measured(points):
    trace = Trace("fiber", points)
    return equivalent_clicks(trace) if clicks_of(trace) is None else clicks_of(trace)


def assert_same(found, clicks, within):
    assert found is not None and found.shape == clicks.shape
    np.testing.assert_allclose(found, clicks, rtol=0, atol=within)


def test_stored_clicks_come_first():
    stored = clicked(5)
    assert clicks_of(Trace("fiber", exported(clicked(4)), clicks_um=stored)) is stored


@pytest.mark.parametrize("count", [2, 3, 6, 13, 24])
def test_a_short_list_is_taken_as_clicks(count):
    assert_same(recovered(clicked(count)), clicked(count), 0)
    assert_same(recovered(np.repeat(clicked(count), 2, axis=0)), clicked(count), 0)


def test_evenly_spaced_points_on_a_smooth_curve_are_not_an_export():
    points = arch(np.linspace(0, 1, 20))
    assert_same(recovered(points), points, 0)
    assert recovered(arch(np.linspace(0, 1, 100))) is None


def test_a_longer_list_of_clicks_is_unknown():
    assert measured(clicked(25)) is None


@pytest.mark.parametrize("count", range(2, 21))
def test_recovers_clicks_at_each_precision(count):
    clicks = clicked(count)
    assert_same(recovered(imagej_spline(clicks)), clicks, 1e-6)
    assert_same(recovered(exported(clicks)), clicks, 0.001)
    assert_same(recovered(imagej_spline(clicks).round(3)), clicks, 0.01)


@pytest.mark.parametrize("points", [20, 37, 250, 10_000])
def test_any_number_of_exported_points(points):
    assert_same(recovered(exported(clicked(5), points)), clicked(5), 0.001)


def test_finds_a_click_that_leaves_no_knot():
    clicks = np.array([[0, 0], [1, 0.5], [3, 1.5], [6, 3], [7, 3.5]])
    assert_same(recovered(exported(clicks)), clicks, 0.001)


@pytest.mark.parametrize("scale", [0.01, 1, 300])
@pytest.mark.parametrize("order", [1, -1])
def test_pose_and_scale_change_nothing(scale, order):
    def moved(points):
        return scale * points[::order] @ [[0.6, 0.8], [0.8, -0.6]] + [40, -7]

    points = exported(clicked(8))
    assert_same(recovered(moved(points)), moved(recovered(points)), 1e-7 * scale)


def test_one_moved_point_refutes_the_clicks():
    points = exported(clicked(5), 1000)
    points[503, 1] += 0.02
    assert recovered(points) is None


@pytest.mark.parametrize("count", [3, 5, 8])
@pytest.mark.parametrize("points", [250, 10_000])
@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("by_length", [False, True])
def test_resampling_keeps_the_clicks(count, points, degree, by_length):
    clicks = clicked(count)
    assert_same(measured(resampled(exported(clicks), points, degree, by_length)), clicks, 0.05)


def test_equivalent_clicks_follow_the_pose():
    points = resampled(exported(clicked(6)), 300)
    turn = np.array([[0.6, 0.8], [0.8, -0.6]])
    assert_same(measured(points[::-1] @ turn + 5), measured(points)[::-1] @ turn + 5, 1e-4)


def rough_traces():
    random = np.random.default_rng(0)
    along = np.linspace(0, 1, 200)
    lag = np.sqrt(3) * 8 * abs(along[:, None] - along)
    matern = np.linalg.cholesky((1 + lag) * np.exp(-lag)) @ random.normal(0, 0.03, (200, 2))
    return {
        "staircase": (arch(along) / 0.105).round() * 0.105,
        "white": arch(np.linspace(0, 1, 10_000)) + random.normal(0, 0.01, (10_000, 2)),
        "matern": arch(along) + matern,
        "finer matern": resampled(arch(along) + matern, 10_000, 3),
    }


@pytest.mark.parametrize("kind", rough_traces())
def test_rough_traces_have_no_clicks(kind):
    assert measured(rough_traces()[kind]) is None


def test_each_trace_is_searched_once():
    trace = Trace("fiber", exported(clicked(4)))
    assert clicks_of(trace) is clicks_of(trace) is not None


def test_recovers_every_published_trace(reference_data):
    folder = reference_data / "paper/dat"
    files = [*folder.glob("WT_unm*/*/*_before_?.csv"), *folder.glob("*_manip*/*/kfiber.csv")]
    assert len(files) == 114
    compared = 0
    for file in files:
        pixels = np.loadtxt(file, delimiter=",", skiprows=1)
        clicks = recovered(pixels)
        assert clicks is not None, file
        assert_same(imagej_spline(clicks, len(pixels)), pixels, 0.001)
        if (archive := file.with_name("kfiber_ROI.zip")).exists():
            assert_same(clicks, roifile.roiread(archive)[0].coordinates(), 0.01)
            compared += 1
    assert compared == 7

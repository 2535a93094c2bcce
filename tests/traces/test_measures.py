import numpy as np
import pandas as pd
import pytest

from kfjax import InputError
from kfjax.traces.measures import MEASURES, curvature_profile, shape_measures
from kfjax.traces.spline import imagej_spline
from tests.oracles.reference import paper_traces

MIRRORED = np.array([[0.6, 0.8], [0.8, -0.6]])


def test_an_arc_of_a_circle_in_mirrored_axes():
    angles = np.linspace(-1.0, 1.0, 100)
    points = 4.0 * np.column_stack([np.sin(angles), np.cos(angles)]) @ MIRRORED + 30.0
    found = shape_measures(points)
    assert tuple(found) == MEASURES
    expected = [8 * np.sin(1), 8.0, 4 * np.sin(1), 4 - 4 * np.cos(1), 0.25]
    assert list(found.values())[:5] == pytest.approx(expected, abs=1e-3)
    assert found["direction_kept_um"] == pytest.approx(0.25 + 4 * np.radians(5), abs=0.005)
    assert np.isnan([found["pole_side_min_per_um"], found["kinetochore_side_min_per_um"]]).all()
    arcs, curvature = curvature_profile(points)
    assert arcs[[0, -1]] == pytest.approx([0.5, 7.5], abs=0.005)
    np.testing.assert_allclose(curvature, 0.25, atol=1e-3)


def test_bends_are_found_where_they_were_put():
    s = np.linspace(0.0, 12.0, 1201)
    bends = {10.0: -0.15, 7.0: 0.9, 2.5: -0.3}
    curvature = sum(size * np.exp(-(((12 - s - at) / 0.9) ** 2)) for at, size in bends.items())
    curve = np.cumsum(0.01 * np.exp(-0.01j * np.cumsum(curvature)))
    found = shape_measures(np.column_stack([curve.real, curve.imag]))
    for name, at in (("pole_side_min", 10), ("curvature_max", 7), ("kinetochore_side_min", 2.5)):
        assert found[f"{name}_from_kinetochore_um"] == pytest.approx(at, abs=0.03)
        assert found[f"{name}_per_um"] == pytest.approx(bends[at], rel=0.07)


def test_clicks_are_measured_on_their_spline():
    clicks = np.array([[0, 0], [1, 1.6], [3, 2.5], [5, 1.2], [7, 0.2], [9, 0]])
    expected = shape_measures(imagej_spline(clicks))
    assert shape_measures(clicks) == pytest.approx(expected, abs=0.01, nan_ok=True)


def test_a_fiber_too_short_for_a_circle_has_no_curvature():
    found = shape_measures(np.array([[0.0, 0.0], [0.8, 0.0]]))
    assert found["contour_um"] == found["direction_kept_um"] == pytest.approx(0.8)
    assert np.isnan(found["curvature_max_per_um"])


@pytest.mark.parametrize("points", [[], [[1, 1], [1, 1]], [[0, 0], [1, np.nan]], [1, 2]])
def test_what_is_no_curve_is_refused(points):
    with pytest.raises(InputError):
        shape_measures(points)


@pytest.mark.parametrize(("group", "counts"), [("wild-type", [1, 19]), ("FCPT", [12, 11])])
def test_dips_of_the_published_traces(reference_data, group, counts):
    table = pd.DataFrame(shape_measures(trace.points_um) for trace in paper_traces(group))
    assert list((table.filter(like="min_per_um") < -0.1).sum()) == counts

import jax
import numpy as np
import pytest

from kfjax.inference.curves import drawn, offsets
from kfjax.mechanics import Rod, integrate
from kfjax.traces.polyline import crosses_itself, rmse


def circle(length, segments):
    rod = Rod(np.linspace(0, length, segments + 1), M_p=1.5, stiffness=2.0, rest_curvature=0.25)
    return rod.shape(integrate(rod, np.pi / 2))


def test_rmse_is_to_the_nearest_point_of_the_polyline():
    corner = np.array([[0.0, 0.0], [2.0, 0.0], [2.0, 2.0]])
    points = np.array([[1.0, 0.3], [2.4, 1.0], [-3.0, -4.0]])
    assert rmse(points, corner) == pytest.approx(np.sqrt((0.09 + 0.16 + 25) / 3))


def test_offsets_and_drawing_follow_a_circle_between_its_nodes():
    with jax.enable_x64(True):
        arc = circle(2, 40)
        turns, gaps = np.linspace(0.03, 1.97, 50), np.linspace(-0.2, 0.2, 50)
        points = [1, 0] + (1 + gaps[:, None]) * np.column_stack([-np.cos(turns), np.sin(turns)])
        np.testing.assert_allclose(offsets(points, arc), gaps, atol=3e-4)
    radius = 0.025 / np.sin(0.025)  # of the circle through the scheme's nodes
    line, curvature = drawn(jax.device_get(arc))
    np.testing.assert_allclose(np.hypot(line[:, 0] - radius, line[:, 1]), radius, atol=1e-6)
    np.testing.assert_allclose(curvature, 1.0)


def test_a_loop_is_seen():
    t = np.linspace(-2, 2, 60)
    assert crosses_itself(np.column_stack([t**3 - t, -(t**2)]))
    assert not crosses_itself(np.column_stack([t**3 + t, -(t**2)]))


@pytest.mark.parametrize("segments", [64, 65, 115, 300])
def test_offsets_find_the_nearest_of_any_number_of_segments(segments):
    with jax.enable_x64(True):
        arc = circle(2.5, segments)
        turns = np.linspace(0.03, 2.49, 80)
        points = [1, 0] + 1.1 * np.column_stack([-np.cos(turns), np.sin(turns)])
        np.testing.assert_allclose(offsets(points, arc), 0.1, atol=3e-4)

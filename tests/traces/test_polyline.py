import numpy as np

from kfjax.traces.polyline import distances, signed_distances


def test_distances_from_a_corner_with_repeated_points():
    corner = np.array([[0.0, 0], [0, 0], [2, 0], [2, 0], [2, 2]])
    points = np.tile([[1.0, 0.5], [3, 1], [-3, 4], [5, 6]], (300, 1))  # more than one block
    np.testing.assert_allclose(distances(points, corner), [0.5, 1, 5, 5] * 300)
    np.testing.assert_allclose(signed_distances(points, corner), [0.5, -1, 4, -3] * 300)

import jax
import numpy as np

from kfjax.mechanics.linear import invert, solve_tridiagonal


def test_tridiagonal_solve_and_its_transpose_match_numpy():
    rng = np.random.default_rng(0)
    diagonal, band, columns = rng.normal(size=12), rng.normal(size=11), rng.normal(size=(12, 3))
    expected = np.linalg.solve(np.diag(diagonal) + np.diag(band, 1) + np.diag(band, -1), columns)
    solved, pull_back = jax.vjp(lambda right: solve_tridiagonal(diagonal, band, right), columns)
    np.testing.assert_allclose(solved, expected, rtol=1e-9)
    np.testing.assert_allclose(pull_back(columns)[0], expected, rtol=1e-9)


def test_inverse_needs_no_diagonal():
    matrix = np.random.default_rng(1).normal(size=(5, 5)) * (1 - np.eye(5))
    np.testing.assert_allclose(invert(matrix), np.linalg.inv(matrix), rtol=1e-10)

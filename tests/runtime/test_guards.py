"""The example of jax issue 39103, which JAX 0.10.2 gets wrong on a CPU when left to itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kfjax.runtime.guards import guarded_jit, never_stacked

from kfjax.runtime.batching import run_together
from kfjax.runtime.programs import Call, run_alone


def squared_length(row):
    return jnp.sum((jnp.eye(3, dtype=row.dtype) @ row) ** 2)


def task(rows):
    return (yield Call(lambda over, static, rows: jax.vmap(squared_length)(rows), None, (rows,)))


WAYS = {
    "program": lambda rows: run_alone(task(rows)),
    "chunk": lambda rows: next(run_together([task(rows)], 1)).outcome,
    "guarded_jit": guarded_jit(jax.vmap(squared_length)),
    "the user's jit": lambda rows: jax.jit(jax.vmap(never_stacked(squared_length)))(rows),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("dtype", "count"), [(np.float64, 16_385), (np.float32, 32_769)])
def test_a_sum_after_a_product_is_right_in_every_row(way, dtype, count):
    rows = np.zeros((count, 3), dtype)
    rows[:, 0] = np.arange(count)
    with jax.enable_x64(True):
        np.testing.assert_allclose(WAYS[way](rows), rows[:, 0] ** 2, rtol=1e-6)


def test_the_users_gradients_pass_through_the_loop():
    rows = np.random.default_rng(0).normal(size=(16_385, 3))
    both = never_stacked(lambda row: (squared_length(row), jnp.sqrt(0 * row[0])))
    with jax.enable_x64(True):  # the unused output has no derivative, which must not matter
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda row: both(row)[0])))(rows)
    np.testing.assert_allclose(values, (rows**2).sum(axis=1))
    np.testing.assert_allclose(slopes, 2 * rows)

"""The workarounds for XLA. JAX 0.10.2 gets `squared_length` wrong on a CPU (jax issue 39103)."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from kfjax.runtime import compiling, xla
from kfjax.runtime.batching import map_in_batches
from kfjax.runtime.programs import run_program
from kfjax.runtime.xla import with_sequential_vmap


def squared_length(row):
    return jnp.sum((jnp.eye(3, dtype=row.dtype) @ row) ** 2)


def task(rows):
    return run_program(lambda over, static, rows: jax.vmap(squared_length)(rows), None, rows)


WAYS = {
    "program": task,
    "chunk": lambda rows: next(map_in_batches(task, [rows], 1))[1],
    "cached_jit": compiling.cached_jit(jax.vmap(squared_length)),
    "the user's jit": lambda rows: jax.jit(jax.vmap(with_sequential_vmap(squared_length)))(rows),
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
    both = with_sequential_vmap(lambda row: (squared_length(row), jnp.sqrt(0 * row[0])))
    with jax.enable_x64(True):  # the unused output has no derivative, which must not matter
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda row: both(row)[0])))(rows)
    np.testing.assert_allclose(values, (rows**2).sum(axis=1))
    np.testing.assert_allclose(slopes, 2 * rows)


LARGE_PROGRAM = """
import sys
import jax.numpy as jnp, numpy as np
from kfjax.runtime import xla
from kfjax.runtime.programs import run_program

if sys.argv[1] == "without the option":
    del xla._OPTIONS["xla_disable_hlo_passes"]
rows = np.random.default_rng(0).normal(size=(4, 10**5))
found = run_program(lambda over, _, rows: over(lambda row: jnp.exp(row[::-1]), rows), None, rows)
np.testing.assert_allclose(found, np.exp(rows[:, ::-1]))
print(xla.one_kernel_works())
"""


@pytest.mark.parametrize("threads", ["1", "4"])
@pytest.mark.parametrize("case", ["as it is", "without the option"])
def test_programs_are_right_under_any_thread_count(threads, case):
    command = [sys.executable, "-c", LARGE_PROGRAM, case]
    output = subprocess.check_output(command, env=os.environ | {"PJRT_NPROC": threads}, text=True)
    if jax.__version_info__[:2] == (0, 10):  # whose split operations the probe has to notice
        assert output.strip() == str(case == "as it is" or threads == "1")


def test_a_program_that_cannot_be_one_kernel_is_compiled_plainly(monkeypatch):
    def refused(function):
        raise jax.errors.JaxRuntimeError("on purpose")

    monkeypatch.setattr(xla, "one_kernel_works", lambda: True)
    monkeypatch.setattr(xla, "one_kernel", refused)
    assert run_program(lambda over, _, x: jnp.sort(x), None, np.array([2.0, 1.0])).tolist() == [
        1,
        2,
    ]


def test_a_program_may_sort_and_call_lapack():
    matrix = np.random.default_rng(0).normal(size=(5, 5))
    found = run_program(lambda over, _, a: jnp.sort(jnp.linalg.inv(a)), None, matrix)
    np.testing.assert_allclose(found, np.sort(np.linalg.inv(matrix)))

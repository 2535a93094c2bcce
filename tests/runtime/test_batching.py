import os
import re
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kfjax
from kfjax.inference.fit_fiber import fit_with_jax
from kfjax.runtime import batching, compiling
from kfjax.runtime.batching import map_in_batches
from kfjax.runtime.programs import run_program
from kfjax.study import execution
from tests.study.fakes import run, write_arch


def repeat(program, start, times):
    value = np.full(3, float(start))
    for _ in range(times):
        value = run_program(program, None, value)
    if start < 0:
        raise ValueError("on purpose")
    return value[0]


def outcomes(program, plans, chunk):
    return dict(map_in_batches(lambda i: repeat(program, *plans[i]), range(len(plans)), chunk))


def test_tasks_of_any_length_share_one_compilation_and_fail_alone():
    traced = []

    def double(over, model, values):
        traced.append(values.shape)
        return over(lambda value: 2 * value, values)

    plans = [(1, 3), (5, 0), (-1, 2), (3, 7), (7, 1), (9, 4), (11, 2)]
    found = outcomes(double, plans, 3)
    assert isinstance(found.pop(2), ValueError)
    assert found == {i: start * 2**times for i, (start, times) in enumerate(plans) if start > 0}
    assert traced == [(3,)]


def test_no_more_tasks_are_under_way_than_the_chunk_holds():
    started = []

    def add_one(over, model, values):
        return values + 1

    def task(start):
        started.append(start)
        return repeat(add_one, start, 1 + start % 3)

    under_way = [len(started) - done for done, _ in enumerate(map_in_batches(task, range(20), 4))]
    assert (len(under_way), max(under_way)) == (20, 4)


def test_a_chunk_that_cannot_run_falls_back_to_single_fibers(caplog):
    def too_large(over, model, values):
        if over is not jax.lax.map:
            raise MemoryError("out of memory")
        return jnp.square(values)

    assert outcomes(too_large, [(2, 2), (3, 1)], 2) == {0: 16, 1: 9}
    assert caplog.text.count("smaller --chunk") == 1


def test_an_accelerator_is_used_unasked(tmp_path, monkeypatch):
    def chunked(function, items, chunk):
        sizes.append(chunk)
        return ((item, function(item)) for item in items)

    sizes = []
    assert execution.accelerator_chunk() is None or jax.default_backend() != "cpu"
    (tmp_path / "jax_plugins").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_device_count", lambda: 2)
    monkeypatch.setattr(batching, "map_in_batches", chunked)
    assert set(run([write_arch(tmp_path / "a.csv")]).fits["status"]) == {"ok"}
    assert sizes == [64]


def test_closing_a_batch_ends_its_lanes():
    def add_one(over, model, values):
        return values + 1

    before = threading.active_count()
    with closing(map_in_batches(lambda n: repeat(add_one, 0, n), [1, 10**9, 10**9], 3)) as ended:
        assert next(ended) == (1, 1)
    time.sleep(0.5)
    assert threading.active_count() <= before


@pytest.mark.parametrize("chunk", [0, -1, 2.5])
def test_a_chunk_size_must_be_a_count(tmp_path, chunk):
    with pytest.raises(kfjax.InputError, match="chunk size"):
        run([write_arch(tmp_path / "a.csv")], chunk=chunk)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traces")
    for seed in range(3):
        trace = kfjax.simulate(
            "native", {"M_p": 0.1 + 0.05 * seed}, clicks=5 + seed, seed=seed
        ).trace
        np.savetxt(folder / f"{seed}.csv", trace.points_um, "%.5f", ",", header="X,Y", comments="")
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def serial(files):
    return run(files, None, fit_with_jax)


ON_TWO_DEVICES = """
import sys
from pathlib import Path
import jax
from kfjax.runtime import compiling
from kfjax.inference.fit_fiber import fit_with_jax
from tests.study.fakes import run

run(sys.argv[2:], Path(sys.argv[1]), fit_with_jax, chunk=3)
for (signature, lanes), program in compiling._programs.items():
    print(lanes, len(jax.tree.leaves(program.output_shardings)[0].device_set))
"""


@pytest.mark.slow
def test_chunks_on_two_devices_agree_with_the_serial_path(files, serial, tmp_path):
    import arviz

    done = subprocess.run(
        [sys.executable, "-c", ON_TWO_DEVICES, tmp_path, *files],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    assert set(done.stdout.splitlines()) == {"4 2"}, done.stderr
    for alone, together in zip(serial, kfjax.load(tmp_path), strict=True):
        assert [fit.status for fit in together.fits] == ["ok"] * 3
        for method, tolerance in (("gradient", 1e-4), ("walkers", 0.02)):
            expected = pytest.approx(alone.fit(method=method).rmse_um, rel=tolerance)
            assert together.fit(method=method).rmse_um == expected
        for name in ("F_x", "M_p", "theta_0"):
            draws = [fiber.posterior()["posterior"][name].values for fiber in (alone, together)]
            error = np.hypot(*(values.std() / np.sqrt(arviz.ess(values)) for values in draws))
            assert abs(draws[0].mean() - draws[1].mean()) < 4 * error
            assert draws[1].std() == pytest.approx(draws[0].std(), rel=0.15)


def for_cuda(signature):
    """The external routines that the lowered program calls."""
    with jax.enable_x64(True):
        function = compiling.over_fibers(signature)
        export = jax.export.export(function, platforms=["cuda"])
        exported = export(*signature.stacked_arguments(8))
    assert exported.platforms == ("cuda",)
    assert not exported.unordered_effects + exported.ordered_effects
    return re.findall(r"custom_call @([\w.]+)", exported.mlir_module())


@pytest.mark.slow
def test_every_program_lowers_for_cuda_with_no_host_callback(serial):
    used = {s.program: s for s, _ in compiling._programs if "Needle" not in repr(s.static)}
    ours = [s for program, s in used.items() if program.__module__.startswith("kfjax.")]
    homes = {signature.program.__module__.rpartition(".")[2] for signature in ours}
    assert homes >= {"annealing", "density", "nuts"} and len(homes) >= 4
    kfjax.fit(serial[0].trace, "needle", methods="gradient", progress=False)
    needle = next(s for s, _ in compiling._programs if "Needle" in repr(s.static))
    for signature in (*ours, needle):
        assert not [name for name in for_cuda(signature) if re.search("callback|lapack", name)]


def test_a_host_callback_would_be_noticed():
    def talking(over, model, value):
        return jax.pure_callback(abs, value, value, vmap_method="sequential")

    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        for_cuda(compiling.Signature.of(talking, None, (1.0,))[0])

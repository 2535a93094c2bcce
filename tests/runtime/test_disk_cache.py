import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from kfjax.runtime import disk_cache
from tests.study.fakes import write_arch

DEVICES = jax.local_devices()[:1]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv("KFJAX_CACHE_DIR", str(tmp_path / "cache"))
    before = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    yield disk_cache.path_for("triple", DEVICES)
    jax.config.update("jax_enable_compilation_cache", before)


@pytest.fixture
def program(path):
    return jax.jit(lambda x: 3 * x).lower(np.float32(0)).compile()


def test_readers_among_writers_always_find_a_whole_program(path, program):
    def write_and_run(number):
        disk_cache.write(path, program)
        return float(disk_cache.read(path, DEVICES)(np.float32(number)))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(write_and_run, range(24))) == list(range(0, 72, 3))
    assert list(path.parent.iterdir()) == [path]


def test_a_cut_altered_or_misplaced_file_is_not_loaded(path, program):
    disk_cache.write(path, program)
    whole, other = path.read_bytes(), disk_cache.path_for("other", DEVICES)
    for damaged in (b"", whole[:-9], whole[:99] + bytes([whole[99] ^ 1]) + whole[100:]):
        path.write_bytes(damaged)
        assert disk_cache.read(path, DEVICES) is None
    disk_cache.write(path, program)
    assert disk_cache.read(path, DEVICES) is not None
    assert disk_cache.read(path.rename(other), DEVICES) is None


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_file_that_others_can_write_is_not_loaded(path, program):
    disk_cache.write(path, program)
    path.chmod(0o666)
    assert disk_cache.read(path, DEVICES) is None


def test_the_cache_can_be_unwritable_or_off(path, program, monkeypatch):
    path.parent.write_text("a file in the folder's place")
    disk_cache.write(path, program)
    assert disk_cache.read(path, DEVICES) is None
    monkeypatch.setenv("KFJAX_CACHE_DIR", "off")
    assert disk_cache.path_for("triple", DEVICES) is None


def test_only_the_least_recently_used_programs_are_removed(path, program, monkeypatch):
    second, third = (disk_cache.path_for(name, DEVICES) for name in "bc")
    for age, stored in enumerate((path, second)):
        disk_cache.write(stored, program)
        os.utime(stored, (age, age))
    (notes := path.parent / "notes.txt").write_text("x" * 10**5)
    disk_cache.read(path, DEVICES)
    monkeypatch.setattr(disk_cache, "_MOST_BYTES", 2.5 * path.stat().st_size)
    disk_cache.write(third, program)
    assert set(path.parent.iterdir()) == {path, third, notes}


def test_other_source_or_library_versions_have_other_files(path, monkeypatch):
    monkeypatch.setattr(disk_cache, "_installation", disk_cache._installation.__wrapped__)
    assert disk_cache.path_for("triple", DEVICES) == path
    for name, value in (("_SOURCE", "edited"), ("version", lambda library: "99")):
        with monkeypatch.context() as patch:
            patch.setattr(disk_cache, name, value)
            assert disk_cache.path_for("triple", DEVICES) != path


IN_A_NOTEBOOK = """
import json, os, sys
import jax
before = dict(jax.config.values)
import kfjax
from kfjax.runtime import xla
if sys.argv[2] == "warm":
    xla.compiler_options = None  # any compilation would now fail the fit
fit = kfjax.fit(sys.argv[1], "native", methods="gradient", pixel_size=1, progress=False)[0].fits[0]
untouched = before.items() <= jax.config.values.items() and "PJRT_NPROC" not in os.environ
print(json.dumps([fit.status, fit.message, untouched, fit.rmse_um]))
"""


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_no_global_setting_changes(tmp_path):
    env = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_COMPILATION", "PJRT"))}
    command = [sys.executable, "-c", IN_A_NOTEBOOK, write_arch(tmp_path / "a.csv")]
    first, second = (
        json.loads(subprocess.check_output([*command, run], env=env)) for run in ("cold", "warm")
    )
    assert first == second
    assert first[0] == "ok"
    assert first[2]


def test_of_several_that_want_a_program_one_compiles_it(path, program):
    compiled = []

    def compile_it():
        compiled.append(program)
        time.sleep(0.3)
        return program

    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda _: disk_cache.load_or_compile("x", DEVICES, compile_it), range(3))
        assert [float(each(np.float32(2))) for each in found] == [6, 6, 6]
    assert len(compiled) == 1

"""Ctrl-C where a plain `KeyboardInterrupt` fails."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import kfjax
from kfjax import _api, interrupts
from kfjax.cli import main
from tests.study.fakes import arch, fake_fit

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")

START = """
import hashlib, os, signal, sys, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell job ignores it
"""
COMMAND = """
import kfjax
from kfjax.cli import main

class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Importer:
    def find_spec(self, name, *rest):
        if name == "typer":
            signal.raise_signal(signal.SIGINT)

def in_compiled_code(*arguments, **options):
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # minutes without a look at signals

def in_a_finaliser(*arguments, **options):
    Finaliser()

def in_an_import(*arguments, **options):
    raise AssertionError

if sys.argv[1] == "in_an_import":
    sys.meta_path.insert(0, Importer())
kfjax.simulate = globals()[sys.argv.pop(1)]
main()
"""
COMPILING = """
import jax.numpy as jnp
from jax.stages import Lowered
from kfjax.runtime.xla import compiler_options, one_kernel_works
from kfjax.runtime.programs import run_program

def program(over, static, x):
    for step in range(100):
        x = jnp.cumsum(jnp.sin(x + step))
    return x

def interrupted(*arguments, compile=Lowered.compile):
    threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
    program = compile(*arguments)
    print("compiled")
    return program

compiler_options(), one_kernel_works()
Lowered.compile = interrupted
try:
    run_program(program, None, jnp.ones(8))
except KeyboardInterrupt:
    print("interrupted")
"""


def python(script, *arguments):
    return subprocess.run(
        [sys.executable, "-c", START + script, *arguments],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
        capture_output=True,
        text=True,
        timeout=60,
    )


@pytest.fixture
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert signal.set_wakeup_fd(-1) == -1


@pytest.mark.parametrize("where", ["in_compiled_code", "in_a_finaliser", "in_an_import"])
def test_a_command_ends_with_130_and_one_line(where):
    done = python(COMMAND, where, "demo")
    assert done.stderr == "Stopped. Finished fits are saved; the same command resumes.\n"
    assert done.returncode == 130


def test_a_script_hears_of_it_during_a_compilation_and_exits_without_a_crash():
    done = python(COMPILING)
    assert (done.returncode, done.stdout.split()) == (0, ["interrupted", "compiled"])


@pytest.mark.parametrize("seconds_left", [0, 30])
def test_fit_raises_an_interrupt_that_a_library_dropped(seconds_left, monkeypatch, usual_handler):
    def dropping(*arguments):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        for _ in range(100 * seconds_left):
            time.sleep(0.01)
        return fake_fit(*arguments)

    monkeypatch.setattr(_api, "fit_with_jax", dropping)
    monkeypatch.setattr(interrupts, "_REPEAT_SECONDS", 0.1)
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        kfjax.fit(kfjax.Trace("a", arch()), "native", methods="gradient", progress=False)
    assert time.monotonic() - started < 20
    time.sleep(0.3)  # and no further one follows


def test_a_command_called_from_python_leaves_no_handler(usual_handler):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

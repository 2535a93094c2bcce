import os
import signal
import subprocess
import sys
import time
import weakref
from pathlib import Path

import pandas as pd
import pytest

from kfjax import InputError, Trace, load
from kfjax.results.folder import claimed
from tests.study.fakes import arch, fake_fit, run, write_arch


@pytest.fixture
def files(tmp_path):
    return [write_arch(tmp_path / f"{name}.csv", 1 + i) for i, name in enumerate("abc")]


def refitted(files, out, **config):
    calls = []

    def counting(trace, model, method, *rest):
        calls.append(f"{trace.name} {method}")
        return fake_fit(trace, model, method, *rest)

    run(files, out, counting, **config)
    return calls


def test_only_what_changed_is_computed_again(files, tmp_path):
    out = tmp_path / "out"
    assert len(refitted(files, out)) == 9
    assert refitted(files, out) == []
    assert refitted(files, out, EI=400) == []
    assert "estimate_pN" in pd.read_csv(out / "parameters.csv")
    write_arch(files[1], 2.5)
    assert refitted(files, out) == ["b gradient", "b walkers", "b nuts"]
    assert refitted(files[:1], out, walkers={"steps": 5}) == ["a walkers"]
    assert refitted(files[2:], out, noise={"tracing_error_um": 0.1}) == [
        f"c {m}" for m in ("gradient", "walkers", "nuts")
    ]
    for change in [{"seed": 1}, {"fix": {"M_p": 0}}, {"first": "kinetochore"}]:
        refitted(files[:1], out)
        assert len(refitted(files[:1], out, **change)) == 3


def test_damaged_records_are_reported_and_then_replaced(files, tmp_path):
    out = tmp_path / "out"
    run(files, out)
    (out / "fibers/a/native.nc").write_bytes(b"cut")
    (out / "fibers/b/native.walkers.json").write_text('{"finger')
    with pytest.raises(InputError, match="damaged"):
        load(out)["a"]
    assert refitted(files, out) == ["a nuts", "b walkers"]


def test_an_interrupted_run_shows_no_stale_fit_and_resumes(files, tmp_path):
    def interrupted(trace, *rest):
        if trace.name == "b":
            raise KeyboardInterrupt
        return fake_fit(trace, *rest)

    out = tmp_path / "out"
    run(files, out, seed=1)
    with pytest.raises(KeyboardInterrupt):
        run(files, out, interrupted)
    assert not load(out).run["complete"]
    assert set(load(out).fits["fiber"]) == {"a"}
    assert not (out / "fits.csv").exists()
    assert len(refitted(files, out)) == 6
    pd.testing.assert_frame_equal(load(out).parameters, run(files).parameters)


def test_a_bad_file_or_a_failed_fit_costs_only_itself(files, tmp_path):
    (tmp_path / "short.csv").write_text("X,Y\n0,0\n1,1\n")
    inputs = [tmp_path / "short.csv", write_arch(tmp_path / "raises.csv"), files[0]]
    run(inputs, tmp_path / "out", methods=["nuts"])
    fits = pd.read_csv(tmp_path / "out/fits.csv", index_col="fiber")
    assert fits["status"].to_dict() == {"raises": "failed", "a": "ok", "short": "failed"}
    assert "on purpose" in fits["message"]["raises"]
    assert "three" in fits["message"]["short"]
    assert refitted(inputs, tmp_path / "out", methods=["nuts"]) == ["raises nuts"]


def test_results_depend_on_neither_order_nor_workers_nor_a_dying_worker(files, tmp_path):
    def dying(trace, *rest):
        if trace.name == "dies":
            os._exit(1)
        return fake_fit(trace, *rest)

    inputs = [write_arch(tmp_path / "dies.csv", 0.5), *files[::-1]]
    parallel = run(inputs, tmp_path / "out", dying, workers=2, methods=["nuts"])
    assert parallel.fits["status"].tolist() == ["failed", "ok", "ok", "ok"]
    for file in files:
        alone = run([file], methods=["nuts"])[0]
        assert alone.posterior().equals(parallel[alone.name].posterior())
    assert parallel["a"].fit().estimates != parallel["b"].fit().estimates


def test_workers_start_from_a_script_with_no_main_guard(files, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\nfrom tests.study.fakes import run\n"
        "print(*run(sys.argv[1:], workers=2, methods=['gradient']).fits['status'])\n"
    )
    env = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run([sys.executable, script, *files], env=env, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("ok ok ok\n", "")


def test_a_folder_in_use_or_a_file_in_its_place_is_refused(files, tmp_path):
    with claimed(tmp_path / "out"), pytest.raises(InputError, match="another kfjax run"):
        run(files, tmp_path / "out")
    with pytest.raises(InputError, match="cannot hold results"):
        run(files, files[0])


def test_a_full_disk_keeps_the_finished_fits(files, tmp_path, monkeypatch):
    def no_space(descriptor):
        raise OSError(28, "No space left on device")

    def filling(trace, *rest):
        if trace.name == "c":
            monkeypatch.setattr(os, "fsync", no_space)
        return fake_fit(trace, *rest)

    with pytest.raises(InputError, match="No space left"):
        run(files, tmp_path / "out", filling)
    monkeypatch.undo()
    assert not list(tmp_path.rglob("*.part"))
    assert refitted(files, tmp_path / "out") == ["c gradient", "c walkers", "c nuts"]


def test_stored_fits_do_not_stay_in_memory(tmp_path):
    alive, counts = weakref.WeakSet(), []

    def watched(*arguments):
        counts.append(len(alive))
        alive.add(fit := fake_fit(*arguments))
        return fit

    results = run([Trace(str(n), arch(1 + n / 9)) for n in range(21)], tmp_path, watched)
    assert len(counts) == 63
    assert max(counts) <= 6  # two fibers' worth
    alive.update(fit for fiber in results for fit in fiber.fits)
    assert not alive


KILLED_RUN = """
import os, signal, sys, time
from pathlib import Path
from tests.study.fakes import fake_fit, run

def killing(trace, *rest):
    if trace.name == "c":
        while len(list(Path(sys.argv[1]).rglob("*.nuts.json"))) < 2:
            time.sleep(0.05)
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(90)
    return fake_fit(trace, *rest)

run(sys.argv[2:], Path(sys.argv[1]), killing, workers=2, methods=["nuts"])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_leaves_no_worker_and_resumes(files, tmp_path):
    out = tmp_path / "out"
    command = [sys.executable, "-c", KILLED_RUN, out, *files]
    # A surviving worker would hold the output pipes open until the timeout.
    killed = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, timeout=60)
    assert killed.returncode == -9
    assert refitted(files, out, methods=["nuts"]) == ["c nuts"]
    pd.testing.assert_frame_equal(load(out).parameters, run(files, methods=["nuts"]).parameters)


SLOW_COMMAND = """
import signal, sys, time
from kfjax import _api
from kfjax.cli import main
from tests.study.fakes import fake_fit

def stalling(trace, *rest):
    if trace.name == "c":
        time.sleep(90)
    return fake_fit(trace, *rest)

_api.fit_with_jax = stalling
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell job ignores it
main(sys.argv[1:])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_stops_the_workers_and_says_how_to_resume(files, tmp_path):
    flags = ["--model=native", "--method=gradient", "--pixel-size=1", "--workers=2"]
    command = [sys.executable, "-c", SLOW_COMMAND, "fit", *files, "--out", tmp_path / "out", *flags]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[2], stderr=subprocess.PIPE, text=True, process_group=0
    ) as process:
        while process.poll() is None and len(list(tmp_path.rglob("*.gradient.json"))) < 2:
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        messages = process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert "the same command resumes" in messages
    assert messages.endswith("resumes.\n") and "Traceback" not in messages
    assert refitted(files, tmp_path / "out", methods=["gradient"]) == ["c gradient"]

import os
import socket
import sys
import time
from contextlib import closing

import pandas as pd
import pytest

from kfjax import InputError, _version
from kfjax.study.cluster import _digest, connected, on_cluster
from tests.study.fakes import fake_fit, run, write_arch

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


def loopback_cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
        **options,
    )


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        loopback_cluster(n_workers=2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def files(tmp_path):
    return [write_arch(tmp_path / f"{name}.csv", 1 + i / 4) for i, name in enumerate("abcdef")]


def test_a_worker_killed_midway_changes_no_result(client, files, tmp_path):
    killed = tmp_path / "killed"

    def dying_once(trace, *rest):
        if trace.name == "c" and not killed.exists():
            killed.touch()
            os._exit(1)
        return fake_fit(trace, *rest)

    results = run(files, tmp_path / "out", dying_once, scheduler=client.scheduler.address)
    assert killed.exists()
    undisturbed = run(files)
    pd.testing.assert_frame_equal(results.parameters, undisturbed.parameters)
    assert results["c"].posterior().equals(undisturbed["c"].posterior())


def test_a_fiber_that_always_kills_its_worker_costs_only_itself(client, files):
    def dying(trace, *rest):
        if trace.name == "a":
            os._exit(1)
        return fake_fit(trace, *rest)

    fits = run(files, None, dying, scheduler=client, methods=["gradient"]).fits
    assert fits["status"].tolist() == ["failed"] + ["ok"] * 5
    assert "KilledWorker" in fits["message"][0]
    assert client.status == "running"


def test_workers_never_see_the_files(client, files):
    def unlinking(trace, *rest):
        for file in files:
            file.unlink(missing_ok=True)
        return fake_fit(trace, *rest)

    assert set(run(files, None, unlinking, scheduler=client).fits["status"]) == {"ok"}


def test_few_tasks_are_in_flight_and_closing_cancels_the_rest(client, tmp_path):
    def touch(number):
        (tmp_path / str(number)).touch()

    with closing(on_cluster(client, touch, range(100))) as outcomes:
        next(outcomes)
        time.sleep(0.5)
    assert 1 <= len(list(tmp_path.iterdir())) <= 4


def test_a_worker_with_another_kfjax_is_refused(client, files, monkeypatch):
    monkeypatch.setattr(_version, "__version__", "99")
    with pytest.raises(InputError, match=r"A worker has kfjax .*, not 99"):
        run(files, scheduler=client)


def test_a_lost_scheduler_ends_the_run_with_a_message():
    with (
        loopback_cluster(n_workers=1, processes=False, protocol="tcp") as cluster,
        distributed.Client(cluster.scheduler_address, timeout=1, set_as_default=False) as client,
    ):
        outcomes = on_cluster(client, time.sleep, [0.05] * 50)
        next(outcomes)
        cluster.close()
        with pytest.raises(InputError, match="same command resumes"):
            list(outcomes)


def test_an_unusable_scheduler_is_refused_before_anything_is_written(files, tmp_path, monkeypatch):
    out = tmp_path / "out"
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{silent.getsockname()[1]}", "tcp://127.0.0.1:port"):
            with pytest.raises(InputError, match="no Dask scheduler answers"):
                run(files, out, scheduler=address)
    with pytest.raises(InputError, match="Give an address"):
        run(files, out, scheduler=8786)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"kfjax\[cluster\]"):
        run(files, out, scheduler=address)
    assert not out.exists()


def test_a_worker_with_other_code_of_the_same_version_is_refused(client, files, monkeypatch):
    monkeypatch.setattr("kfjax.study.cluster._digest", lambda package: "edited")
    with pytest.raises(InputError, match=r"A worker has kfjax .*, not .*code edited"):
        run(files, scheduler=client)


def test_the_digest_of_the_code_follows_edits_but_not_line_ends(tmp_path):
    digests = []
    for number, text in enumerate([b"a = 1\n", b"a = 1\r\n", b"a = 2\n"]):
        (tmp_path / str(number)).mkdir()
        (tmp_path / str(number) / "a.py").write_bytes(text)
        digests.append(_digest(tmp_path / str(number)))
    assert digests[0] == digests[1] != digests[2]


def test_an_encrypted_scheduler_without_certificates_says_what_to_set():
    with socket.create_server(("127.0.0.1", 0)) as own:
        address = f"tls://127.0.0.1:{own.getsockname()[1]}"
        with pytest.raises(InputError, match=r"distributed\.comm\.tls"), connected(address):
            pass

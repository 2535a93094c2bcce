import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import kfjax
from kfjax.cli import main
from tests.study.fakes import arch, fake_fit, write_arch

FIT = "fit --out out --no-report --workers 1"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("kfjax._api.fit_with_jax", fake_fit)
    write_arch(tmp_path / "a.csv")
    (tmp_path / "bad.csv").write_text("X,Y\n0,0\n")

    def call(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return call


def test_fit_prints_results_and_keeps_progress_off_standard_output(command):
    status, out, err = command(f"{FIT} a.csv --pixel-size 1 --model native --ei 400")
    assert status == 0
    answer, fits = (line.partition("F_x")[2].split() for line in out.splitlines() if "F_x" in line)
    assert (float(answer[0]), answer[1]) == (pytest.approx(800, rel=0.02), "pN")
    assert fits[:2] == ["pN", "884"]
    assert out.splitlines()[1].startswith("Verdict: ok.")
    assert "Fitting" in err
    assert "Fitting" not in out


def test_a_rejected_model_says_so_before_its_numbers_and_in_both_tables(command, monkeypatch):
    def rejected(trace, model, method, *rest):
        fit = fake_fit(trace, model, method, *rest)
        if method == "nuts":
            fit.diagnostics["fit_p_value"] = 1e-4
            fit.estimates["F_x"] = fit.estimates["F_x"]._replace(decided_by="lower bound")
        return fit

    monkeypatch.setattr("kfjax._api.fit_with_jax", rejected)
    status, out, _ = command(f"{FIT} a.csv --pixel-size 1 --model needle --ei 400")
    assert status == 0
    before = " ".join(out.partition("F_x")[0].split())
    for words in ("Verdict: model does not fit", "leave out --model", "also tries anchorage"):
        assert words in before
    assert ["at least" in line for line in out.splitlines() if "F_x" in line] == [True, True]
    for table in ("answers", "parameters"):
        assert set(pd.read_csv(f"out/{table}.csv")["verdict"]) == {"model does not fit"}


def test_flags_reach_the_fit(command):
    flags = "--model native --model needle --method walkers --fix F_ext=2 --seed 7"
    assert command(f"{FIT} a.csv --pixel-size 0.5 --first kinetochore {flags}")[0] == 0
    fiber = kfjax.load("out")["a"]
    assert [(f.model, f.method) for f in fiber.fits] == [
        ("native", "walkers"),
        ("needle", "walkers"),
    ]
    assert (fiber.seed, fiber.settings["needle"].fix) == (7, {"F_ext": 2})
    assert (fiber.trace.first, fiber.trace.points_um[-1, 0]) == ("kinetochore", 5)


def test_one_bad_file_in_a_batch_gives_status_1(command, tmp_path):
    for name in "bcd":
        write_arch(tmp_path / f"{name}.csv")
    status, out, err = command(f"{FIT} . --pixel-size 1 --model native --method gradient")
    assert status == 1
    rows = [line.split() for line in out.splitlines()]
    assert (rows[1][:2], rows[2][:4]) == (["bad", "failed"], ["a", "best", "fit", "only"])
    assert ["native", "gradient", "4", "1", "0.0100"] in rows
    assert "bad.csv" in err
    assert len(pd.read_csv("out/fits.csv")) == 5


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{FIT} a.csv --model native", "--pixel-size"),
        (f"{FIT} a.csv --pixel-size nan --model native", "finite"),
        (f"{FIT} a.csv --pixel-size 1 --model native --fix M_p", "NAME=VALUE"),
        (f"{FIT} a.csv --pixel-size 1 --model native --seed -1", "seed"),
        (f"{FIT} bad.csv --pixel-size 1 --model native", "three"),
        (f"{FIT} absent.csv --pixel-size 1 --model native", "no such file"),
        (f"{FIT} --config absent.toml", "absent.toml"),
        (FIT, "Nothing to fit"),
        ("inspect a.csv", "--pixel-size"),
        ("report .", "run.json"),
    ],
)
def test_a_mistake_gives_status_2_and_a_message(command, line, cause):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert cause in err


def test_inspect_gives_points_in_the_files_order(command):
    status, out, err = command("inspect a.csv bad.csv --pixel-size 0.5 --first kinetochore --json")
    (entry,) = json.loads(out)
    assert (status, entry["name"]) == (1, "a")
    np.testing.assert_allclose(entry["points_um"], arch() / 2)
    assert "bad.csv" in err


@pytest.mark.parametrize(
    ("line", "spared"), [("--help", "numpy"), ("inspect a.csv --pixel-size 1", "jax")]
)
def test_quick_commands_skip_heavy_imports(command, line, spared):
    arguments = [sys.executable, "-X", "importtime", "-m", "kfjax", *line.split()]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "typer" in imported
    assert spared not in imported


def test_python_fit_stays_in_memory_without_out(command, tmp_path):
    before = set(tmp_path.iterdir())
    results = kfjax.fit(kfjax.Trace("<b>", arch()), "native", methods="nuts")
    assert results.fits["status"].tolist() == ["ok"]
    assert "&lt;b&gt;" in results._repr_html_()
    assert set(tmp_path.iterdir()) == before
    with pytest.raises(kfjax.InputError, match="Trace"):
        kfjax.fit(arch(), "native")


@pytest.mark.parametrize("workers", [1, 2])
def test_report_needs_only_the_results_folder(command, tmp_path, workers):
    write_arch(tmp_path / "b.csv", 2)
    command(f"{FIT} a.csv b.csv bad.csv --pixel-size 1 --model native --method gradient")
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).unlink()
    assert not list(tmp_path.rglob("*.html"))
    status, out, _ = command(f"report out --workers {workers}")
    assert (status, out.split()[-1].replace("\\", "/")) == (0, "out/index.html")
    pages = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.html"))
    assert pages == ["out/fibers/a/report.html", "out/fibers/b/report.html", "out/index.html"]

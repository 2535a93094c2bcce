"""A results folder never mixes two runs, and never costs a user a file."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import kfjax
from kfjax import InputError, Trace, _api
from kfjax.cli import main
from kfjax.pooling.pooled import Pooled
from kfjax.report.pages import run_pages
from kfjax.results.folder import claimed
from kfjax.results.ownership import own_file
from tests.study.fakes import arch, fake_fit, run

POOLED = ("groups.csv", "contrasts.csv", "pooled.csv", "study.html")


def traces(count=2):
    return [Trace(f"f{n}", arch(1 + n / 9)) for n in range(count)]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Fits, pooling and pages that take no time, but are written as the real ones are."""

    def page(path):
        with own_file(path) as target:
            target.write_text("a page")
        return path

    def pooled(*_):
        return Pooled("all", {}, {}, pd.DataFrame(columns=["fiber", "group", "reason"]), [], 0)

    def report(fiber, folder):
        page(folder / "fibers" / fiber.folder_name / "native-shape.svg")
        return page(folder / "fibers" / fiber.folder_name / "report.html")

    monkeypatch.setattr(_api, "fit_with_jax", fake_fit)
    monkeypatch.setattr("kfjax.pooling.pooled.pool_groups", pooled)
    monkeypatch.setattr(run_pages, "write_fiber_report", report)
    for home in (kfjax.report, run_pages):
        monkeypatch.setattr(home, "write_index", lambda _, folder: page(folder / "index.html"))
    study = "kfjax.report.pages.study_page.write_study_page"
    monkeypatch.setattr(study, lambda _, folder: page(folder / "study.html"))


def fit(out, count=2, **options):
    return kfjax.fit(traces(count), "native", out=out, workers=1, progress=False, **options)


def present(out):
    return [name for name in POOLED if (out / name).exists()]


def test_a_refit_removes_all_that_it_outdates_and_says_so(tmp_path, caplog):
    kfjax.pool(fit(tmp_path))
    (tmp_path / "contrasts.csv").unlink()
    (mine := tmp_path / "fibers/f1/native-mine.svg").write_text("mine")
    fit(tmp_path, 1, seed=1, report=False)
    assert [*tmp_path.rglob("*.svg"), *tmp_path.rglob("*.html"), *present(tmp_path)] == [mine]
    assert "kfjax pool" in caplog.text


def test_an_unchanged_fit_keeps_the_study_and_report_makes_it_again(tmp_path):
    kfjax.pool(fit(tmp_path))
    fit(tmp_path)
    assert present(tmp_path) == list(POOLED)
    (tmp_path / "study.html").unlink()
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(tmp_path)])
    assert present(tmp_path) == list(POOLED)
    fit(tmp_path, EI=400)
    assert present(tmp_path) == []


def test_pooling_holds_the_folder_throughout(tmp_path, monkeypatch):
    monkeypatch.setattr("kfjax.pooling.pooled.pool_groups", lambda *_: fit(tmp_path, seed=1))
    with pytest.raises(InputError, match="another kfjax run"):
        kfjax.pool(fit(tmp_path))


@pytest.mark.parametrize("name", ["groups.csv", "answers.csv", "index.html", "results.xlsx"])
def test_a_file_of_the_users_is_left_where_it_is(tmp_path, name, caplog):
    (mine := tmp_path / name).write_text("fiber,group\nf0,mine\n")
    for seed in (0, 1):
        kfjax.pool(fit(tmp_path, seed=seed))
    assert mine.read_text() == "fiber,group\nf0,mine\n"
    assert mine.with_suffix(f".kfjax{mine.suffix}").exists()
    assert "not written by kfjax" in caplog.text


@pytest.mark.parametrize("seed", [0, 1])
def test_a_table_that_the_user_edited_is_kept_under_another_name(tmp_path, seed):
    fit(tmp_path)
    with (tmp_path / "answers.csv").open("a") as table:
        table.write("my note\n")
    fit(tmp_path, seed=seed)
    assert "my note" in (tmp_path / "answers.edited-1.csv").read_text("utf8")
    assert "my note" not in (tmp_path / "answers.csv").read_text("utf8")


def test_the_files_of_an_earlier_release_are_known_by_their_names(tmp_path):
    out = shutil.copytree(Path(__file__).parent / "format2", tmp_path / "out")
    for name in ("study.html", "fibers/rod/rod-shape.svg", "groups.csv", "notes.html"):
        (out / name).write_text("fiber,condition\n")
    fit(out, report=False)
    assert not (out / "study.html").exists() and not list(out.rglob("*.svg"))
    assert (out / "groups.csv").exists() and (out / "notes.html").exists()
    assert set(pd.read_csv(out / "answers.csv")["fiber"]) == {"f0", "f1"}


def test_earlier_results_keep_their_numbers_or_refuse(tmp_path):
    few = fit(tmp_path, report=False)
    before = few.answers
    many = fit(tmp_path, 21, seed=1, report=False)
    pd.testing.assert_series_equal(few[0].answers["estimate"], before["estimate"][:5])
    assert many.answers["estimate"][0] != before["estimate"][0]
    with pytest.raises(InputError, match=r"kfjax\.load"):
        kfjax.pool(few)
    fit(tmp_path, report=False)
    with pytest.raises(InputError, match=r"kfjax\.load"):
        many[0]


def test_a_posterior_with_zeroed_blocks_is_not_reused(tmp_path):
    whole = run(traces(1), tmp_path)[0].posterior()
    content = (path := tmp_path / "fibers/f0/native.nc").read_bytes()
    path.write_bytes(content[:-600] + bytes(512) + content[-88:])
    assert path.read_bytes() != content
    with pytest.raises(InputError, match="checksum"):
        kfjax.load(tmp_path)[0]
    assert run(traces(1), tmp_path)[0].posterior().identical(whole)


def test_a_report_that_fails_costs_no_other(tmp_path, monkeypatch, caplog):
    usual = run_pages.write_fiber_report

    def fragile(fiber, folder):
        return 1 / 0 if fiber.name == "f0" else usual(fiber, folder)

    monkeypatch.setattr(run_pages, "write_fiber_report", fragile)
    fit(tmp_path)
    assert {path.parent.name for path in tmp_path.rglob("*.html")} == {tmp_path.name, "f1"}
    assert "The report of f0" in caplog.text
    with claimed(tmp_path):
        pass  # and the folder is free again

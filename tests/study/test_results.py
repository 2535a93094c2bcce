import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kfjax import InputError, Trace, load
from kfjax.report import write_reports
from tests.study.fakes import arch, fake_fit, run, write_arch

FORMAT_1, FORMAT_2, FORMAT_3 = (Path(__file__).parent / f"format{n}" for n in (1, 2, 3))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    root = tmp_path_factory.mktemp("stored")
    run([write_arch(root / "a.csv")], root / "out", EI=400, EI_relative_uncertainty=0.3)
    return root / "out"


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        (
            "fits",
            "fiber,group,model,method,status,message,rmse_um,seconds,r_hat_max,ess_bulk_min,d",
        ),
        ("parameters", "fiber,model,method,parameter,estimate,lower,upper,unit,"),
        ("curves", "fiber,model,method,x_um,y_um\n"),
    ],
)
def test_fixed_columns_come_first(stored, table, columns):
    assert (stored / f"{table}.csv").read_text("utf8").startswith(columns)


def test_run_json_is_strict_and_identifies_the_input(stored):
    for path in stored.rglob("*.json"):
        json.loads(path.read_text(), parse_constant=pytest.fail)
    info = load(stored).run
    digest = hashlib.sha256((stored.parent / "a.csv").read_bytes()).hexdigest()
    assert (info["format_version"], info["complete"]) == (3, True)
    assert info["inputs"][0]["sha256"] == digest
    assert info["settings"][""]["nuts"]["chains"] == 4


def test_stored_results_equal_those_in_memory(stored):
    memory = run([stored.parent / "a.csv"], EI=400, EI_relative_uncertainty=0.3)
    disk = load(stored)
    for table in ("fits", "parameters", "comparison", "curves", "shapes", "models"):
        pd.testing.assert_frame_equal(getattr(disk, table), getattr(memory, table))
    assert disk["a"].posterior().identical(memory["a"].posterior())
    assert disk["a"].fit().arrows == memory["a"].fit().arrows
    assert disk["a"].settings == memory["a"].settings
    np.testing.assert_array_equal(disk["a"].trace.points_um, arch())


def test_arviz_opens_the_posterior(stored):
    import arviz

    posterior = arviz.from_netcdf(stored / "fibers/a/native.nc").posterior
    assert posterior["F_x"].shape == (4, 1000)


def test_uncertain_ei_widens_its_own_columns_as_lognormals_multiply(stored):
    table = pd.read_csv(stored / "parameters.csv", index_col=["method", "parameter"])
    force = table.loc["nuts", "F_x"]
    assert (force["lower_pN"], force["unit_pN"]) == (pytest.approx(400 * force["lower"]), "pN")
    product = stats.lognorm(np.sqrt(0.1**2 + np.log(1 + 0.3**2)), scale=800)
    interval = [force["lower_with_EI_pN"], force["upper_with_EI_pN"]]
    assert interval == pytest.approx(product.ppf([0.05, 0.95]), rel=0.01)
    assert np.isnan(table.loc[("nuts", "theta_0"), "estimate_pN"])


def test_a_point_fit_one_sd_high_falls_at_the_84th_percentile(stored):
    table = pd.read_csv(stored / "comparison.csv")
    assert table["parameter"].tolist() == ["F_x", "F_x"]  # the others do not vary
    assert table["quantile"].tolist() == pytest.approx([stats.norm.cdf(1)] * 2, abs=0.02)


def test_shapes_are_measured_from_the_pole(tmp_path):
    x = np.linspace(0, 10, 100)
    skewed = np.column_stack([x, x * (10 - x) ** 2 / 100])  # its peak is at x = 10 / 3

    def fitter(trace, *rest):
        return replace(fake_fit(trace, *rest), curve_um=skewed * 2)

    run([Trace("a", skewed[::-1], first="kinetochore")], tmp_path, fitter, methods=["gradient"])
    table = pd.read_csv(tmp_path / "shapes.csv")
    assert table["method"].tolist() == ["trace", "gradient"]
    assert table["peak_x_um"].tolist() == pytest.approx([10 / 3, 20 / 3], abs=0.02)


def test_models_are_ranked_by_their_evidence(tmp_path):
    def fitter(trace, model, *rest):
        evidence = {
            "log_evidence": np.log(3 if model == "needle" else 1),
            "log_evidence_error": 0.1,
        }
        return replace(fake_fit(trace, model, *rest), diagnostics=evidence)

    run([Trace("a", arch())], tmp_path, fitter, methods=["nuts"], models=["native", "needle"])
    table = pd.read_csv(tmp_path / "models.csv", index_col="rank")
    assert table["model"].to_dict() == {1: "needle", 2: "native"}
    assert table["probability"].tolist() == pytest.approx([0.75, 0.25])


def test_odd_names_stay_text_and_stay_inside_the_folder(tmp_path):
    names = ["<script>", "=1+1", "../x", "..", "CON", "nul.txt", "a", "A", "é" * 300, "x\ny", ""]
    out = tmp_path / "out"
    results = run([Trace(name, arch()) for name in names], out, methods=["gradient"])
    assert [fiber.name for fiber in results] == names
    assert list(tmp_path.iterdir()) == [out]
    folders = {path.name.lower() for path in (out / "fibers").iterdir()}
    assert len(folders) == len(names)
    assert not folders & {"con", "nul.txt", "<script>"}
    for table in ("fits", "parameters", "curves", "shapes"):
        cells = set(pd.read_csv(out / f"{table}.csv", keep_default_na=False)["fiber"])
        assert cells == {"'=1+1" if name == "=1+1" else name for name in names}


def test_a_folder_in_format_1_still_opens():
    fiber = load(FORMAT_1)["arch"]
    assert [fit.method for fit in fiber.fits] == ["gradient", "nuts"]
    assert fiber.posterior()["posterior"]["F_x"].shape == (2, 20)
    assert fiber.parameters["estimate_pN"][0] == pytest.approx(800 * np.exp(0.1))


def test_a_folder_in_format_1_gives_every_table_and_page(tmp_path):
    results = load(shutil.copytree(FORMAT_1, tmp_path / "out"))
    for table in ("fits", "parameters", "comparison", "shapes", "curves", "summary"):
        assert set(getattr(results, table)["fiber"]) == {"arch"}
    assert results.models.empty  # its posterior has no evidence
    assert "F_x (pN)" in write_reports(results, results.folder).read_text("utf8")
    page = (results.folder / "fibers/arch/report.html").read_text("utf8")
    assert "a stated tracing error (0.03 µm)" in page
    assert "Force at the pole along the axis" in page
    assert 'download="native-shape.svg"' in page


def test_a_folder_in_format_2_gives_its_answers_and_pages_again(tmp_path):
    results = load(shutil.copytree(FORMAT_2, tmp_path / "out"))
    written = pd.read_csv(FORMAT_2 / "answers.csv")
    columns = ["fiber", "parameter", "estimate", "lower", "upper", "models", "verdict"]
    pd.testing.assert_frame_equal(results.answers[columns], written[columns], check_dtype=False)
    assert list(results["arch"].screened) == ["native", "needle"]
    assert results.fits.groupby("fiber")["measure"].first().tolist() == ["image", "clicks"]
    assert results["rod"].to_arviz()["log_likelihood"].sizes["draw"] == 20
    write_reports(results, results.folder)
    assert "centre line" in (results.folder / "fibers/arch/report.html").read_text("utf8")
    assert "Force at the start" in (results.folder / "fibers/rod/report.html").read_text("utf8")


def test_a_folder_in_format_3_gives_the_answers_that_it_was_written_with(tmp_path):
    results = load(shutil.copytree(FORMAT_3, tmp_path / "out"))
    written = pd.read_csv(FORMAT_3 / "answers.csv")
    columns = ["fiber", "parameter", "estimate", "lower_total", "upper_total_pN", "verdict"]
    pd.testing.assert_frame_equal(results.answers[columns], written[columns], check_dtype=False)
    assert written["lower_total"].notna().any()
    assert (results[0].trace.z_offset_um, results[0].trace.fitted_line is None) == (0.5, False)
    write_reports(results, results.folder)
    assert "What if" in (results.folder / "fibers/arch/report.html").read_text("utf8")


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 99}, "Upgrade kfjax"), ({"fibers": {"arch": "../.."}}, "unsafe")],
)
def test_a_newer_or_unsafe_folder_is_neither_read_nor_overwritten(tmp_path, change, cause):
    out = shutil.copytree(FORMAT_1, tmp_path / "out")
    (out / "run.json").write_text(json.dumps(load(out).run | change))
    with pytest.raises(InputError, match=cause):
        load(out)
    with pytest.raises(InputError, match=cause):
        run([Trace("arch", arch())], out)

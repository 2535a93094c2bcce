"""Where the totals and "what if" are stored and shown, on faked fits."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kfjax
from kfjax.cli.summary import print_summary
from kfjax.inference.averaging import answer_of
from kfjax.inference.result import Shift
from kfjax.report import write_fiber_report
from kfjax.report.words.answer import Overview, basis
from kfjax.report.words.methods_text import methods_paragraph
from tests.inference.fake_totals import with_totals
from tests.study.fakes import fake_fit, run, write_arch

SHIFT = Shift(mean=-1.0, slopes={"tilt": -0.1, "taper": 0.3}, scatter=0.0)


def fit_with_totals(*arguments):
    return with_totals(fake_fit(*arguments), {"F_x": SHIFT})


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("totals")
    run([write_arch(folder / "a.csv")], folder / "out", fit_with_totals, methods=["nuts"], EI=100)
    return kfjax.load(folder / "out")


def test_the_tables_keep_the_shape_and_quote_the_total(stored):
    row = pd.read_csv(stored.folder / "answers.csv").set_index("parameter").loc["F_x"]
    assert row.estimate == pytest.approx(2.0, abs=0.02)
    assert row.estimate_total_pN == pytest.approx(100.0, abs=3.0)
    width = 2 * 1.645 * np.linalg.norm([0.2, 0.1, 0.3])
    assert row.upper_total - row.lower_total == pytest.approx(width, rel=0.05)
    assert row.in_words.startswith(f"about {row.estimate_total_pN:.3g} ({row.lower_total_pN:.3g}")
    assert stored.summary.in_words[0] == row.in_words
    assert Overview.of(stored).rows[0].loads["F_x"].lower == pytest.approx(row.lower_total_pN)
    assert stored[0].answer.sensitivity("F_x").data == SHIFT


def test_what_if_comes_largest_first(stored):
    table = pd.read_csv(stored.folder / "assumptions.csv").query("parameter == 'F_x'")[:2]
    assert list(table.assumption) == ["taper", "tilt"]
    assert list(table.estimate_pN) == pytest.approx([249, 184], abs=2)


def test_the_terminal_and_the_report_lead_with_the_total(stored, capsys):
    print_summary(stored)
    page = write_fiber_report(stored[0], stored.folder).read_text()
    for text in (" ".join(capsys.readouterr().out.split()).lower(), page.lower()):
        assert text.index("total 90% interval") < text.index("shape alone")
        assert "the largest is uneven stiffness" in text
        assert "never been measured" in text
        assert "the prior put m_p at about" in text
    assert "--z-offset" in page
    assert "could not be made" not in page
    assert "a taper of EI (lognormal, up to 2-fold either way)" in methods_paragraph(stored[0])


def test_models_are_averaged_and_one_without_totals_leaves_none(stored):
    fit = stored[0].fits[0]
    even = {"log_evidence": 0.0, "log_evidence_error": 0.1}
    one = replace(fit, diagnostics=even)
    other = with_totals(replace(one, model="needle"), {"F_x": Shift(1.0, {"softening": 0.2}, 0.0)})
    answer = answer_of([one, other])
    assert answer.totals["F_x"].lower < 1 < 3 < answer.totals["F_x"].upper
    assert answer.sensitivity("F_x").data == (
        0,
        {"tilt": -0.05, "taper": 0.15, "softening": 0.1},
        1,
    )
    moves = {c.assumption: c.medians["F_x"] - answer.estimates["F_x"][0] for c in answer.what_ifs}
    assert moves["softening"] == pytest.approx(0.5 * 0.2 * 1.645)
    assert not answer_of([one, replace(other, total_quantiles={})]).totals


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_earlier_results_say_that_they_have_no_total(name, tmp_path):
    results = kfjax.load(
        shutil.copytree(Path(__file__).parents[1] / "study" / name, tmp_path / "r")
    )
    assert results.answers["lower_total"].isna().all()
    assert results.assumptions.empty
    fiber = next(own for own in results if own.answer.fits and own.answer.fits[0].method == "nuts")
    assert "no total interval, as an earlier kfjax" in basis(fiber)

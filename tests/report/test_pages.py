"""What the pages say."""

import html
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import norm

from kfjax.models.filament import PRESETS
from kfjax.report import write_fiber_report, write_index, write_reports
from kfjax.report.pages import fiber_page
from kfjax.report.words.wording import number
from kfjax.results.ownership import own_file
from kfjax.results.units import Rigidity
from tests.report.built import build_fiber, build_fit, build_results, failed_fit


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Give the text of each section of a fiber's page. Figures are left out, for speed."""
    monkeypatch.setattr(fiber_page, "save_picture", lambda *_: None)

    def sections(*fits, **options):
        path = write_fiber_report(build_fiber(list(fits), **options), tmp_path)
        found = re.findall(r'<section id="(.*?)">(.*?)</section>', path.read_text("utf-8"), re.S)
        return {
            name: " ".join(html.unescape(re.sub("<.*?>", " ", body)).split())
            for name, body in found
        }

    return sections


def test_full_report_is_small_ordered_and_saves_its_figures(tmp_path):
    path = write_fiber_report(build_fiber(), tmp_path)
    page = path.read_text("utf-8")
    assert path == tmp_path / "fibers" / "cell" / "report.html"
    assert re.findall('<section id="(.*?)"', page) == [
        *("answer", "picture", "models", "methods", "settings")
    ]
    assert path.stat().st_size < 250_000
    figures = sorted(path.parent.glob("*.svg"))
    assert len(figures) == page.count("<img") == 7
    for figure in figures:
        assert f'download="{figure.name}"' in page
        assert ElementTree.parse(figure).getroot().tag.endswith("svg")

    write_fiber_report(build_fiber([failed_fit()]), tmp_path)
    assert [figure.name for figure in path.parent.glob("*.svg")] == ["needle-shape.svg"]


def test_answer_gives_forces_pole_and_clicks(read):
    page = read(build_fit())
    answer = page["answer"]
    assert "Force of the needle (F_ext) 800 pN 668 to 932" in answer
    assert "−600 pN this end is under tension −699 to −501" in answer
    assert answer.startswith("Verdict: ok. The model fits")
    assert "The first point of the trace, at (15.47, 23.38) µm" in page["picture"]
    assert "6 clicks" in page["picture"]
    assert "The last point of the trace, at (15.47," in read(first="kinetochore")["picture"]


@pytest.mark.parametrize(
    ("lower", "upper", "state"),
    [(0.1, 2, "is under tension"), (-2, -0.1, "is under compression"), (-0.1, 2, "could be under")],
)
def test_an_end_is_under_tension_only_where_the_interval_says_so(read, lower, upper, state):
    fit = build_fit()
    for name in ("T_p", "T_k"):
        fit.estimates[name] = fit.estimates[name]._replace(lower=lower, upper=upper)
    assert read(fit)["answer"].count(f"this end {state}") == 2
    assert "this end" not in read(build_fit(method="gradient"))["answer"]


@pytest.mark.parametrize(("angle", "state"), [(0.3, "compression"), (1.9, "tension")])
def test_an_old_result_tells_tension_also_where_the_fiber_overhangs_its_pole(read, angle, state):
    fit = build_fit()
    for name in ("T_p", "T_k", "F_kx", "F_ky"):
        del fit.estimates[name]
    for name, value in {"F_x": 2.0, "F_y": -1.0, "theta_0": angle}.items():
        draws = fit.posterior["posterior"][name].values
        draws += value - draws.mean()
    assert f"this end is under {state}" in read(fit)["answer"]


def test_without_stiffness_no_force_is_in_piconewtons(read):
    page = read(build_fit(), stiffness=None)
    assert "2.00 1/µm² 1.67 to 2.33" in page["answer"]
    assert "pN" not in page["models"] + page["methods"]


def test_uncertainty_of_stiffness_is_shown_apart(read):
    page = read(build_fit(), stiffness=Rigidity(value=400, relative_uncertainty=0.3))
    ends = re.search(r"800 pN 668 to 932 (\d+) to (\d+)", page["answer"]).groups()
    # Log SDs of 0.1 and 0.294 add to 0.31, and exp(1.645 × 0.31) is 1.665.
    assert list(map(float, ends)) == pytest.approx([800 / 1.665, 800 * 1.665], rel=0.02)
    assert "coefficient of variation 30%" in page["methods"]


def test_what_the_data_left_open_is_said_plainly(read):
    decided = {"F_ext": "lower bound", "F_x": "lower bound", "M_p": "prior"}
    page = read(build_fit(decided=decided), build_fit(method="gradient"))
    answer = page["answer"]
    assert page["models"].count("at least 668") == 2
    assert " 800" not in page["models"]
    assert "at least 668 pN" in answer
    assert "at least 501 pN in size, negative this end is under tension" in answer
    assert "800 pN" not in answer
    assert "100 pN·µm not determined by the trace" in answer
    assert "not determined" not in read(build_fit())["answer"]


@pytest.mark.parametrize(("p_value", "fits"), [(0.0, False), (0.0099, False), (0.01, True)])
def test_a_misfit_is_announced_before_the_forces(read, p_value, fits):
    page = read(build_fit(fit_p_value=p_value))
    before_forces = page["answer"].partition("Force of the needle")[0]
    assert ("model does not fit. Do not publish" in before_forces) != fits
    assert ("leave out --model" in before_forces) != fits
    assert ("The model fits" in page["answer"]) == fits
    assert ("model does not fit" in page["methods"]) != fits


def test_an_unreliable_sampler_is_announced_with_its_message(read):
    answer = read(replace(build_fit(), status="unreliable", message="R-hat is 1.3."))["answer"]
    assert answer.index("unreliable") < answer.index("R-hat is 1.3.") < answer.index("800")
    assert "passed" not in answer


def test_a_best_fit_is_no_answer_where_the_posterior_failed(read):
    page = read(failed_fit(), build_fit(method="gradient"))
    assert page["answer"].startswith("Verdict: failed. There is no answer. The posterior of needle")
    assert page["answer"].count("No equilibrium was found.") == 1
    assert "720" in page["models"]
    assert "720" not in page["answer"]
    assert "methods" not in page


def test_a_best_fit_on_a_bound_is_no_measurement(read):
    page = read(build_fit(method="gradient", decided={"F_ext": "on bound"}))
    assert "720 pN at the limit of the allowed range" in page["answer"]
    assert "90%" not in page["answer"] + page["methods"]


@pytest.mark.parametrize("model", PRESETS)
@pytest.mark.parametrize("methods", [["walkers"], ["nuts"], ["gradient", "shooting", "nuts"]])
def test_any_model_with_any_methods(read, model, methods):
    page = read(*(build_fit(model, method, sampled=False) for method in methods))
    marks = {"walkers": "differential-evolution", "shooting": "stretch move", "nuts": "NUTS"}
    for method, words in (marks | {"gradient": "gradient"}).items():
        assert (words in page["methods"]) == (method in methods)
    assert ("No uncertainty was computed" in page["answer"]) != ("nuts" in methods)
    assert not re.search(r"\b(nan|None)\b", " ".join(page.values()))


def test_methods_paragraph_follows_the_settings(read):
    usual = read(build_fit())["methods"]
    assert "6 clicked points" in usual
    assert "Matérn" not in usual
    assert "24 of the 30 clicked" in read(build_fit(clicks=30, stations=24))["methods"]
    methods = read(
        build_fit(clicks=0, draws=6000, decided={"M_p": "fixed"}),
        fix={"M_p": 0.25},
        priors={"F_ext": {"family": "lognormal", "center": 3, "scale": 0.5}},
        noise={"model": "correlated", "tracing_error_um": 0.07, "correlation_length_um": 2},
        nuts={"chains": 3},
    )["methods"]
    for words in (
        *("Matérn-3/2, correlation length 2 µm", "tracing error (0.07 µm)", "M_p = 0.25 1/µm"),
        *("F_ext: lognormal with median 3 and log SD 0.5", "3 chains, 6000 draws", "400 pN·µm²"),
    ):
        assert words in methods


def test_the_best_supported_model_leads(read):
    page = read(
        failed_fit("needle-moment"),
        build_fit("needle", log_evidence=1.0),
        build_fit("needle-crosslink", log_evidence=9.0),
    )
    order = re.findall(r"Model (needle\S*):", page["models"])
    assert order == ["needle-crosslink", "needle", "needle-moment"]
    assert re.search(r"needle ok 0% 1\.0 −8\.0 ± 0\.07: clearly worse", page["models"])
    assert "needle-crosslink and needle were compared by marginal likelihood" in page["methods"]


def test_the_answer_is_the_average_of_the_models_that_fit(read):
    page = read(
        build_fit("native", log_evidence=20.0, fit_p_value=0.0),
        build_fit("needle", scale=3.0, log_evidence=0.0),
        build_fit("needle-crosslink", log_evidence=np.log(3)),
    )
    assert "averages the models needle-crosslink (75%) and needle (25%)" in page["answer"]
    found = re.search(r"\(F_ext\) (\d+) pN (\d+) to (\d+)", page["answer"]).groups()
    # The median and the lower end lie within the first normal, and the upper end in the second.
    expected = norm.ppf([0.5 / 0.75, 0.05 / 0.75, 0.8], [800, 800, 2400], [80, 80, 240])
    assert list(map(float, found)) == pytest.approx(expected, rel=0.015)
    assert "native model does not fit 0%" in page["models"]
    assert "no anchorage" not in page["answer"]


def test_the_answer_says_when_no_model_fits(read):
    fits = [build_fit(model, fit_p_value=0.0) for model in ("needle", "needle-crosslink")]
    assert "No model that was tried can explain" in read(*fits)["answer"]


def test_needle_alone_is_told_of_anchorage_even_where_it_fits(read):
    answer = read(build_fit())["answer"]
    assert answer.index("Verdict: ok") < answer.index("also tries anchorage") < answer.index("800")


def test_only_the_leading_model_gets_every_figure(tmp_path):
    fits = [build_fit(log_evidence=1.0), build_fit("native", sampled=False, log_evidence=9.0)]
    folder = tmp_path / "fibers/cell"
    with own_file(folder / "needle-pairs.svg") as earlier:
        earlier.write_text("of an earlier run")
    write_fiber_report(build_fiber(fits), tmp_path)
    assert [path.name for path in folder.glob("needle-*.svg")] == ["needle-shape.svg"]
    assert (folder / "native-pairs.svg").exists()


def test_index_lists_unreadable_files_and_unfinished_fibers(tmp_path):
    unreadable = {"fiber": "torn", "group": "", "models": ["needle"], "message": "No X column."}
    results = build_results([build_fiber([], "waiting")], unreadable=[unreadable])
    shares = []
    page = write_reports(results, tmp_path, shares.append).read_text("utf-8")
    assert shares == [0.5, 1.0]
    assert "torn<small>No X column.</small>" in page
    assert "1 of 2 not fitted yet" in page
    assert "No fit of this" in (tmp_path / "fibers/waiting/report.html").read_text("utf-8")


def test_index_of_no_fibers(tmp_path):
    assert "0 fibers" in write_index(build_results([]), tmp_path).read_text("utf-8")


def test_reports_import_neither_jax_nor_pyplot():
    code = "import sys, kfjax.report._public; print({'jax', 'matplotlib.pyplot'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_words_of_an_answer_need_no_matplotlib():
    code = "import sys, kfjax.report.words.advice; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234.5, "1230"), (-0.012345, "−0.0123"), (9.999, "10.0"), (-0.0, "0"), (3e-9, "3×10⁻⁹")],
)
def test_numbers_keep_three_digits(value, text):
    assert number(value) == text

"""The answer's words, over every verdict, kind of bound and setting of EI."""

import re
from dataclasses import replace

import numpy as np
import pytest

from kfjax.cli.summary import print_summary
from kfjax.report import write_fiber_report
from kfjax.report.notebook import fiber_html
from kfjax.report.pages import fiber_page
from kfjax.report.words.answer import statements
from kfjax.results.units import Rigidity
from tests.report.built import build_fiber, build_fit, build_results, failed_fit

STIFFNESSES = [None, Rigidity(value=400), Rigidity(value=400, relative_uncertainty=0.3)]
FAULTS = {
    "ok": {},
    "unreliable": {"status": "unreliable", "message": "R-hat is 1.3."},
    "model does not fit": {"diagnostics": build_fit(fit_p_value=0.0).diagnostics},
}


def fiber_with(decided_by, stiffness, kind=float, **fault):
    """F_ext is 2 ± 0.2 and F_x is −1.5 ± 0.15, over EI."""
    fit = build_fit(decided=dict.fromkeys(("F_ext", "F_x"), decided_by))
    for name, own in fit.estimates.items():
        numbers = {field: kind(getattr(own, field)) for field in ("estimate", "lower", "upper")}
        fit.estimates[name] = own._replace(**numbers)
    return build_fiber([replace(fit, **fault)], stiffness=stiffness)


@pytest.fixture
def everywhere(tmp_path, monkeypatch, capsys):
    """Give what a fiber's page, a notebook and the terminal say. Figures are left out."""
    monkeypatch.setattr(fiber_page, "save_picture", lambda *_: None)
    monkeypatch.setattr(fiber_page, "draw", lambda *_: "")

    def texts(fiber):
        page = write_fiber_report(fiber, tmp_path).read_text("utf-8").partition("<body")[2]
        print_summary(build_results([fiber]))
        return page, fiber_html(fiber), capsys.readouterr().out

    return texts


@pytest.mark.parametrize("stiffness", STIFFNESSES, ids=["no EI", "exact", "uncertain"])
@pytest.mark.parametrize("decided_by", ["data", "data and prior", "prior", "lower bound"])
@pytest.mark.parametrize("verdict", FAULTS)
def test_every_front_end_gives_the_verdict_and_the_value(
    everywhere, verdict, decided_by, stiffness
):
    fiber = fiber_with(decided_by, stiffness, np.float64, **FAULTS[verdict])
    values = ["800 pN", "600 pN"] if stiffness else ["2.00 1/µm²", "1.50 1/µm²"]
    if decided_by == "lower bound":
        sizes = ["668 pN", "501 pN"] if stiffness else ["1.67 1/µm²", "1.25 1/µm²"]
        values = [f"at least {sizes[0]}", f"at least {sizes[1]} in size, negative"]
    for text in everywhere(fiber):
        assert f"Verdict: {verdict}." in text
        assert all(value in text for value in values)
        assert ("Do not publish" in text) == (verdict != "ok")
        assert ("do not quote it" in text) == (decided_by == "prior")
        assert ("no upper limit" in text) == (decided_by == "lower bound")
        assert not re.search(r"\b(nan|None|np\.)", text)


@pytest.mark.parametrize("stiffness", STIFFNESSES, ids=["no EI", "exact", "uncertain"])
def test_a_failed_fiber_is_given_no_value(everywhere, stiffness):
    for text in everywhere(build_fiber([failed_fit()], stiffness=stiffness)):
        assert "Verdict: failed." in text
        assert "No equilibrium was found." in " ".join(text.split())
        assert "pN" not in text.partition('id="settings"')[0]


@pytest.mark.parametrize("verdict", FAULTS)
def test_a_failed_choice_of_model_is_told_under_any_verdict(everywhere, verdict):
    fiber = replace(fiber_with("data", None, **FAULTS[verdict]), fault="The choice failed.")
    for text in everywhere(fiber):
        assert "Verdict: ok" not in text
        assert "The choice failed." in " ".join(text.split())


@pytest.mark.parametrize("kind", [float, np.float64, np.float32])
def test_an_uncertain_stiffness_lowers_a_bound_of_either_sign(kind):
    fiber = fiber_with("lower bound", STIFFNESSES[2], kind)
    lines = {line.name: line.with_stiffness for line in statements(fiber)}
    positive = re.fullmatch(r"at least (\d+)", lines["F_ext"])[1]
    negative = re.fullmatch(r"at least (\d+) in size, negative", lines["F_x"])[1]
    # Log SDs of 0.1 and 0.294 add to 0.31, and exp(1.645 × 0.31) is 1.665.
    assert [int(positive), int(negative)] == pytest.approx([800 / 1.665, 600 / 1.665], rel=0.02)
    words = fiber.answers.set_index("parameter")["in_words"]
    assert words["F_ext"] == "at least 668 pN"
    assert words["F_x"] == "at least 501 pN in size, and negative"


def test_a_bound_whose_interval_holds_zero_is_given_as_an_interval():
    fiber = fiber_with("lower bound", STIFFNESSES[1])
    estimates = fiber.fits[0].estimates
    estimates["F_x"] = estimates["F_x"]._replace(upper=np.float64(0.5))
    (line,) = [line for line in statements(fiber) if line.name == "F_x"]
    assert (line.value, line.interval) == ("−600 pN", "−699 to 200")


@pytest.mark.parametrize("stiffness", STIFFNESSES[1:], ids=["exact", "uncertain"])
def test_a_force_that_may_be_zero_is_given_by_its_upper_end_alone(everywhere, stiffness):
    fiber = build_fiber([build_fit(decided={"F_ext": "upper bound"})], stiffness=stiffness)
    for text in everywhere(fiber):
        assert "at most 932 pN" in text
        assert "too weak to tell from zero" in " ".join(text.split())
    assert fiber.answers.set_index("parameter")["in_words"]["F_ext"] == "at most 932 pN"

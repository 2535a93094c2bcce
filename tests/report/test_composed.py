"""Plots and pages of composed filaments, from a rod whose sag is 1/500 of its length."""

import re
from dataclasses import replace

import numpy as np
import pytest

from kfjax import Filament, Trace, report
from kfjax.inference.result import Arrow, Estimate, Fit
from kfjax.inference.settings import FitSettings
from kfjax.loads import Force
from kfjax.results.results import FiberResult
from kfjax.results.units import Rigidity
from tests.report.built import build_fiber, build_results

SETTINGS = FitSettings(filaments={"rod": Filament("clamped", "clamped", [Force("dead_weight")])})
NEWTON = 1e-14  # over an EI of 100 N·m², in µm⁻²


def build_rod(chord=5e5, sag=1e3, waves=1):
    along = np.linspace(0, 1, 21)
    points = np.column_stack(
        [chord * along, sag * np.sin(waves * np.pi * along) * (2 - along) / 1.5]
    )
    values = {"F_dead_weight": -40 * NEWTON, "s_dead_weight": chord / 2, "M_p": 3e6 * NEWTON}
    estimates = {
        name: Estimate(values.get(name, 0.0), np.nan, np.nan, parameter.unit)
        for name, parameter in SETTINGS.model_named("rod").parameters.items()
    }
    arrows = (
        Arrow("start", *points[0], 0.0, 20 * NEWTON),
        Arrow("dead_weight", *points[10], 30 * NEWTON, -40 * NEWTON),
    )
    fit = Fit("a", "rod", "gradient", "ok", "", 1.0, 1.0, estimates, points, 0 * along, arrows)
    return FiberResult(
        "a", "", "a", Trace("a", points), [fit], {"rod": SETTINGS}, 0, EI=Rigidity(value=1e26)
    )


def text_of(path):
    return " ".join(re.sub("<.*?>", " ", path.read_text("utf-8"), flags=re.S).split())


def test_a_rods_pages_use_its_own_words_and_units(tmp_path):
    index = text_of(report.write_reports(build_results([build_rod()]), tmp_path))
    page = text_of(tmp_path / "fibers/a/report.html")
    for words in ("(F_dead_weight) −40.0 N", "250 mm", "3000 N·mm", "−4×10⁻¹³ /µm²"):
        assert words in page
    assert "stretched 100 times" in page
    assert "F_dead_weight (N)" in index
    figures = "".join(path.read_text("utf-8") for path in tmp_path.rglob("*.svg"))
    assert ">dead_weight<" in figures
    assert not re.search("pole|kinetochore|k-fiber", index + page + figures)


def test_a_stretched_picture_keeps_the_directions_of_forces():
    (axes,) = report.plot_shape(build_rod()).axes
    (key,) = axes.artists
    assert (axes.get_aspect(), axes.get_ylabel()) == (100, "y (mm), stretched 100 times")
    assert key.Q.U[1] / (100 * key.Q.V[1]) == pytest.approx(30 / -40)
    assert key.text.get_text() == "scale: 20 N"
    assert pytest.approx(20 / 30) == key.U / key.Q.U[1]


def test_the_ends_of_an_s_are_named_clear_of_it():
    (axes,) = report.plot_shape(build_rod(chord=12.0, sag=1.0, waves=2)).axes
    sides = {text.get_text(): np.sign(text.xyann[1]) for text in axes.texts}
    assert (sides["start"], sides["end"]) == (-1, 1)
    assert (axes.get_aspect(), axes.get_xlabel()) == (1, "x, from start to end (µm)")


def test_a_run_of_a_rod_and_a_k_fiber_keeps_one_unit(tmp_path):
    results = build_results([build_rod(), replace(build_fiber(), fits=build_fiber().fits[:1])])
    index = text_of(report.write_index(results, tmp_path))
    assert "F_dead_weight (pN)" in index
    assert "−4×10¹³" in index

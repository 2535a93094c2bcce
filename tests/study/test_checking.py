"""A doubt's way from the trace to the verdict, and the user's way past it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

import kfjax
from kfjax.cli.commands import app
from kfjax.imaging.measuring import ImagePlane
from kfjax.imaging.rendering import render
from kfjax.inference.fit_fiber import FiberFits, fit_fiber
from kfjax.inference.jobs import FitRequest
from kfjax.inference.result import Selection
from kfjax.inference.settings import FitSettings
from kfjax.pooling.members import chosen_fibers
from kfjax.report.words.advice import notes_on
from kfjax.results.fiber import TracedFiber
from kfjax.results.records import FiberFolder, read_checks
from kfjax.study import checking
from kfjax.study.batch import run_plan
from kfjax.study.plan import plan_from_arguments
from tests.study.fakes import arch, fake_fit, run

X = np.linspace(0.0, 8.0, 10)
WAVE = kfjax.Trace("wave", np.column_stack([X, 0.7 * np.sin(np.pi * X / 4.0)]))
BACKWARD = kfjax.Trace("backward", arch(count=10) + 3.0, first="kinetochore")
PIXELS = render(arch(count=200) + 3.0, 0.105, np.random.default_rng(0))


def test_a_doubt_is_stored_and_confirming_it_fits_nothing_again(tmp_path):
    results = run([WAVE], tmp_path)
    fiber = kfjax.load(tmp_path)["wave"]
    assert set(results.answers["verdict"]) == set(results.parameters["verdict"])
    assert fiber.answer.verdict == "check the trace"
    assert fiber.trace.doubts[0].text in notes_on(fiber)[0].text
    assert chosen_fibers(results)[1] == [("wave", "", "its trace is to be checked (S-shape)")]

    results = run([WAVE], tmp_path, fitter=None, confirm=["w*"])
    row = results.answers.iloc[0]
    assert (row["verdict"], row["doubts"], row["confirmed"]) == ("ok", "S-shape", True)
    assert "confirmed" in notes_on(kfjax.load(tmp_path)["wave"])[1].title


def test_the_image_is_checked_where_the_clicks_are_fitted():
    request, plane = FitRequest({"native": FitSettings()}), ImagePlane(PIXELS[None], 0.105)
    alone = fit_fiber(BACKWARD, request, plane, fitter=fake_fit, measure=False).trace
    (planned,) = plan_from_arguments([BACKWARD], {"image": PIXELS, "pixel_size": 0.105}).fibers
    assert alone.centre_line is None and alone.doubts == planned.trace.doubts
    assert [doubt.cause for doubt in alone.doubts] == ["wrong end"]


@pytest.mark.parametrize(
    ("choice", "chosen", "doubts"),
    [("auto", "needle", 1), ("auto", "native", 0), ("pulled", "needle", 0)],
)
def test_a_needle_that_auto_infers_from_a_kink_is_doubted(choice, chosen, doubts):
    kink = kfjax.Trace("kink", np.column_stack([X, 0.25 * np.minimum(X, 8.0 - X)]))
    so_far = FiberFits.of(kink, FitRequest({choice: FitSettings()}), {})
    so_far = replace(so_far, selection=Selection(choice, (chosen,)))
    assert len(so_far.judged_trace.doubts) == doubts


def test_inspect_shows_doubts_and_a_sheet_confirms_one_fiber(tmp_path):
    for name in "ab":
        np.savetxt(tmp_path / f"{name}.csv", WAVE.points_um, delimiter=",")
    (sheet := tmp_path / "sheet.csv").write_text("file,confirm\na.csv,yes\nb.csv,\n")
    command = ["inspect", "--sheet", str(sheet), "--pixel-size", "1"]
    said = CliRunner().invoke(app, command).stdout
    assert "Check the trace of b." in said and "Check the trace of a." not in said
    listed = json.loads(CliRunner().invoke(app, [*command, "--json", "--confirm", "b"]).stdout)
    assert [(own["doubts"][0]["cause"], own["confirmed"]) for own in listed] == [
        ("S-shape", True)
    ] * 2


def test_a_rerun_checks_only_the_traces_whose_points_image_or_options_changed(
    tmp_path, monkeypatch
):
    seen, usual = [], checking.checked

    def watched(trace, *rest, **more):
        seen.append(trace.name)
        return usual(trace, *rest, **more)

    def rerun(*traces, **options):
        seen.clear()
        options |= {"image": str(tmp_path / "a.tif"), "pixel_size": 0.105, "models": ["native"]}
        plan = plan_from_arguments(traces, options | {"out": tmp_path / "out"})
        results = run_plan(plan, tmp_path / "out", fake_fit, workers=1)
        return [doubt.cause for doubt in results["backward"].trace.doubts]

    monkeypatch.setattr(checking, "checked", watched)
    tifffile.imwrite(tmp_path / "a.tif", PIXELS)
    other = kfjax.Trace("other", BACKWARD.points_um)
    assert rerun(BACKWARD, other) == ["wrong end"] and seen == ["backward", "other"]
    (crop := tmp_path / "out/fibers/backward/image.npz").unlink()
    assert rerun(BACKWARD, other) == ["wrong end"] and not seen and crop.exists()
    rerun(BACKWARD, replace(other, points_um=other.points_um + 0.01))
    assert seen == ["other"]
    rerun(BACKWARD, channel=1)
    assert seen == ["backward"]
    before = crop.read_bytes()
    tifffile.imwrite(tmp_path / "a.tif", np.full_like(PIXELS, 100))
    assert "wrong end" not in rerun(BACKWARD, channel=1) and crop.read_bytes() != before


def test_a_doubt_from_the_choice_of_model_goes_with_that_choice(tmp_path):
    kink = kfjax.Trace("kink", np.column_stack([X, 0.25 * np.minimum(X, 8.0 - X)]))
    folder = FiberFolder(tmp_path, TracedFiber("kink", "", "kink", kink, check_fingerprint="x"))
    so_far = FiberFits.of(kink, FitRequest({"auto": FitSettings()}), {})
    pulled, native = (
        replace(so_far, selection=Selection("auto", (name,), {name: 1.0}))
        for name in ("needle", "native")
    )
    folder.save(pulled)
    stored = read_checks(tmp_path, "x")
    assert (stored.doubts, len(stored.later_doubts)) == ((), 1)
    assert not folder.changes(pulled)
    assert json.loads(folder.changes(native)[tmp_path / "fiber.json"])["trace"]["doubts"] == []

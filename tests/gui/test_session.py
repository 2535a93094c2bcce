"""The window's state and work, with no Qt, and with a stand-in for the fits."""

import shutil
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kfjax
from kfjax.gui import text, work
from kfjax.gui.pictures import Foreign, sample_picture
from kfjax.gui.session import Session
from kfjax.imaging.sample_movie import sample_movie
from kfjax.inference.fit_fiber import FiberFits
from kfjax.io.images.tiff import write_calibrated
from kfjax.study.plan import plan_from_arguments
from kfjax.traces.polyline import signed_distances
from kfjax.traces.trace import Plane
from tests.study.fakes import fake_fit, run, write_arch

MOVIE = sample_movie()
CLICKS, FIRST = MOVIE.trace.clicks_um / MOVIE.pixel_um, Plane(frame=1)


def settled(session):
    while session.jobs.running:
        time.sleep(0.005)
        session.poll()
    assert not [message for message in session.messages if "Unexpected" in message]
    return session


@pytest.fixture
def new_session(monkeypatch):
    monkeypatch.setattr(work, "fit_with_jax", fake_fit)
    monkeypatch.setattr(work, "preview_fit", lambda t, request, _: FiberFits.of(t, request, {}))
    monkeypatch.setattr(work, "report", lambda results, job: results.folder / "index.html")
    made = []

    def make(*files):
        made.append(session := Session())
        session.defaults["models"] = "native"
        if files:
            session.open(files)
        return settled(session)

    yield make
    for session in made:
        session.close()


@pytest.fixture
def traced(new_session):
    session = new_session()
    session.show(sample_picture())
    session.draw(CLICKS, FIRST)
    return settled(session)


def is_fitted(session):
    outcome = session.outcome(session.fiber)
    return bool(outcome and outcome.is_fitted)


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s.flip(),
        lambda s: s.set("pixel_size", "0.11"),
        lambda s: s.set("EI", "300"),
        lambda s: s.set("measure", ""),
        lambda s: s.move(s.chosen, CLICKS + 0.1, FIRST),
    ],
)
def test_an_answer_goes_at_once_with_what_it_rests_on(traced, change):
    traced.fit()
    settled(traced).set("group", "control")
    assert is_fitted(traced)
    change(traced)
    assert traced.outcome(traced.fiber) is None
    assert not is_fitted(settled(traced))


def test_a_fit_of_an_earlier_trace_is_never_shown_and_can_be_cancelled(traced, monkeypatch):
    has_started = threading.Event()

    def endless(*arguments):
        has_started.set()
        while True:
            arguments[-1](0.5)
            time.sleep(0.005)

    monkeypatch.setattr(work, "fit_with_jax", endless)
    for stop in (lambda: traced.jobs.cancel("fit"), traced.flip):
        traced.fit()
        assert has_started.wait(60)
        stop()
        assert not is_fitted(settled(traced))
        has_started.clear()


def test_what_is_saved_reads_as_drawn_and_opens_again_when_moved(traced, new_session, tmp_path):
    traced.set("group", "=control")
    traced.save(tmp_path / "study")
    assert is_fitted(settled(traced)) and not traced.is_unsaved
    moved = Path(shutil.move(tmp_path / "study", tmp_path / "moved"))
    shutil.rmtree(Path(traced.fiber.image[0]).parent)
    (fiber,) = plan_from_arguments((), {"sheet": moved / "sheet.csv"}).fibers
    assert fiber.trace.clicks_um == pytest.approx(MOVIE.trace.clicks_um, abs=1e-5)
    assert (fiber.group, fiber.trace.plane.frame) == ("=control", 1)
    for dropped in (moved, moved / "sheet.csv", moved / "results"):
        again = new_session(dropped)
        assert again.fiber.lines[FIRST] == pytest.approx(CLICKS, abs=1e-4)
        assert is_fitted(again) and not again.is_unsaved and again.home == moved
    sheet = pd.read_csv(moved / "sheet.csv")
    sheet.assign(pixel_size=0.11).to_csv(moved / "sheet.csv", index=False)
    assert not is_fitted(new_session(moved))


def test_save_spares_another_study(traced, tmp_path):
    (tmp_path / "sheet.csv").write_text("mine")
    traced.save(tmp_path)
    assert "already holds" in traced.messages[0] and traced.is_unsaved
    assert (tmp_path / "sheet.csv").read_text() == "mine"


def test_traces_outlive_a_window_but_are_not_taken_from_a_living_one(traced, new_session):
    assert not new_session().fibers
    traced.close()
    after = new_session()
    assert after.fiber.lines[FIRST] == pytest.approx(CLICKS, abs=1e-4)
    assert after.is_unsaved and "restored" in after.messages[0]


@pytest.mark.parametrize("name", ["bad.tif", "bad.csv", "bad.zip", "bad.xlsx", "missing.roi"])
def test_a_bad_file_gives_a_message_and_costs_nothing(traced, tmp_path, name):
    if "bad" in name:
        (tmp_path / name).write_bytes(b"\x00\x01 nothing of use")
    before = dict(traced.fibers)
    traced.open([tmp_path / name])
    assert name in settled(traced).messages[0]
    assert traced.fibers == before


def test_an_impossible_trace_gives_a_message_and_stays(traced):
    traced.draw(CLICKS[[0, 5, 1, 6, 2, 7]], FIRST)
    (message,) = settled(traced).messages
    assert message.startswith("sample_fiber2: the points jump back and forth")
    traced.fit()
    assert [bool(settled(traced).outcome(own)) for own in traced.on_screen] == [True, False]


def test_a_trace_without_a_scale_waits_for_one(new_session, tmp_path):
    write_calibrated(tmp_path / "cell.tif", MOVIE.pixels[0, 0], 1.0)
    np.savetxt(tmp_path / "k.csv", CLICKS, delimiter=",", header="X,Y", comments="")
    session = new_session(tmp_path / "k.csv", tmp_path / "cell.tif")
    assert "with “Pixel”, or" in text.safe(session.messages[0])
    session.set("pixel_size", "0.105")
    assert not settled(session).messages
    assert session.shown(session.fiber, 0).line[0] == pytest.approx(CLICKS[0], abs=1.5)


def test_a_colleagues_sheet_keeps_its_files_columns_and_excluded_rows(new_session, tmp_path):
    write_arch(tmp_path / "a.csv")
    rows = "File;Pixel size;Dose;Exclude;Model\na.csv;1,1;2,5;no;native\ngone.csv;;;torn;\n"
    (tmp_path / "theirs.csv").write_text(rows)
    session = new_session(tmp_path / "theirs.csv")
    session.save(tmp_path / "mine")
    assert is_fitted(settled(session))
    saved = pd.read_csv(tmp_path / "mine" / "sheet.csv", dtype=str, keep_default_na=False)
    assert saved[["file", "pixel_size", "Dose", "exclude"]].to_numpy().tolist() == [
        ["../a.csv", "1.1", "2.5", ""],
        ["../gone.csv", "", "", "torn"],
    ]


def test_a_results_folder_opens_without_its_files(new_session, tmp_path):
    write_arch(tmp_path / "a.csv")
    run([tmp_path / "a.csv"], tmp_path / "out")
    (tmp_path / "a.csv").unlink()
    assert is_fitted(new_session(tmp_path / "out"))


def test_a_correction_holds_in_its_frame_and_keeps_the_pole(traced):
    traced.move(traced.chosen, CLICKS[::-1], FIRST)
    traced.flip()
    traced.follow()
    assert len(settled(traced).outcome(traced.fiber).track.frames) == 10
    handles = traced.handles(traced.fiber, 5) + np.array([0.0, 0.2])
    traced.move(traced.chosen, handles, Plane(frame=5))
    frames = [own.fiber.trace for own in settled(traced).outcome(traced.fiber).track.frames]
    assert [own.plane.frame for own in frames if own.following.is_traced] == [1, 5]
    assert frames[4].clicks_um == pytest.approx(handles[::-1] * MOVIE.pixel_um, abs=1e-4)
    assert not traced.messages
    traced.remove(traced.chosen, frame=5)
    assert list(settled(traced).fiber.lines) == [FIRST] and is_fitted(traced)


def test_an_array_is_saved_as_an_image_that_the_terminal_reads(traced, tmp_path):
    layer = Foreign("a/b", MOVIE.pixels[:, 0], "TYX", "", (0.105, 0.21), 2.0)
    traced.adopt(layer, traced.show)
    settled(traced).draw(CLICKS, Plane(frame=2))
    traced.save(tmp_path / "study", with_results=False)
    (_, trace) = (
        own.trace for own in plan_from_arguments((), {"sheet": tmp_path / "study/sheet.csv"}).fibers
    )
    assert trace.clicks_um == pytest.approx(CLICKS * [0.105, 0.21], abs=1e-4)
    assert Path(trace.image.path).is_relative_to(tmp_path / "study")
    assert np.array_equal(traced.picture.pixels(0, (3,)), MOVIE.pixels[3, 0])


def test_a_layer_that_is_one_channel_of_a_file_is_read_from_that_file(traced):
    path = traced.image[0]
    traced.pictures.clear()
    traced.adopt(Foreign("red", MOVIE.pixels[:, 1], "TYX", path, None, None), traced.show)
    assert settled(traced).image[0] == path and traced.picture.cells == {"channel": "2"}


def test_a_refused_line_outlives_a_crash(traced, new_session):
    traced.draw(tangle := CLICKS[[0, 5, 1, 6, 2, 7]], FIRST)
    settled(traced).close()
    after = new_session()
    assert after.fibers["sample_fiber2"].lines[FIRST] == pytest.approx(tangle, abs=1e-4)
    assert "file" not in after.fibers["sample_fiber2"].cells


def test_no_message_names_a_folder_of_the_windows_own(traced, tmp_path):
    traced.compare()
    assert "results" not in settled(traced).messages[0]
    traced.adopt(Foreign("plain", MOVIE.pixels[0, 0], "YX", "", None, None), traced.show)
    settled(traced).draw(CLICKS, Plane())
    assert "and plain.tif has no calibration" in settled(traced).messages[0]


def test_the_preview_snaps_to_nearly_the_line_that_is_fitted(traced):
    traced.move(traced.chosen, CLICKS + np.array([0.0, 1.0]), FIRST)
    rough = settled(traced).shown(traced.fiber, 1).line
    traced.fit()
    fitted = settled(traced).shown(traced.fiber, 1).line
    assert np.abs(signed_distances(rough, fitted)).mean() < 0.1
    assert np.abs(signed_distances(traced.fiber.lines[FIRST], fitted)).mean() > 0.5


def test_a_flag_is_named_as_the_window_knows_it():
    said = text.safe("Fit with --measure clicks, or give --z-offset or --ei.")
    assert said == "Fit with “Snap” off, or give the sheet&#x27;s column “z_offset” or “EI”."


def test_users_text_stays_text():
    assert "<img" not in text.paragraphs(["<img src=x>"]) + text.table([["<img>"] * 3] * 2)


def test_the_command_says_how_to_get_napari(monkeypatch):
    from kfjax.cli import gui

    monkeypatch.setattr(gui, "find_spec", lambda name: None)
    with pytest.raises(kfjax.InputError, match=r"run\.py gui"):
        gui.gui()

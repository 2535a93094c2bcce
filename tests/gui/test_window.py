"""The real viewer, driven by mouse and keyboard. KFJAX_SCREENSHOTS names a folder for pictures."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kfjax.cli import main
from kfjax.imaging.sample_movie import SAMPLE_FORCES, sample_movie
from kfjax.io.images.tiff import write_calibrated

pytestmark = pytest.mark.slow
MOVIE = sample_movie()
CLICKS = MOVIE.trace.clicks_um / MOVIE.pixel_um


@pytest.fixture
def user(monkeypatch, tmp_path):
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("there is no display; run the tests under xvfb-run")
    monkeypatch.setenv("NAPARI_CONFIG", str(tmp_path / "settings.yaml"))
    pytest.importorskip("napari", reason="napari is not installed; it is in kfjax[napari]")
    from tests.gui.driving import User

    faults = []  # Qt would only print them
    monkeypatch.setattr(sys, "excepthook", lambda *error: faults.append(error[1]))
    user = User()
    user.session.jobs.cancel("compile")  # each test compiles what it needs
    yield user
    user.leave()
    for fault in faults:
        raise fault


def look(user, name):
    assert "Unexpected" not in user.text
    assert (user.window.width(), user.window.height()) == (1366, 768)
    for theme in ("light", "dark") if (folder := os.environ.get("KFJAX_SCREENSHOTS")) else ():
        user.viewer.theme = theme
        user.photograph(Path(folder, f"{name}-{theme}.png"))


def answer_dialogs(monkeypatch, kind, name, answer):
    from qtpy import QtWidgets

    monkeypatch.setattr(getattr(QtWidgets, kind), name, lambda *_: answer)


def test_the_six_steps(user, tmp_path, monkeypatch):
    session, viewer, controls = user.session, user.viewer, user.panel.controls
    marks, forces = (
        lambda name=name: viewer.layers[f"kfjax {name}"] for name in ("marks", "forces")
    )
    pixels = MOVIE.pixels[[0, 1, 2, 3, 4]]
    write_calibrated(tmp_path / "pull.tif", pixels, MOVIE.pixel_um, MOVIE.interval_s)
    user.panel.take_all_drops()
    user.drop(tmp_path / "pull.tif", on=viewer.window._qt_viewer)
    user.settle()
    assert [controls[key].value() for key in ("pixel_size", "frame_interval")] == [0.105, 5.0]
    user.type("needle_channel", "2")
    user.type("EI", "400")
    look(user, "1-image")

    user.trace(CLICKS[::-1] + np.array([0.0, 0.8]))  # from the wrong end, and beside the fiber
    user.settle()
    shown = session.shown(session.fiber, 1)
    assert "Preview" in user.text and len(forces().data) == 2
    middle = np.interp(CLICKS[3, 0], *shown.line[::-1].T)
    assert middle == pytest.approx(CLICKS[3, 1], abs=0.45)
    assert marks().data[0][::-1] == pytest.approx(CLICKS[-1], abs=2)
    assert "pole" in " ".join(marks().features["text"][1:])
    look(user, "2-trace")
    before = forces().data.copy()
    user.press("Flip")
    assert not np.array_equal(forces().data, before)
    user.settle()
    assert marks().data[:, ::-1] == pytest.approx(CLICKS[:1], abs=2)

    user.press("Fit")
    user.settle()
    assert "Verdict: ok" in user.text and "90% interval" in user.text
    assert "polygon" in viewer.layers["kfjax fit"].shape_type
    look(user, "3-fit")

    user.press("Follow")
    user.settle()
    plot = user.panel.plot
    for frame, truth in zip(plot.track.frames[2:], SAMPLE_FORCES[2:5], strict=True):
        assert frame.estimates["F_ext"].estimate == pytest.approx(truth, rel=0.35)
    viewer.dims.set_current_step(0, 4)
    user.settle()
    assert plot.isVisible() and plot.marker.get_xdata()[0] == 20.0
    look(user, "4-follow")
    plot.parent().destroyOnClose()  # the cross on its title
    user.pause(0.1)
    end = session.handles(session.fiber, 5)[0]
    user.drag(end, end + np.array([0.0, 0.7]))
    user.panel.tick()
    assert "Verdict" not in user.text and not plot.isVisible()
    user.settle()
    traced = [f.number for f in plot.track.frames if f.fiber.trace.following.is_traced]
    assert traced == [1, 5]

    user.panel.table.item(0, 1).setText("pulled")
    pages = []
    monkeypatch.setattr("kfjax.gui.panel._browse", pages.append)
    user.press("Open report")
    user.settle()
    assert "pull_fiber1" in pages[0].read_text()

    answer_dialogs(monkeypatch, "QFileDialog", "getExistingDirectory", str(tmp_path / "study"))
    user.press("Save")
    user.settle()
    look(user, "6-save")
    said = user.text.partition("Verdict")[2]
    with pytest.raises(SystemExit) as ended:
        sheet, out = str(tmp_path / "study/sheet.csv"), str(tmp_path / "again")
        main(["fit", "--sheet", sheet, "--out", out, "--workers", "1", "--no-report"])
    assert not ended.value.code
    saved, again = (pd.read_csv(tmp_path / f"{o}/answers.csv") for o in ("study/results", "again"))
    pd.testing.assert_frame_equal(saved, again, check_exact=True)
    assert set(saved["group"]) == {"pulled"}
    user.viewer.dims.set_current_step(0, 2)
    user.press("Delete")
    user.drop(tmp_path / "study")
    user.settle()
    viewer.dims.set_current_step(0, 4)
    user.settle()
    assert said and user.text.partition("Verdict")[2] == said


def test_groups_are_compared(user, tmp_path):
    for seed in range(7):
        movie = sample_movie(seed)
        write_calibrated(tmp_path / f"cell{seed}.tif", movie.pixels[0, 0], movie.pixel_um)
        clicks = movie.trace.clicks_um / movie.pixel_um
        np.savetxt(tmp_path / f"cell{seed}.csv", clicks, "%.2f", ",", header="X,Y", comments="")
    user.drop(*sorted(tmp_path.glob("cell*")))
    user.settle()
    for row in range(7):
        user.panel.table.item(row, 1).setText("ab"[row % 2])
    user.panel.table.item(6, 3).setText("torn")
    user.press("Compare groups")
    user.settle()
    assert "cannot tell which is higher" in user.text
    assert {row[2] for row in user.session.comparison[0][1:]} == {"3"}
    look(user, "5-study")
    user.press("Flip")
    assert "cannot tell" not in user.text


def test_another_plugins_layer_keeps_its_scale_and_offset(user):
    pixels = MOVIE.pixels[:3, 0].copy()
    layer = user.viewer.add_image(pixels, scale=(2, 105, 105), translate=(10, 4000, -700))
    layer.units = ("s", "nm", "nm")
    user.viewer.dims.set_current_step(0, 1)
    user.settle()
    user.trace(CLICKS)
    user.settle()
    ((plane, points),) = user.session.fiber.lines.items()
    assert plane.frame == 2 and points == pytest.approx(CLICKS, abs=0.3)
    assert [user.panel.controls[k].value() for k in ("pixel_size", "frame_interval")] == [0.105, 2]
    marks = user.viewer.layers["kfjax marks"]
    expected = CLICKS[0, ::-1] * 105 + (4000, -700)
    assert marks.data_to_world(marks.data[0]) == pytest.approx(expected, abs=200)
    assert marks.size[0] * marks.scale[0] == pytest.approx(5 * 105)
    layer.scale = (2, 110, 110)
    user.settle()
    assert user.session.fiber.cells["pixel_size"] == "0.11"
    user.type("pixel_size", "0,105")
    user.viewer.dims.ndisplay = 3
    user.press("Flip")
    user.settle()
    user.viewer.dims.ndisplay = 2
    user.settle()
    assert user.session.fiber.cells["pixel_size"] == "0.105"
    assert len(user.viewer.layers["kfjax forces"].data) == 2


def test_a_movie_that_is_cut_short_says_so(user, tmp_path):
    write_calibrated(path := tmp_path / "cut.tif", MOVIE.pixels, MOVIE.pixel_um, MOVIE.interval_s)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    user.drop(path)
    user.settle()
    assert "cut short" not in user.text
    user.viewer.dims.set_current_step(0, 8)
    user.settle()
    assert "cut short" in user.text


def test_frames_in_doubt_are_stepped_through(user, tmp_path):
    pixels = MOVIE.pixels[[0, 1, 1, 0]]
    pixels[2] = np.random.default_rng(0).permuted(pixels[2], axis=-1)
    write_calibrated(tmp_path / "gap.tif", pixels, MOVIE.pixel_um, MOVIE.interval_s)
    user.viewer.open(tmp_path / "gap.tif", plugin="kfjax")
    user.settle()
    user.trace(CLICKS)
    user.settle()
    user.press("Follow")
    user.wait(user.panel.controls["Doubt ▶"].isEnabled)
    user.press("Cancel")
    user.settle()
    user.press("Doubt ▶")
    assert user.viewer.dims.current_step[0] == 2 and "In frame 3" in user.text
    look(user, "4-doubt")


def test_no_force_goes_stale_while_a_line_is_half_drawn(user):
    user.viewer.open_sample("kfjax", "pull")
    user.settle()
    user.trace(CLICKS)
    user.settle()
    user.press("Trace")
    user.click(second := CLICKS[:3] + np.array([0.0, 20.0]))
    assert " pN" not in user.text
    user.type("EI", "400")
    user.settle()
    assert " pN" in user.text
    user.end_line(second[-1])
    user.settle()
    assert user.session.handles(user.session.fiber, 1) == pytest.approx(second, abs=0.3)


def test_closing_asks_first(user, monkeypatch):
    from qtpy.QtWidgets import QMessageBox

    user.viewer.open_sample("kfjax", "pull")
    user.settle()
    user.trace(CLICKS)
    user.settle()
    answer_dialogs(monkeypatch, "QMessageBox", "question", QMessageBox.Cancel)
    user.window.close()
    assert user.window.isVisible() and user.session.backup.sheet.is_file()


def test_a_panel_that_is_closed_leaves_its_traces_to_the_next(user):
    from kfjax.gui.plugin import panel_of

    user.viewer.open_sample("kfjax", "pull")
    user.settle()
    user.trace(CLICKS)
    user.settle()
    user.panel.parent().destroyOnClose()  # the cross on its title
    assert "kfjax forces" not in user.viewer.layers
    user.panel = panel_of(user.viewer)
    user.session = user.panel.session
    user.session.jobs.cancel("compile")
    user.settle()
    assert "restored" in user.text and len(user.viewer.layers["kfjax traces"].data) == 1


def test_the_manifest_validates_and_every_control_has_a_tooltip(user):
    from npe2 import PluginManifest

    PluginManifest.from_distribution("kfjax").validate_imports()
    assert all(control.toolTip() for control in user.panel.controls.values())

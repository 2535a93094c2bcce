"""`--follow` and `kfjax follow`, from files to the plan and back to files."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import roifile

import kfjax
from kfjax.cli.commands import run
from kfjax.movies.export import write_roi_set
from kfjax.study import following
from kfjax.study.plan import plan_from_arguments
from kfjax.traces.polyline import distances
from kfjax.traces.trace import Doubt
from tests.oracles.movie import pull

IMAGEJ = Path("/usr/share/java/ij.jar")
FRAMES = slice(1, 6)  # the needle touches from the third on


@pytest.fixture(scope="module")
def movie(tmp_path_factory):
    whole = pull(1)
    part = whole._replace(pixels=whole.pixels[FRAMES], curves=whole.curves[FRAMES])
    part = part._replace(needle_um=whole.needle_um[FRAMES], clicks=part.curves[0][::50])
    roi, tif = part.save(tmp_path_factory.mktemp("movie"))
    return part, str(roi), str(tif)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        run([str(own) for own in arguments])
    return ended.value.code, *capsys.readouterr()


def test_inspect_gives_each_frame_with_its_time_doubt_and_needle(movie, capsys):
    truth, roi, tif = movie
    flags = ("--image", tif, "--follow", "--needle-channel", 2, "--json")
    status, out, _ = command(capsys, "inspect", roi, *flags)
    frames = json.loads(out)
    assert status == 0 and [own["time_s"] for own in frames] == [0, 5, 10, 15, 20]
    assert [own["frame"] for own in frames] == [1, 2, 3, 4, 5] and frames[0]["doubt"] is None
    for own, curve in zip(frames, truth.curves, strict=True):
        assert np.abs(np.array(own["points_um"])[[0, -1]] - curve[[0, -1]]).max() < 0.25
    travel = np.linalg.norm(truth.needle_um - truth.needle_um[0], axis=1)
    np.testing.assert_allclose([own["needle_travel_um"] for own in frames], travel, atol=0.05)
    speed = np.linalg.norm(truth.needle_um[3] - truth.needle_um[1]) / 10.0
    assert frames[2]["needle_speed_um_s"] == pytest.approx(speed, abs=0.01)


def test_marks_in_some_frames_place_the_needle_between_them(movie, tmp_path):
    truth, roi, tif = movie
    rows = [f"{x},{y},{frame}" for frame in (3, 5) for x, y in [truth.needle_um[frame - 1]]]
    (marks := tmp_path / "needle.csv").write_text("\n".join(["X,Y,Frame", *rows]))
    given = {"image": tif, "follow": True, "needle": marks, "measure": "clicks"}
    traces = [fiber.trace for fiber in plan_from_arguments([roi], given).fibers]
    assert [own.needle_um is not None for own in traces] == [False, False, True, True, True]
    assert np.linalg.norm(traces[3].needle_um - truth.needle_um[3]) < traces[3].needle_error_um


@pytest.mark.parametrize("name", ["RoiSet.zip", "lines.csv"])
def test_saved_lines_are_read_again_as_one_track(movie, tmp_path, capsys, name):
    truth, roi, tif = movie
    flags = ("--image", tif, "--measure", "clicks", "--out", tmp_path / name)
    assert command(capsys, "follow", roi, *flags)[0] == 0
    fibers = plan_from_arguments([tmp_path / name], {"image": tif}).fibers
    assert [own.trace.plane.frame for own in fibers] == [1, 2, 3, 4, 5]
    assert len({own.track for own in fibers} - {""}) == 1
    for own, curve in zip(fibers, truth.curves, strict=True):
        assert np.median(distances(own.trace.points_um, curve)) < 0.03
    status, _, error = command(capsys, "follow", tmp_path / name, *flags)
    assert status == 2 and "would be lost" in error


@pytest.mark.slow
@pytest.mark.skipif(not (IMAGEJ.exists() and shutil.which("xvfb-run")), reason="needs ImageJ")
def test_imagej_opens_the_lines_on_their_frames_and_a_correction_comes_back(
    movie, tmp_path, capsys
):
    truth, roi, tif = movie
    lines, edited = tmp_path / "RoiSet.zip", tmp_path / "edited.zip"
    command(capsys, "follow", roi, "--image", tif, "--out", lines)
    (macro := tmp_path / "check.ijm").write_text(
        f"""open("{tif}"); roiManager("Open", "{lines}");
        for (i = 0; i < roiManager("count"); i++) {{
            roiManager("Select", i); Stack.getPosition(c, z, t); getSelectionCoordinates(x, y);
            print("line", t, x[0], y[0]);
        }}
        roiManager("Select", 2); makeLine(40, 40, 60, 30, 80, 30, 100, 40); roiManager("Update");
        roiManager("Deselect"); roiManager("Save", "{edited}");"""
    )
    java = ["xvfb-run", "-a", "java", f"-Duser.home={tmp_path}", "-jar", IMAGEJ]
    out = subprocess.run([*java, "-batch", macro], capture_output=True, text=True, timeout=120)
    shown = np.array(
        [own.split()[1:] for own in out.stdout.splitlines() if own[:4] == "line"], float
    )
    assert shown[:, 0].tolist() == [1, 2, 3, 4, 5]
    poles = [curve[0] / truth.pixel_um for curve in truth.curves]
    np.testing.assert_allclose(shown[:, 1:], poles, atol=2.0)
    traces = kfjax.read_traces(edited, image=tif)
    assert [(own.plane.frame, own.track) for own in traces] == [(n, "fiber") for n in range(1, 6)]
    np.testing.assert_allclose(traces[2].points_um[0], [40 * truth.pixel_um] * 2)


@pytest.fixture
def doubted(movie, tmp_path):
    """A set of lines, of which those in frames 2 and 4 are in doubt."""
    _, roi, tif = movie
    fibers = plan_from_arguments([roi], {"image": tif, "follow": True, "measure": "clicks"}).fibers
    for index in (1, 3):
        trace = replace(fibers[index].trace, doubts=(Doubt("following", "An end slipped."),))
        fibers[index] = replace(fibers[index], trace=trace)
    write_roi_set(tmp_path / "doubted.zip", fibers)
    return tmp_path / "doubted.zip"


def frames_in_doubt(lines, tif, **given):
    traces = [own.trace for own in plan_from_arguments([lines], {"image": tif, **given}).fibers]
    doubts = [(own.plane.frame, doubt.text) for own in traces for doubt in own.open_doubts]
    return [frame for frame, text in doubts if text == "An end slipped."]


def test_a_saved_line_stays_in_doubt_until_it_is_moved_or_confirmed(movie, doubted, tmp_path):
    tif = movie[2]
    assert frames_in_doubt(doubted, tif) == frames_in_doubt(doubted, tif, follow=True) == [2, 4]
    assert frames_in_doubt(doubted, tif, confirm=True) == []
    rois = roifile.roiread(doubted)
    rois[1].subpixel_coordinates[-1] += 0.5
    roifile.roiwrite(tmp_path / "moved.zip", rois)
    assert frames_in_doubt(tmp_path / "moved.zip", tif) == [4]


@pytest.mark.slow
@pytest.mark.skipif(not (IMAGEJ.exists() and shutil.which("xvfb-run")), reason="needs ImageJ")
def test_a_doubt_outlasts_imagej_unless_its_line_was_moved(movie, doubted, tmp_path):
    tif, edited = movie[2], tmp_path / "edited.zip"
    (macro := tmp_path / "move.ijm").write_text(
        f"""open("{tif}"); roiManager("Open", "{doubted}"); roiManager("Select", 1);
        Roi.getBounds(x, y, width, height); Roi.move(x + 1, y); roiManager("Update");
        roiManager("Deselect"); roiManager("Save", "{edited}");"""
    )
    java = ["xvfb-run", "-a", "java", f"-Duser.home={tmp_path}", "-jar", IMAGEJ]
    subprocess.run([*java, "-batch", macro], capture_output=True, timeout=120)
    assert frames_in_doubt(edited, tif) == [4]


def test_a_resumed_run_follows_again_only_if_something_changed(movie, tmp_path, monkeypatch):
    _, roi, tif = movie
    given = {"image": tif, "follow": True, "needle_channel": 2, "out": tmp_path}
    first = plan_from_arguments([roi], given).fibers
    monkeypatch.setattr(following, "follow", lambda *_, **__: pytest.fail("followed again"))
    for before, after in zip(first, plan_from_arguments([roi], given).fibers, strict=True):
        np.testing.assert_array_equal(before.trace.measured_um, after.trace.measured_um)
        assert before.trace.following == after.trace.following
    with pytest.raises(pytest.fail.Exception):
        plan_from_arguments([roi], given | {"constant_length": True})


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--follow", "--pixel-size", 0.1], "name it with --image"),
        (["--constant-length", "--pixel-size", 0.1], "Give --follow too"),
        (["--follow", "--needle-channel", 3, "--image", None], "has 2 channel(s)"),
    ],
)
def test_what_cannot_be_followed_says_why(movie, tmp_path, capsys, flags, remedy):
    roi = shutil.copy(movie[1], tmp_path)
    status, _, error = command(capsys, "inspect", roi, *(own or movie[2] for own in flags))
    assert status == 2 and remedy in error


@pytest.mark.slow
def test_a_simulated_movie_is_followed_within_its_truth(tmp_path):
    loads, sizes = {"F_ext": 1.5, "x_ext": 3.0}, {"length_um": 9.0, "chord_um": 7.5, "frames": 12}
    made = kfjax.simulate_movie("needle", loads, tmp_path / "pull.tif", clicks=8, **sizes)
    assert [round(made.truths[n]["F_ext"], 2) for n in (0, 7, 11)] == [0.0, 1.5, 0.0]
    fibers = plan_from_arguments([made.trace], {"follow": True, "needle_channel": 2}).fibers
    for fiber, curve, truth in list(zip(fibers, made.curves_um, made.truths, strict=True))[1:]:
        assert np.median(distances(fiber.trace.points_um, curve)) < 0.02
        assert (fiber.trace.needle_um is not None) == (truth["F_ext"] > 0.01)

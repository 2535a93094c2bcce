"""Ordinary images on which the wrong plane, scale or time is easily taken."""

import json
import pickle

import numpy as np
import pytest
import tifffile

import kfjax
from kfjax import InputError
from kfjax.imaging.measuring import ImagePlane, measured
from kfjax.io.images.pixels import crop_around, in_frame, read_plane
from kfjax.report.words.checks import scale_sentence
from kfjax.report.words.methods_text import methods_paragraph
from kfjax.results.records import read_backdrop
from kfjax.study.batch import run_plan
from kfjax.study.plan import plan_from_arguments
from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Plane, Trace
from tests.io.microscopes import numbered
from tests.io.samples import POINTS, lines, roi, tiff, write
from tests.study.fakes import fake_fit

# The image, a point of the centre line, and what a warning must name.
MEASURED = {
    "cut-short": ("cell.tif", (3.780, 2.100), "cut short"),
    "frame-on-slices": ("cell.tif", (3.780, 2.100), ""),
    "metamorph-stk": ("cell.stk", (3.780, 2.048), ""),
    "moved-origin": ("cell.tif", (3.780, 2.625), "origin"),
    "moved-origin-shift": ("cell.tif", (3.465, 1.785), "origin"),
    "ome-per-channel": ("cell_C0.ome.tif", (3.780, 2.174), ""),
    "position-on-hyperstack": ("cell.tif", (3.780, 2.205), "ambiguous"),
    "slices-with-interval": ("cell.tif", (3.780, 2.100), ""),
    "stage-positions": ("run_MMStack_Pos1.ome.tif", (3.780, 2.100), ""),
}
MOVIE = numbered(6, 1, 1)[:, 0, 0]


@pytest.fixture
def case(reference_data, monkeypatch):
    def planned(name, *more, **arguments):
        monkeypatch.chdir(folder := reference_data / "image_cases" / name)
        inputs = sorted([*folder.glob("*.roi"), *folder.glob("*.csv")])
        return plan_from_arguments([*inputs, *more], arguments).fibers

    return planned


def length(fiber):
    return arc_lengths(fiber.trace.points_um)[-1]


@pytest.mark.parametrize("name", MEASURED)
def test_the_right_plane_is_measured(case, caplog, name):
    image, (x, y), warning = MEASURED[name]
    (fiber,) = case(name, image=image, measure="image", unit="um" if "origin" in name else None)
    assert np.interp(x, *fiber.trace.fitted_line.points_um.T) == pytest.approx(y, abs=0.03)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("name", "image"),
    [("metamorph-stk", "cell.stk"), ("metamorph-tiff", "cell.tif"), ("zeiss-lsm", "cell.lsm")],
)
def test_a_makers_own_tags_give_the_scale(case, name, image):
    (fiber,) = case(name, image=image)
    assert (fiber.trace.pixel_size_um, length(fiber)) == pytest.approx((0.105, 6.34), rel=1e-3)
    if name == "metamorph-stk":
        assert (fiber.trace.plane.frame, fiber.trace.image.frame_interval_s) == (4, 7)


def test_slices_are_frames_once_an_interval_or_the_user_says_so(case, caplog):
    fibers = case("movie-as-slices", image="cell.tif", frame_interval=2)
    assert [fiber.time_s for fiber in fibers] == [0, 4, 8]
    assert len({fiber.track for fiber in fibers}) == 1 and fibers[0].track
    for stack, planes in (("frames", Plane(frame=5)), ("slices", Plane(slice=5))):
        assert case("movie-as-slices", image="cell.tif", stack=stack)[2].trace.plane == planes
    assert not caplog.text
    assert case("movie-as-slices", image="cell.tif")[2].trace.plane == Plane(slice=5)
    assert caplog.text.count("--stack frames") == 1


@pytest.mark.parametrize("pixel_size", [None, 0.1, 0.2])
def test_oblong_pixels(case, caplog, pixel_size):
    (fiber,) = case("oblong-pixels", image="cell.tif", pixel_size=pixel_size)
    assert np.ptp(fiber.trace.points_um[:, 1]) == pytest.approx(2.0, abs=0.01)
    assert "not square" in caplog.text


def test_several_series(case):
    with pytest.raises(InputError, match=r"holds 2 images.*0\.21 µm.*0\.105 µm.*--series"):
        case("ome-series", image="cells.ome.tif", measure="image")
    (fiber,) = case("ome-series", image="cells.ome.tif", measure="image", series=2)
    assert length(fiber) == pytest.approx(6.34, abs=0.01) and fiber.trace.fitted_line


def test_one_plane_of_a_movie_is_not_taken_for_another(case, caplog):
    with pytest.raises(InputError, match="cannot be measured"):
        case("one-plane-of-movie", image="cell_t1.tif", measure="image")
    assert "frame 5" in caplog.text


def test_real_stamps_win_over_the_nominal_interval(case, caplog):
    assert [f.time_s for f in case("uneven-times", image="cell.ome.tif")] == [0, 7.5, 30]
    assert not caplog.text
    assert case("uneven-times", image="cell.ome.tif", frame_interval=2)[2].time_s == 8
    assert "stamps put frame 5 at 30 s" in caplog.text


def test_a_microscopes_file_among_the_inputs_is_the_image(case, caplog):
    assert len(case("vendor-image-as-input", "cell.nd2", pixel_size=0.105)) == 1
    assert "cell.nd2: the ND2 is damaged" in caplog.text and len(caplog.records) == 1


@pytest.mark.parametrize(
    ("line", "metadata", "plane", "warning"),
    [
        (roi(name="0005-0090-0085"), {"axes": "TYX"}, Plane(frame=5), ""),
        (roi(name="0002-0090-0085", frame=5), {"axes": "TYX"}, Plane(frame=5), ""),
        (roi(frame=5), {"axes": "ZYX", "spacing": 0.5, "finterval": 2}, Plane(slice=5), ""),
        (roi(z_position=5, t_position=1), {"axes": "TYX"}, Plane(frame=5), "only frames"),
        (roi(t_position=5), {"axes": "ZYX", "spacing": 0.5}, Plane(frame=5), "only slices"),
        (roi(z_position=2, t_position=5), {"axes": "TYX"}, Plane(None, 2, 5), "only one slice"),
    ],
    ids=range(6),
)
def test_plane_5_of_a_stack_with_one_axis(tmp_path, caplog, line, metadata, plane, warning):
    image = write(tmp_path / "a.tif", tiff(MOVIE, 0.1, **metadata))
    (trace,) = kfjax.read_traces(write(tmp_path / "a.roi", line), image=image)
    assert (trace.plane, read_plane(trace.image, trace.plane).channels[0, 0, 0]) == (plane, 511)
    assert read_plane(trace.image, in_frame(trace, 1)).channels[0, 0, 0] == 111
    assert warning in caplog.text if warning else not caplog.text


def test_a_hyperstacks_roi_is_not_placed_in_a_flattened_stack(tmp_path, caplog):
    image = write(tmp_path / "a.tif", tiff(MOVIE, 0.1, axes="ZYX"))
    line = write(tmp_path / "a.roi", roi(z_position=2, t_position=3))
    assert kfjax.read_traces(line, image=image)[0].image is None
    assert "Stack to Hyperstack" in caplog.text


@pytest.mark.parametrize(("version", "table", "line"), [("1.52t", 0.5, 0.5), ("1.52u", 0, 0)])
def test_imagej_moved_its_pixel_centre_in_1_52u(tmp_path, version, table, line):
    stated = f"ImageJ={version}\n"
    tifffile.imwrite(tmp_path / "a.tif", MOVIE[0], description=stated, metadata=None)
    write(tmp_path / "a.csv", "X,Y\n" + lines("{x},{y}"))
    write(tmp_path / "a.roi", roi(version=228))
    assert [t.image.pixel_centre for t in kfjax.read_traces(tmp_path, 0.1)] == [table, line]


@pytest.mark.parametrize(
    ("size", "warning"), [(0.016, "too small"), (0.16, ""), (0.6, "too large")]
)
def test_a_pixel_size_that_is_ten_times_off(tmp_path, caplog, size, warning):
    kfjax.read_traces(write(tmp_path / "a.roi", roi()), size)
    assert warning in caplog.text if warning else not caplog.text


def arch(x):
    return 6.0 - 2.0 * np.sin(np.pi * (x - 1.0) / 8.0)


def drawn(aspect=1.0, seed=0):
    """The arch, in pixels that are 0.1 µm wide, and a careless trace of it."""
    y, x = np.indices((int(80 / aspect), 100)) * np.array([0.1 * aspect, 0.1])[:, None, None]
    ridge = 200 * np.exp(-0.5 * ((y - arch(x)) / 0.25) ** 2)
    clicks = np.linspace(1.0, 9.0, 8)
    pixels = np.random.default_rng(seed).poisson(50 + ridge).astype("u2")
    return pixels, np.column_stack([clicks, arch(clicks) + 0.1])


def test_oblong_or_inverted_pixels_are_measured_in_the_traces_axes():
    pixels, points = drawn(aspect=1.6)
    line = measured(Trace("a", points), ImagePlane(pixels[None], 0.1, aspect=1.6)).fitted_line
    misses = line.kept_um[:, 1] - arch(line.kept_um[:, 0])
    assert np.abs(misses).max() < 0.04 and line.width_um == pytest.approx(0.23, rel=0.15)
    plane = ImagePlane(pixels[None], 0.1, origin_um=(0.0, 9.0), aspect=-1.6)
    mirrored = measured(Trace("a", points * [1, -1] + [0, 9]), plane).fitted_line
    np.testing.assert_allclose(9 - mirrored.points_um[:, 1], line.points_um[:, 1], atol=1e-6)
    np.testing.assert_allclose(mirrored.offsets_um, -line.offsets_um, atol=1e-6)


@pytest.mark.parametrize("counts_from_origin", [True, False])
def test_a_table_is_laid_where_the_fiber_is(tmp_path, caplog, counts_from_origin):
    pixels, points = drawn()
    points = (points - [0.5, 7.9]) * [1, -1] if counts_from_origin else points
    write(tmp_path / "a.tif", tiff(pixels, 0.1, xorigin=5, inverty="true"))
    write(tmp_path / "a.csv", "X (µm),Y (µm)\n" + lines("{x},{y}", points))
    (trace,) = kfjax.read_traces(tmp_path)
    grey, (left, right, bottom, top), _ = crop_around(trace.points_um, trace.image, trace.plane)
    column = int((points[3, 0] - left) / (right - left) * grey.shape[1])
    brightest = top + (bottom - top) * (grey[:, column].argmax() + 0.5) / len(grey)
    assert brightest == pytest.approx(points[3, 1], abs=0.25) and "origin" in caplog.text


def test_an_array_is_measured_stored_and_reported(tmp_path):
    pixels, points = drawn()
    movie, out = np.stack([pixels * 0, pixels]), tmp_path / "out"
    path = write(tmp_path / "a.roi", roi(points / 0.1, frame=2))
    given = {"pixel_size": 0.1, "measure": "image", "models": ["native"], "methods": ["gradient"]}
    plan = plan_from_arguments([path], given | {"image": (movie, "TYX")})
    assert len(pickle.dumps(plan.fibers[0].trace.image)) < 1000  # workers are sent no pixels
    run_plan(plan, out, fake_fit, workers=1)
    fiber = kfjax.load(out)[0]
    assert fiber.trace.fitted_line and fiber.trace.image == plan.fibers[0].trace.image
    assert json.loads((out / "run.json").read_text())["config"]["image"].startswith(
        "array_2x80x100"
    )
    assert read_backdrop(out / "fibers/a").caption.endswith("frame 2")
    assert scale_sentence(fiber) == "The trace is 9.1 µm long, at a pixel size of 0.1 µm."
    assert scale_sentence(fiber) in methods_paragraph(fiber)
    made = plan_from_arguments([Trace("b", points)], given | {"image": pixels})
    assert made.fibers[0].trace.fitted_line


def test_fit_finds_the_image_that_inspect_finds(tmp_path, capsys):
    from kfjax.cli import main

    write(tmp_path / "data/cell.tif", tiff(pixel_um=0.1))
    write(tmp_path / "data/cell_a.roi", roi(POINTS))
    with pytest.raises(SystemExit):
        main(["inspect", str(tmp_path / "data"), "--json"])
    (seen,) = json.loads(capsys.readouterr().out)
    config = {"groups": {"g": {"files": [str(tmp_path / "data")]}}}
    for inputs, arguments in (([tmp_path / "data"], {}), ([], {"config": config})):
        (fiber,) = plan_from_arguments(inputs, arguments).fibers
        assert fiber.trace.image.path == seen["image"] == str(tmp_path / "data/cell.tif")

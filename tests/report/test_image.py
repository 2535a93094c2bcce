import base64
import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import kfjax
from kfjax.cli import main
from kfjax.io.images.pixels import Backdrop
from kfjax.report.plots.shape_plots import plot_over_image
from kfjax.report.plots.svg import draw
from tests.io.samples import POINTS, lines, roi, tiff, write
from tests.report.built import arc, build_fiber
from tests.study.fakes import fake_fit


@pytest.fixture(autouse=True)
def _no_real_fits(monkeypatch):
    monkeypatch.setattr("kfjax._api.fit_with_jax", fake_fit)


def test_the_fit_is_drawn_in_the_images_axes():
    backdrop = Backdrop(np.zeros((4, 6), np.uint8), np.array([10, 28, 30, 18]), "")
    bare, drawn = plot_over_image(backdrop, build_fiber(), None).axes
    (curve,) = (line for line in drawn.lines if line.get_label() == "posterior")
    np.testing.assert_allclose(curve.get_xydata(), arc())
    assert (drawn.get_ylim(), list(bare.lines)) == ((30, 18), [])


def test_a_saved_figure_holds_every_pixel_of_its_image():
    pixels = np.random.default_rng(0).integers(0, 256, (4, 6), np.uint8)
    backdrop = Backdrop(pixels, np.array([10, 28, 30, 18]), "")
    svg = draw(plot_over_image, backdrop, build_fiber(), None)
    first, second = re.findall(r'image/png;base64,([^"]+)', svg)
    image = Image.open(io.BytesIO(base64.b64decode(first))).convert("L")
    np.testing.assert_allclose(np.asarray(image, int), pixels, atol=1)
    assert first == second


def test_the_report_shows_the_image_after_its_file_is_gone(tmp_path):
    noise = np.random.default_rng(0).integers(0, 255, (220, 150), np.uint8)
    files = [write(tmp_path / "a.roi", roi()), write(tmp_path / "a.tif", tiff(noise, 0.125))]
    kfjax.fit(files, "native", methods="gradient", out=tmp_path / "out", report=False)
    for file in files:
        file.unlink()
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(tmp_path / "out")])
    assert "part of a.tif" in (tmp_path / "out/fibers/a/report.html").read_text("utf8")
    assert "image/png" in (tmp_path / "out/fibers/a/native-image.svg").read_text("utf8")


def test_names_from_a_file_stay_text_and_inside_the_results(tmp_path):
    names = ["<script>", "=1+1", "../x", r"$\alpha_$", "CON"]
    rows = (lines(name + ",{x},{y}", POINTS + shift) for shift, name in enumerate(names))
    read = kfjax.read_traces(write(tmp_path / "t.csv", "fiber,x,y\n" + "".join(rows)), 0.1)
    assert [trace.name for trace in read] == [f"t_{name}" for name in names]
    traces = [kfjax.Trace(name, trace.points_um) for name, trace in zip(names, read, strict=True)]
    out = tmp_path / "deep/out"
    kfjax.fit(traces, "native", methods="gradient", out=out, workers=1)
    assert {path.name for path in tmp_path.glob("*")} == {"t.csv", "deep"}
    assert [path.name for path in out.parent.iterdir()] == ["out"]
    folders = [page.parent for page in out.glob("fibers/*/report.html")]
    assert len(folders) == 5
    assert all(re.fullmatch(r"\w+-\w{10}", folder.name) for folder in folders)
    with (out / "fits.csv").open(encoding="utf8") as stream:
        assert [row["fiber"] for row in csv.DictReader(stream)] == [names[0], "'=1+1", *names[2:]]
    assert all("<script>" not in (folder / "report.html").read_text("utf8") for folder in folders)
    index = (out / "index.html").read_text("utf8")
    assert "&lt;script&gt;" in index
    pictures = map(base64.b64decode, re.findall(r"svg\+xml;base64,([^\"]+)", index))
    labels = {text for svg in pictures for text in ElementTree.fromstring(svg).itertext()}
    assert set(names) <= labels

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kfjax import InputError, read_traces
from kfjax.io import limits
from kfjax.io.formats.detect import read_contents
from kfjax.io.images.opening import open_stack
from tests.io.samples import POINTS, SECOND, TWO_FIBERS, archive, lines, roi, snt, write

REFUSED = {
    "kappa/Original_Sine_Curves.kapp": "control points.*Export",
    "snt_swc/unfitted.swc.txt": "branches.*unbranched",
    "imagej_results/crick_buckling_MT_sample_data.txt": "no header.*--columns",
    "other_data/cycels_beating_MT_121_MTdata.csv": "no header.*--columns",
    "tiff_calibration/gray8-3x2-stack.tif": "no open line",
    "tiff_calibration/kappa_curve.tif": "no line in it",
}
COLUMNS = {"imagej_results": ["8", "9", "10"], "other_data": ["2", "3", "1"]}
KAPPA_AVERAGES = (
    "Curve Name,Curve Length (um),X-Coordinate (um),Y-Coordinate (um),Point Curvature Sign,Blue\n"
    + lines("CURVE 1,9,{x},{y},180")
)
ENTITY = '<?xml version="1.0"?><!DOCTYPE tracings [<!ENTITY a "b">]>'
SAMPLES = {**TWO_FIBERS, "spline": roi(spline=True), "table": "X,Y\n" + lines("{x},{y}")}


@pytest.mark.parametrize("tool", TWO_FIBERS)
def test_each_format_is_known_by_its_content(tmp_path, tool):
    first, second = read_traces(write(tmp_path / "file", TWO_FIBERS[tool]), 1)
    np.testing.assert_array_equal(first.points_um, POINTS)
    np.testing.assert_array_equal(second.points_um, SECOND)


def test_a_folder_search_finds_each_format_and_passes_over_its_relatives(tmp_path):
    for name, tool in {"a.traces": "snt", "b.am": "amira", "c.geojson": "geojson"}.items():
        write(tmp_path / name, TWO_FIBERS[tool])
    write(tmp_path / "settings.json", "[1, 2]")
    write(tmp_path / "volume.am", b"# AmiraMesh BINARY 2.1\ndefine Lattice 2 2 2\n@1\n\0\0")
    write(tmp_path / "junctions.roi", roi(kind="POINT"))
    assert [trace.name[0] for trace in read_traces(tmp_path, 0.1)] == list("aabbcc")


def test_snt_gives_the_version_of_a_path_that_it_shows(tmp_path):
    content = snt(
        [POINTS, SECOND], attributes=['usefitted="true" fitted="1"', 'fittedversionof="0"']
    )
    (trace,) = read_traces(write(tmp_path / "a.traces", content), 1)
    np.testing.assert_array_equal(trace.points_um, SECOND)


def test_other_shapes_are_counted(tmp_path, caplog):
    traces = read_traces(write(tmp_path / "set.zip", TWO_FIBERS["roi set"]), 0.1)
    assert [trace.name for trace in traces] == ["set_a", "set_b"]
    assert "1 × point, 1 × polygon" in caplog.text


def test_public_files_read_as_their_sources_say(reference_data):
    folder = reference_data / "formats"
    sources = pd.read_csv(folder / "SOURCES.tsv", sep="\t")
    assert len(sources) >= 17
    for source in sources.itertuples():
        columns = COLUMNS.get(source.file.split("/")[0], ())
        if source.file in REFUSED:
            with pytest.raises(InputError, match=REFUSED[source.file]):
                read_traces(folder / source.file, 1)
            if not columns:
                continue
        curves = read_contents(folder / source.file, columns).curves
        assert (len(curves), len(curves[0].points)) == (
            source.n_curves,
            source.n_points_first_curve,
        )
        start = [float(value) for value in source.first_point_xy.split(",")]
        trace = read_traces(folder / source.file, 1, columns=columns)[0]
        np.testing.assert_allclose(trace.points_um[0], start, atol=1e-5)
    stack = open_stack(folder / "tiff_calibration/gray8-3x2-stack.tif")
    assert stack.pixel_um == pytest.approx((1e6 / 2834,) * 2)
    assert open_stack(folder / "tiff_calibration/kappa_curve.tif").pixel_um is None


def test_a_paper_roi_gives_its_csv_and_the_same_clicks(reference_data):
    from kfjax.traces.clicks import clicks_of

    sets = sorted((reference_data / "paper/dat").glob("*/*/kfiber_ROI.zip"))
    assert len(sets) == 7
    for file in sets:
        stored, exported = read_traces([file, file.with_name("kfiber.csv")], 0.1)
        np.testing.assert_allclose(stored.points_um, exported.points_um, atol=1e-4)
        np.testing.assert_allclose(stored.clicks_um, clicks_of(exported), atol=2e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("X,Y,Value\n1,1,9\n2,1,9\n2,2,9\n3,2,9\n", "raster.*Save As > XY"),
        ("Curve Name,Curve Length (um)\nCURVE 1,9\n", "averages"),
        ("Index,Name,Type,X,Y,Width,Height\n" + lines("{i},p,Point,{x},{y},1,1"), "--poles"),
        ("1 0 0 0 0 0 -1\n2 0 1 1 0 0 1\n3 0 2 0 0 0 1\n", "branches at node 1"),
        (TWO_FIBERS["neuronj"][:-40], "cut short"),
        (TWO_FIBERS["napari"].replace("path", "line", 1), "differ in shape-type"),
        (roi(kind="POLYGON"), "only 1 × polygon"),
        (archive({"a.csv": "X,Y"}), "Unpack"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (KAPPA_AVERAGES, "averages.*Export All Points"),
        ("#Snake Data\n#slice\tlength(px)\n" + lines("{n}\t{x}"), "lengths.*Save Snakes"),
        (roi(POINTS[[0, 3, 1, 4, 2]], "POINT"), "Multi-point.*segmented line"),
        (TWO_FIBERS["tsoax"].partition("$frame 1")[0], "cut short"),
        (TWO_FIBERS["amira"][:-40], "cut short"),
        (b"# AmiraMesh BINARY-LITTLE-ENDIAN 2.1\n@1\n\0\0\1", "binary.*ASCII"),
        (TWO_FIBERS["geojson"][:-9], "GeoJSON is damaged"),
        (ENTITY + "<tracings>&a;</tracings>", "entities"),
        (archive({"xl/workbook.xml": (ENTITY + "<a>&a;</a>").encode("utf-16")}), "entities"),
    ],
    ids=range(19),
)
def test_what_is_no_trace_is_refused_with_its_remedy(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"bad\.file.*{cause}"):
        read_traces(write(tmp_path / "bad.file", content), 1)


@pytest.mark.parametrize(
    ("limit", "value", "tool"),
    [
        ("FILE_BYTES", 100, "napari"),
        ("UNPACKED_BYTES", 100, "roi set"),
        ("UNPACKED_BYTES", 100, "workbook"),
        ("FILE_BYTES", 100, "snt"),
        ("ROWS", 5, "soax"),
        ("ROWS", 5, "tsoax"),
        ("CELLS", 5, "geojson"),
        ("CURVES", 1, "amira"),
        ("CURVES", 1, "amira workbook"),
        ("POINTS", 4, "snt"),
        ("CELLS", 5, "workbook"),
        ("CELLS", 5, "blocks"),
        ("CURVES", 1, "swc"),
        ("POINTS", 4, "kappa"),
        ("CLICKS", 4, "spline"),
    ],
)
def test_limits_are_enforced(tmp_path, monkeypatch, limit, value, tool):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"over the limit of {value} "):
        read_traces(write(tmp_path / "big", SAMPLES[tool]), 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tool", SAMPLES)
@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.data())
def test_garbled_bytes_give_a_trace_or_an_input_error(tmp_path_factory, tool, data):
    path = write(tmp_path_factory.getbasetemp() / "garbled", SAMPLES[tool])
    content = path.read_bytes()
    start = data.draw(st.integers(0, min(len(content), 6000)))
    noise = data.draw(
        st.binary(max_size=4) | st.text('019e.,;-#" \t\n', max_size=4).map(str.encode)
    )
    removed = data.draw(st.sampled_from([0, len(noise), 7, len(content)]))
    path.write_bytes(content[:start] + noise + content[start + removed :])
    with contextlib.suppress(InputError):
        assert all(np.isfinite(trace.points_um).all() for trace in read_traces(path, 0.1))

"""The scale, where the file, its image and the options must be weighed together."""

import numpy as np
import pytest
import tifffile

from kfjax import InputError, read_traces
from kfjax.io.images.opening import open_stack
from tests.io.samples import POINTS, lines, snt, tiff, write

FIBER_UM = POINTS / 8


def export(folder, um_per_unit, image_unit="micron", per_um=1.0, points=FIBER_UM):
    """ImageJ's XY Coordinates, beside an image of 0.125 µm pixels."""
    write(folder / "a.txt", lines("{x}\t{y}", points / um_per_unit))
    write(folder / "a.tif", tiff(pixel_um=0.125 * per_um, unit=image_unit))
    return folder


@pytest.mark.parametrize("pixel_size", [None, 0.125])
@pytest.mark.parametrize(("unit", "size"), [("nm", 1e-3), ("mm", 1e3), ("cm", 1e4)])
def test_an_export_is_in_its_images_unit_or_in_pixels(tmp_path, caplog, unit, size, pixel_size):
    (trace,) = read_traces(export(tmp_path, 0.125, unit, 1 / size), pixel_size)
    np.testing.assert_allclose(trace.points_um, FIBER_UM, rtol=1e-6)
    assert not caplog.text
    (trace,) = read_traces(export(tmp_path, size, unit, 1 / size), pixel_size)
    np.testing.assert_allclose(trace.points_um, FIBER_UM)
    assert f"read in {unit}" in caplog.text
    assert trace.image.pixel_um == pytest.approx(0.125)


@pytest.mark.parametrize("pixel_size", [None, 0.125])
@pytest.mark.parametrize(("size", "unit"), [(1, "um"), (1e-3, "nm")])
def test_doubt_is_refused_with_both_readings(tmp_path, size, unit, pixel_size):
    with pytest.raises(InputError, match=f"in pixels and 9.6.* long.*--unit px or --unit {unit}"):
        read_traces(export(tmp_path, size), pixel_size)
    np.testing.assert_allclose(read_traces(tmp_path, pixel_size, unit=unit)[0].points_um, FIBER_UM)


def test_a_short_fiber_in_micrometres_is_not_scaled_twice(tmp_path, caplog):
    (trace,) = read_traces(export(tmp_path, 1, points=FIBER_UM / 2), 0.125)
    np.testing.assert_allclose(trace.points_um, FIBER_UM / 2)
    assert "no pixel size on top" in caplog.text


def test_without_an_image_a_fiber_of_few_pixels_is_doubted(tmp_path, caplog):
    read_traces(export(tmp_path, 1) / "a.txt", 0.125)
    assert "give --unit um" in caplog.text


def test_a_files_own_pixel_size_is_held_against_its_image(tmp_path, caplog):
    write(tmp_path / "a.traces", snt([FIBER_UM], "microns", 0.125))
    write(tmp_path / "a.tif", tiff(pixel_um=0.2))
    assert read_traces(tmp_path)[0].image.pixel_um == 0.125
    assert "calibrated at 0.2 µm" in caplog.text


def test_snt_on_an_image_that_claims_one_micrometre_needs_the_pixel_size(tmp_path):
    path = write(tmp_path / "a.traces", snt([POINTS], "microns", 1.0))
    np.testing.assert_allclose(read_traces(path, 0.125)[0].points_um, FIBER_UM)


@pytest.mark.parametrize(
    ("resolution", "tag", "unit", "expected"),
    [
        (8e4, "CENTIMETER", None, 0.125),
        (8e4, "CENTIMETER", "um", 0.125),
        (8e4, "CENTIMETER", "nm", 0.125),
        (8, "CENTIMETER", "micron", 0.125),
        (203200, "INCH", None, 0.125),
        (8, "INCH", "micron", 0.125),
        (8e3, "MILLIMETER", None, 0.125),
        (300, "INCH", None, None),
        (72, "INCH", "inch", None),
        (118.11, "CENTIMETER", None, None),
        (8, "NONE", None, None),
    ],
)
def test_a_tiffs_own_resolution_unit(tmp_path, resolution, tag, unit, expected):
    tifffile.imwrite(
        *(tmp_path / "i.tif", np.zeros((9, 9), "u1")),
        resolution=(resolution, resolution),
        resolutionunit=tag,
        description=f"ImageJ=1.54f\nunit={unit}\n" if unit else None,
        metadata=None,
    )
    found = open_stack(tmp_path / "i.tif").pixel_um
    assert found == (expected and pytest.approx((expected, expected)))


def test_a_unit_that_is_not_known_is_named(tmp_path, caplog):
    read_traces(write(tmp_path / "a.csv", "x,y,Unit\n" + lines("{x},{y},mil")), 0.125)
    read_traces(write(tmp_path / "b.traces", snt([POINTS], "thou", 0.5)), 0.125)
    assert "'mil' is not known" in caplog.text and "'thou' is not known" in caplog.text

"""Scale, landmarks, images and folders."""

import logging

import numpy as np
import pytest
import tifffile

from kfjax import InputError, read_traces
from kfjax.io.images.pixels import crop_around
from kfjax.traces.axes import arc_lengths
from tests.io.samples import POINTS, SECOND, TWO_FIBERS, lines, roi, tiff, write

TABLE = "X,Y\n" + lines("{x},{y}")
POLES = np.array([[130.0, 95.0], [400.0, 100.0]])


def test_a_stated_unit_is_not_scaled_again(tmp_path, caplog):
    path = write(tmp_path / "a.csv", "x (µm),y (µm)\n" + lines("{x},{y}", POINTS / 8))
    image = write(tmp_path / "a.tif", tiff(pixel_um=0.125))
    for trace in (*read_traces(path), *read_traces(path, 0.125), *read_traces([path, image])):
        np.testing.assert_allclose(trace.points_um, POINTS / 8)
    assert "0.125 was not applied" in caplog.text
    np.testing.assert_allclose(read_traces(path, 2, unit="px")[0].points_um, POINTS / 4)


@pytest.mark.parametrize(
    ("size", "unit"), [(0.125, "micron"), (0.125, "\\u00B5m"), (125, "nm"), (0.125, "ome")]
)
def test_a_calibrated_image_scales_pixels(tmp_path, size, unit):
    if unit == "ome":
        sizes = {"PhysicalSizeX": size, "PhysicalSizeY": size}
        tifffile.imwrite(tmp_path / "i.tif", np.zeros((220, 150), "u1"), ome=True, metadata=sizes)
    else:
        write(tmp_path / "i.tif", tiff(pixel_um=size, unit=unit))
    write(tmp_path / "a.roi", roi())
    write(tmp_path / "b.csv", TABLE)  # as µm, it would lie outside the image
    a, b = read_traces(tmp_path)
    np.testing.assert_allclose([a.points_um, b.points_um], [POINTS / 8] * 2)
    assert read_traces(tmp_path, 0.1)[0].pixel_size_um == 0.1


@pytest.mark.parametrize("calibration", [{}, {"pixel_um": 1}, {"pixel_um": 0.16, "unit": "pixel"}])
def test_a_hollow_calibration_is_not_believed(tmp_path, calibration):
    image = write(tmp_path / "i.tif", tiff(**calibration))
    with pytest.raises(InputError, match=r"no calibration.*--pixel-size"):
        read_traces(write(tmp_path / "a.roi", roi()), image=image)


def test_an_export_that_may_be_calibrated_already_needs_its_unit(tmp_path):
    write(tmp_path / "a.txt", lines("{x}\t{y}", POINTS / 8))
    write(tmp_path / "a.tif", tiff(pixel_um=0.125))
    with pytest.raises(InputError, match="--unit um"):
        read_traces(tmp_path)
    (trace,) = read_traces(tmp_path, unit="um")
    assert (trace.pixel_size_um, trace.image.pixel_um) == (1, 0.125)


@pytest.mark.parametrize(
    "poles",
    [
        roi(POLES, "POINT"),
        lines("{x},{y}", POLES),
        "x (µm),y (µm)\n" + lines("{x},{y}", POLES / 10),
        "Index,Name,Type,X,Y,Width,Height\n" + lines("{i},p,Point,{x},{y},1,1", POLES),
    ],
    ids=range(4),
)
def test_poles_decide_the_pole_end(tmp_path, poles):
    write(tmp_path / "c_1.csv", TABLE)
    write(tmp_path / "c_2.csv", "X,Y\n" + lines("{x},{y}", POINTS[::-1]))
    write(tmp_path / "c_p.dat", poles)
    traces = read_traces(tmp_path, 0.1, poles="{head}_p.dat")
    assert [trace.first for trace in traces] == ["kinetochore", "pole"]


def test_poles_that_are_missing_or_decide_nothing_are_refused(tmp_path):
    path = write(tmp_path / "a.csv", TABLE)
    with pytest.raises(InputError, match="no poles file"):
        read_traces(path, 0.1, poles="{stem}_poles.csv")
    with pytest.raises(InputError, match="same unit"):
        read_traces(path, 0.1, poles=write(tmp_path / "p.csv", lines("{x},{y}", POLES / 10)))


def test_a_junction_goes_to_the_fiber_that_it_lies_on(tmp_path):
    junction = write(tmp_path / "j.roi", roi([SECOND[2] + 1, [300, 300]], "POINT"))
    a, b = read_traces(write(tmp_path / "s.zip", TWO_FIBERS["roi set"]), 0.1, junction=junction)
    assert a.junction_um is None
    np.testing.assert_allclose(b.junction_um, (SECOND[2] + 1) / 10)


def test_only_a_nearly_flat_trace_is_projected(tmp_path, caplog):
    tilted = np.column_stack([POINTS[:, 0] * 0.8, POINTS[:, 1], POINTS[:, 0] * 0.6])
    np.savetxt(tmp_path / "a.csv", tilted, delimiter=",", header="x,y,z", comments="")
    (trace,) = read_traces(tmp_path / "a.csv", 0.1)
    np.testing.assert_allclose(arc_lengths(trace.points_um), arc_lengths(POINTS / 10))
    assert "tilted by 36.9°" in caplog.text
    tilted[:, 2] += [0, 9, -9, 9, 0]
    np.savetxt(tmp_path / "a.csv", tilted, delimiter=",", header="x,y,z", comments="")
    with pytest.raises(InputError, match="leaves its best plane"):
        read_traces(tmp_path / "a.csv", 0.1)


def test_a_folder_gives_its_traces_and_lists_the_rest(tmp_path, caplog):
    others = {".DS_Store": b"\0", "Icon": "", "notes.txt": "Cell 3\n", "poles.csv": "X,Y\n1,2\n"}
    others |= {"areas.csv": "Area,Mean\n1,2\n", "cell1.tif": tiff(), "cell12.tif": tiff()}
    for name, content in {**others, "cell12_a.csv": TABLE, "cell12_a.roi": roi()}.items():
        write(tmp_path / name, content)
    with caplog.at_level(logging.INFO):
        traces = read_traces(tmp_path, 0.1)
    assert [trace.name for trace in traces] == ["cell12_a_csv", "cell12_a_roi"]
    assert traces[0].image.path.endswith("cell12.tif")
    assert all(f"Passed over {tmp_path / name}" in caplog.text for name in others)


def test_the_crop_keeps_each_pixel_in_its_place_and_frame(tmp_path):
    movie = np.zeros((3, 220, 150), np.uint16)
    movie[1, 88:93, 83:88] = movie[2, 100:110, 60:70] = 900
    movie[:, :, ::2] += 1
    write(tmp_path / "m.tif", tiff(movie, 0.125, axes="TYX", Overlays=[roi(frame=2)]))
    (trace,) = read_traces(tmp_path / "m.tif")
    pixels, (left, right, bottom, top), caption = crop_around(
        trace.points_um, trace.image, trace.plane
    )
    row, column = np.argwhere(pixels > 128).mean(axis=0) + 0.5
    x, y = (
        left + (right - left) * column / pixels.shape[1],
        top + (bottom - top) * row / len(pixels),
    )
    assert (x, y, caption) == (85 / 8, 90 / 8, "m.tif, frame 2")


def test_an_images_own_lines_count_unless_another_file_traces_it(tmp_path):
    write(tmp_path / "cell.tif", TWO_FIBERS["overlay"])
    write(tmp_path / "notes.txt", "Cell 3\n")
    assert len(read_traces(tmp_path, 0.1)) == 2
    write(tmp_path / "fiber.roi", roi())
    assert [trace.name for trace in read_traces(tmp_path, 0.1)] == ["fiber"]

"""Each trace keeps its plane and its track, and gets that plane's pixels."""

import json
from dataclasses import astuple

import numpy as np
import PIL.Image
import pytest
import tifffile

from kfjax import InputError, read_traces
from kfjax.io import limits
from kfjax.io.images.pixels import read_plane
from kfjax.results.records import read_fiber
from kfjax.traces.trace import Image, Plane
from tests.io import samples
from tests.io.samples import POINTS, SECOND, archive, lines, roi, tiff, write

# Each pixel's digits are its frame, slice and channel.
NUMBERS = np.tensordot([100, 10, 1], np.indices((3, 4, 2)) + 1, 1).astype(np.uint16)
STACK = np.broadcast_to(NUMBERS[..., None, None], (3, 4, 2, 130, 130))
IN_CHANNEL_2_SLICE_3_FRAME_2 = {
    "hyperstack": roi(c_position=2, z_position=3, t_position=2),
    "stack index": roi(frame=14),
    "multi-point": roi(kind="POINT", counters=np.zeros(5), counter_positions=np.full(5, 14)),
    "table": "Ch,Slice,Frame,X (px),Y (px)\n" + lines("2,3,2,{x},{y}"),
    "napari": "axis-0,axis-1,axis-2,axis-3,axis-4\n" + lines("1.0,2.0,0.99999999,{y},{x}"),
    "snt": samples.snt([POINTS], attributes=['channel="2" frame="2"']),
    "geojson": samples.geojson([POINTS], [{"c": 1, "z": 2, "t": 1}]),
}


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("tool", IN_CHANNEL_2_SLICE_3_FRAME_2)
def test_a_trace_gets_the_pixels_of_its_own_plane(tmp_path, monkeypatch, tool, compression):
    image, path = tmp_path / "i.tif", write(tmp_path / "a", IN_CHANNEL_2_SLICE_3_FRAME_2[tool])
    metadata = {"axes": "TZCYX", "finterval": 0.5, "tunit": "min"}
    tifffile.imwrite(image, STACK, imagej=True, compression=compression, metadata=metadata)
    monkeypatch.setattr(limits, "IMAGE_PIXELS", 2 * 130**2)
    (trace,) = read_traces(path, 0.1, image=image)
    found = read_plane(trace.image, trace.plane)
    assert found.channels[:, 0, 0].tolist() == [231, 232]
    assert (found.traced, found.caption) == (1, "i.tif, channel 2, slice 3, frame 2")
    assert trace.image.frame_interval_s == 30
    alone = Plane(frame=14) if tool in ("stack index", "multi-point") else Plane(2, 3, 2)
    assert read_traces(path, 0.1)[0].plane == alone


def test_napari_follows_the_order_of_the_images_axes(tmp_path):
    image, stack = tmp_path / "i.ome.tif", STACK.transpose(2, 1, 0, 3, 4)
    metadata = {"axes": "CZTYX", "TimeIncrement": 250, "TimeIncrementUnit": "ms"}
    tifffile.imwrite(image, stack, photometric="minisblack", metadata=metadata)
    path = write(tmp_path / "a.csv", "axis-0,axis-1,axis-2,axis-3\n" + lines("3,0,{y},{x}"))
    (trace,) = read_traces(path, 0.1, image=image)
    assert read_plane(trace.image, trace.plane).channels[:, 0, 0].tolist() == [141, 142]
    assert trace.image.frame_interval_s == 0.25


def test_a_plane_that_the_image_lacks_is_not_replaced(tmp_path, caplog):
    image = write(tmp_path / "i.tif", tiff(STACK, axes="TZCYX"))
    (trace,) = read_traces(write(tmp_path / "a.roi", roi(t_position=7)), 0.1, image=image)
    assert (trace.image, trace.plane.frame) == (None, 7)
    assert "frame 7, and the image has 3" in caplog.text


def test_lzw_is_unpacked_and_an_unknown_compression_is_named(tmp_path):
    pixels, path = np.random.default_rng(0).integers(0, 255, (9, 7, 3), "u1"), tmp_path / "i.tif"
    PIL.Image.fromarray(pixels).save(path, compression="tiff_lzw")
    found = read_plane(Image(str(path), 0.1), Plane())
    np.testing.assert_array_equal(found.channels, pixels.transpose(2, 0, 1))
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["Compression"].overwrite(32809)
    with pytest.raises(InputError, match=r"THUNDERSCAN compression.*Save As"):
        read_plane(Image(str(path), 0.1), Plane(frame=1))


@pytest.mark.parametrize(
    ("content", "centre"),
    [
        (roi(version=227), 0.5),
        (roi(version=228), 0),
        (samples.geojson([POINTS]), 0.5),
        ("axis-0,axis-1\n" + lines("{y},{x}"), 0),
        ("X,Y\n" + lines("{x},{y}"), 0.5),
    ],
    ids=range(5),
)
def test_each_tool_has_its_pixel_centre(tmp_path, content, centre):
    image = write(tmp_path / "i.tif", tiff())
    assert (
        read_traces(write(tmp_path / "a", content), 0.1, image=image)[0].image.pixel_centre
        == centre
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (samples.TWO_FIBERS["jfilament"], [("snake1", 1), ("snake1", 2)]),
        (
            samples.tsoax([{4: POINTS}, {}, {5: SECOND, 9: POINTS + 1}], "4 0 9\n"),
            [("track1", 1), ("snake5", 3), ("track1", 3)],
        ),
        (
            "fiber,frame,x,y\n" + lines("a,2,{x},{y}") + lines("a,0,{x},{y}", SECOND),
            [("a", 3), ("a", 1)],
        ),
        (
            archive({f"{n}.roi": roi(name=name, frame=n) for n, name in enumerate("kkm", 1)}),
            [("k", 1), ("k", 2), ("", 3)],
        ),
        (
            "axis-0,axis-1,axis-2\n" + lines("1,{y},{x}") + lines("3,{y},{x}", POINTS[::-1]),
            [("", 2), ("", 4)],
        ),
    ],
    ids=range(5),
)
def test_frames_and_tracks(tmp_path, content, expected):
    traces = read_traces(write(tmp_path / "a", content), 0.1)
    assert [(trace.track, trace.plane.frame) for trace in traces] == expected


def test_a_fiber_that_runs_through_slices_stays_whole_and_rounding_is_no_tilt(tmp_path, caplog):
    write(tmp_path / "a.csv", "z,y,x\n" + lines("12.00000{i},{y},{x}"))
    np.testing.assert_array_equal(read_traces(tmp_path / "a.csv", 0.2)[0].points_um, POINTS * 0.2)
    assert not caplog.text
    rows = "".join(f"{n // 4},{n * n / 9},{9 * n}\n" for n in range(12))
    (trace,) = read_traces(write(tmp_path / "b.csv", "axis-0,axis-1,axis-2\n" + rows), 0.1)
    assert len(trace.points_um) == 12 and "tilted" in caplog.text


def test_a_stored_trace_of_format_1_keeps_its_frame(tmp_path):
    image = {"path": "m.tif", "pixel_um": 0.1, "frame": 2}
    trace = {"name": "a", "points_um": POINTS.tolist(), "image": image}
    stored = {"name": "a", "group": "", "seed": 0, "EI": None, "settings": {}, "fits": []}
    write(tmp_path / "fiber.json", json.dumps(stored | {"trace": trace}))
    assert astuple(read_fiber(tmp_path, brief=True).trace.plane) == (None, None, 3)

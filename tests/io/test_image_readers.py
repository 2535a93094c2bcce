"""Each reader gives its file's axes, scale and times, and reads only the plane that is needed."""

import csv
import json
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
import xarray as xr

from kfjax import InputError, read_traces
from kfjax.io import limits
from kfjax.io.images.opening import open_stack
from kfjax.io.images.pixels import frame_time, read_channels, read_plane
from kfjax.traces.trace import Plane
from tests.io import microscopes
from tests.io.samples import roi, tiff, write

STACK = microscopes.numbered()
SERIES = {"two_images.czi": 2, "three_images.lif": 3}


def corner(source, plane, series=None):
    return read_channels(open_stack(source, series), plane, plane.channel)[0][:, 0, 0].tolist()


@pytest.mark.parametrize("number", range(6))
def test_a_real_file_gives_its_listed_scale_and_interval(reference_data, tmp_path, number):
    with (reference_data / "microscope/SOURCES.tsv").open(encoding="utf-8") as stream:
        listed = list(csv.DictReader(stream, delimiter="\t"))[number]
    image, line = reference_data / "microscope" / listed["file"], [[5, 9], [20, 30], [60, 40]]
    path = write(tmp_path / "a.roi", roi(line))
    (trace,) = read_traces([path, image], series=SERIES.get(image.name))
    assert trace.pixel_size_um == pytest.approx(float(listed["um_per_pixel"]), rel=1e-4)
    interval = listed["seconds_per_frame"]
    assert trace.image.frame_interval_s == (
        pytest.approx(float(interval), 1e-3) if interval else None
    )
    assert np.ptp(read_plane(trace.image, trace.plane).channels) > 0


def test_the_uncalibrated_zarr_opens_and_asks_for_the_pixel_size(reference_data, tmp_path):
    inputs = [write(tmp_path / "a.roi", roi()), reference_data / "microscope/plain.ome.zarr"]
    with pytest.raises(InputError, match=r"no calibration.*--pixel-size"):
        read_traces(inputs)
    (trace,) = read_traces(inputs, 0.1)
    assert np.ptp(read_plane(trace.image, trace.plane).channels) > 0


def test_a_real_plane_is_the_librarys_own_and_the_rest_is_not_loaded(reference_data):
    import czifile
    import liffile
    import nd2

    folder = reference_data / "microscope"
    with liffile.LifFile(folder / "three_images.lif") as file:
        leica = file.images[2].asarray()
    cases = [
        ("timelapse.nd2", None, Plane(frame=31), nd2.imread(folder / "timelapse.nd2"), (30, None)),
        ("tcz.czi", None, Plane(1, 4, 2), czifile.imread(folder / "tcz.czi"), (1, slice(2), 3)),
        ("three_images.lif", 3, Plane(1, 7, 2), leica, (1, slice(10), 6)),
    ]
    for name, series, plane, whole, part in cases:
        stack = open_stack(folder / name, series)
        tracemalloc.start()
        with stack.reading() as opened:
            stack.read(opened, {})
            before, _ = tracemalloc.get_traced_memory()
            tracemalloc.reset_peak()
            stack.read(opened, {"T": 1})
            peak = tracemalloc.get_traced_memory()[1] - before
        tracemalloc.stop()
        assert peak < whole.nbytes / 5
        np.testing.assert_array_equal(read_channels(stack, plane)[0], whole.squeeze()[part])


def test_several_series_need_a_choice_but_give_a_scale_that_they_share(tmp_path, caplog):
    path, image = write(tmp_path / "a.roi", roi()), tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(image) as writer:
        for plane in STACK[:, 0, 0]:
            writer.write(plane, metadata={"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1})
    (trace,) = read_traces(path, image=image)
    assert (trace.pixel_size_um, trace.image) == (0.1, None)
    assert "holds 3 images" in caplog.text and "--series" in caplog.text
    (trace,) = read_traces(path, image=image, series=2)
    found = read_plane(trace.image, trace.plane)
    assert (found.channels[0, 0, 0], found.caption) == (211, "a.ome.tif, series 2")
    with pytest.raises(InputError, match="no series 4"):
        read_traces(path, image=image, series=4)


@pytest.mark.parametrize("compression", [0, 2, 5, 6])
def test_a_czi_has_scenes_and_tiles(tmp_path, compression):
    blocks = [
        ({"X": 500 * s + 130 * m, "C": 0, "T": t, "S": s, "M": m}, STACK[t, m, s])
        for s, t, m in np.ndindex(2, 3, 2)
    ]
    stack = open_stack(
        microscopes.write_czi(tmp_path / "a.czi", blocks, 130, 0.1, compression), series=2
    )
    assert (stack.sizes, stack.width, stack.pixel_um) == ({"T": 3}, 260, pytest.approx((0.1, 0.1)))
    assert read_channels(stack, Plane(frame=3))[0][0, 0, [0, -1]].tolist() == [312, 322]


def test_a_lif_without_stamps_has_its_interval(tmp_path):
    path = microscopes.write_lif(tmp_path / "a.lif", {1: STACK[1, 0, 0]}, 3, 130)
    assert (corner(path, Plane(frame=2)), open_stack(path).time_of(3)) == ([211], 4)


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_reads_only_its_planes_chunks(tmp_path, version):
    path, pixels = tmp_path / "a.ome.zarr", STACK.transpose(0, 2, 1, 3, 4)
    array = microscopes.write_zarr(path, pixels.shape, "tczyx", [5, 1, 0.3, 0.1, 0.1], version)
    array[:] = pixels
    (path / ("0/0.0.0.0.0" if version == 2 else "0/c/0/0/0/0/0")).write_bytes(b"damaged")
    write(tmp_path / "a.roi", roi(c_position=2, z_position=3, t_position=2))
    (trace,) = read_traces(tmp_path)
    assert (trace.pixel_size_um, frame_time(trace.image, 2)) == (0.1, 5)
    assert corner(path, trace.plane) == [231, 232]
    with pytest.raises(InputError, match="OME-Zarr is damaged"):
        corner(path, Plane(1, 1, 1))


@pytest.mark.parametrize(
    ("file", "old", "new", "refusal"),
    [
        ("0/.zarray", '"filters": null', '"filters": [{"id": "pickle"}]', "pickled"),
        ("0/.zarray", '"chunks": [9, 9]', '"chunks": [99999, 99999]', "over the limit"),
        (".zattrs", '"path": "0"', '"path": "../other"', "outside its folder"),
    ],
)
def test_a_zarr_is_guarded(tmp_path, file, old, new, refusal):
    microscopes.write_zarr(path := tmp_path / "a.zarr", (9, 9), "yx", [0.1, 0.1])
    write(path / file, json.dumps(json.loads((path / file).read_text())).replace(old, new))
    with pytest.raises(InputError, match=refusal):
        open_stack(path)


def ome_set(folder, names, link=""):
    """One file a channel, each with the XML of the whole or else a `link` to it."""
    data = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="12"><UUID FileName="{name}">urn:{c}</UUID></TiffData>'
        for c, name in enumerate(names)
    )
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    xml = (
        f'{start}<Image><Pixels DimensionOrder="XYZTC" SizeX="130" SizeY="130" SizeZ="4" SizeC="2" '
        f'SizeT="3" PhysicalSizeX="100" PhysicalSizeXUnit="nm">{data}</Pixels></Image></OME>'
    )
    for c, name in enumerate(names):
        own = f'{start}<BinaryOnly MetadataFile="{link}"/></OME>' if link else xml
        pages = STACK[:, :, c].reshape(12, 130, 130)
        tifffile.imwrite(folder / name, pages, description=own, metadata=None)
    return write(folder / link, xml) if link else folder / names[0]


@pytest.mark.parametrize("link", ["", "a.companion.ome"])
def test_an_ome_set_is_joined_and_a_missing_file_is_named(tmp_path, link):
    entry = ome_set(tmp_path, ["c0.ome.tif", "c1.ome.tif"], link)
    for path in (entry, tmp_path / "c1.ome.tif"):
        assert corner(path, Plane(2, 3, 2)) == [231, 232]
        assert open_stack(path).pixel_um == pytest.approx((0.1, 0.1))
    (tmp_path / "c1.ome.tif").unlink()
    assert corner(entry, Plane(1, 2, 3))[0] == 321
    with pytest.raises(InputError, match=r"c1\.ome\.tif, which is missing"):
        corner(entry, Plane(2, 2, 3))


def test_an_ome_file_leads_to_no_other_folder(tmp_path):
    (tmp_path / "own").mkdir()
    with pytest.raises(InputError, match="missing"):
        corner(ome_set(tmp_path / "own", ["c0.ome.tif", "../c1.ome.tif"]), Plane(2, 1, 1))


def test_micromanager_keeps_to_its_position_and_follows_it_into_the_next_file(tmp_path):
    for name, place, frames in [("Pos1", 1, [0, 1]), ("Pos1_1", 1, [2]), ("Pos10", 0, [0, 1, 2])]:
        planes = {(0, 0, t, place): (STACK[t, place, 0], 700 + 1000 * t**2) for t in frames}
        microscopes.write_micromanager(tmp_path / f"run_MMStack_{name}.ome.tif", planes)
    stack = open_stack(path := tmp_path / "run_MMStack_Pos1.ome.tif")
    assert (stack.sizes, stack.times_s, stack.pixel_um) == ({"T": 3}, (0, 1, 4), (0.1, 0.1))
    assert corner(path, Plane(frame=3)) == [321]
    planes = {(0, 0, t, place): (STACK[t, place, 0], t) for t, place in np.ndindex(3, 2)}
    both = microscopes.write_micromanager(tmp_path / "both_MMStack.ome.tif", planes)
    assert corner(both, Plane(frame=2), series=2) == [221]


def metaseries(second, z=0.0):
    stated = {"spatial-calibration-x": 0.1, "spatial-calibration-units": "um", "z-position": z}
    stated["acquisition-time-local"] = f"20230221 13:34:{second:06.3f}"
    props = "".join(f'<prop id="{k}" type="string" value="{v}"/>' for k, v in stated.items())
    return {"description": f"<MetaData>{props}</MetaData>", "software": "MetaSeries"}


def test_metamorph_has_frames_or_slices(tmp_path):
    for name, step in (("t.tif", 0.0), ("z.tif", 0.5)):
        with tifffile.TiffWriter(tmp_path / name, shaped=False) as writer:
            for n in range(3):
                writer.write(STACK[n, 0, 0], **metaseries(n * n * 1.5, n * step))
    assert open_stack(tmp_path / "t.tif").times_s == (0, 1.5, 6)
    assert open_stack(tmp_path / "z.tif").sizes == {"Z": 3}
    assert corner(tmp_path / "z.tif", Plane(slice=2)) == [211]


@pytest.mark.parametrize(
    "name",
    [
        "a_w{C}{dye}_s1_t{T}.TIF",
        "img_channel00{c}_position000_time00000000{t}_z000.tif",
        "a_t{T:03}_c{C:03}.tif",
    ],
)
def test_one_file_for_each_frame_and_channel(tmp_path, name):
    for t, c in np.ndindex(3, 2):
        own = name.format(t=t, c=c, T=t + 9, C=c + 1, dye=["GFP", "Cy5"][c])
        (tmp_path / "movie").mkdir(exist_ok=True)
        tifffile.imwrite(
            tmp_path / "movie" / own, STACK[t, 0, c], metadata=None, **metaseries(t * t)
        )
    path = write(tmp_path / "a.roi", roi(t_position=3))
    for image in (tmp_path / "movie", "movie/*"):
        (trace,) = read_traces(path, image=image)
        assert read_plane(trace.image, trace.plane).channels[:, 0, 0].tolist() == [311, 312]
        assert (trace.pixel_size_um, frame_time(trace.image, 3)) == (0.1, 4)


def test_numbered_images_are_no_movie_unless_something_says_so(tmp_path, caplog):
    for n in (1, 2, 4):
        write(tmp_path / f"cell{n}.tif", tiff(STACK[n // 2, 0, 0]))
    assert read_traces(write(tmp_path / "a.roi", roi()), 0.1, image="cell*.tif")[0].image is None
    assert "3 images match" in caplog.text
    (trace,) = read_traces(write(tmp_path / "b.roi", roi(frame=2)), 0.1, image="cell*.tif")
    assert read_plane(trace.image, trace.plane).channels[0, 0, 0] == 211
    assert "numbers have gaps" in caplog.text


@pytest.mark.parametrize(("shape", "kind"), [((9, 7), "u2"), ((9, 7, 3), "u1"), ((9, 7, 4), "u1")])
def test_png(tmp_path, shape, kind):
    pixels = np.random.default_rng(0).integers(0, np.iinfo(kind).max, shape, kind)
    PIL.Image.fromarray(pixels).save(tmp_path / "a.png", dpi=(300, 300))
    stack = open_stack(tmp_path / "a.png")
    expected = np.moveaxis(np.atleast_3d(pixels), 2, 0)[:3]
    np.testing.assert_array_equal(read_channels(stack, Plane())[0], expected)
    assert stack.pixel_um is None


def test_a_figure_beside_a_trace_is_not_its_image(tmp_path):
    write(tmp_path / "cell.roi", roi())
    PIL.Image.new("L", (200, 200)).save(tmp_path / "plot.png")
    assert read_traces(tmp_path, 0.1)[0].image is None
    microscopes.write_lif(tmp_path / "cell.lif", {}, 2, 130)
    assert read_traces(tmp_path)[0].image.path.endswith("cell.lif")
    write(tmp_path / "cell.tif", tiff(pixel_um=0.1))
    assert read_traces(tmp_path)[0].image.path.endswith("cell.tif")


@pytest.mark.parametrize("kind", ["imagej", "ome", "pages", "shaped", "lzw"])
def test_a_tiff_that_is_cut_short_never_gives_another_plane(tmp_path, kind):
    path, movie = tmp_path / "a.tif", STACK[:, :, 0].reshape(12, 130, 130)
    settings = {"imagej": kind == "imagej", "ome": kind == "ome", "metadata": {"axes": "TYX"}}
    if kind in ("pages", "lzw"):
        settings = {"metadata": None, "compression": "lzw" if kind == "lzw" else None}
    tifffile.imwrite(path, movie, **settings)
    assert corner(path, Plane(frame=12)) == [341]
    write(path, path.read_bytes()[: path.stat().st_size // 2])
    outcomes = []
    for frame in range(1, 13):
        try:
            (trace,) = read_traces(write(tmp_path / "a.roi", roi(frame=frame)), 0.1, image=path)
            if trace.image:
                outcomes.append(read_plane(trace.image, trace.plane).channels[0, 0, 0])
        except InputError as error:
            assert "cut short" in str(error)
    assert outcomes == movie[: len(outcomes), 0, 0].tolist() and len(outcomes) <= 6


def test_a_movie_that_was_written_page_by_page_is_one_stack(tmp_path):
    for plane in STACK[:, 0, 0]:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    assert corner(tmp_path / "a.tif", Plane(frame=3)) == [311]


@pytest.mark.parametrize("name", ["timelapse.nd2", "tcz.czi", "three_images.lif", "stack.lsm"])
def test_a_damaged_file_gets_a_message(reference_data, tmp_path, name):
    content = (reference_data / "microscope" / name).read_bytes()
    for size in (0, 30, 3000):
        with pytest.raises(InputError, match=r"damaged|cut short"):
            corner(write(tmp_path / name, content[:size]), Plane(), SERIES.get(name))


def test_entities_and_huge_planes_are_refused(tmp_path, monkeypatch):
    xml = '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'
    head = struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml))
    with pytest.raises(InputError, match="entities"):
        open_stack(write(tmp_path / "b.lif", head + xml.encode("utf-16-le")))
    PIL.Image.new("L", (130, 130)).save(tmp_path / "a.png")
    microscopes.write_lif(tmp_path / "a.lif", {}, 2, 130)
    microscopes.write_czi(tmp_path / "a.czi", [({"C": 0}, None)], 130)
    monkeypatch.setattr(limits, "IMAGE_PIXELS", 10_000)
    for name in ("a.png", "a.lif", "a.czi"):
        with pytest.raises(InputError, match="over the limit"):
            corner(tmp_path / name, Plane())


def test_an_array_needs_its_axes(tmp_path):
    path = write(tmp_path / "a.roi", roi(c_position=2, z_position=3, t_position=2))
    coords = {a: (a, np.arange(130) * 100.0, {"units": "nm"}) for a in "yx"}
    coords["time"] = ("time", [1.0, 2.0, 4.0], {"units": "min"})
    labelled = xr.DataArray(STACK, coords, ("time", "z", "c", "y", "x"))
    for image in ((STACK, "TZCYX"), (STACK.T, "xyczt"), labelled):
        (trace,) = read_traces(path, None if image is labelled else 0.1, image=image)
        assert read_plane(trace.image, trace.plane).channels[:, 0, 0].tolist() == [231, 232]
    assert (trace.pixel_size_um, frame_time(trace.image, 3)) == (pytest.approx(0.1), 180)
    assert corner(STACK[1, 1, 1], Plane()) == [222]
    for image in (STACK, (STACK, "TYX"), (STACK, "TTCYX"), (STACK.astype(complex), "TZCYX"), 5):
        with pytest.raises(InputError, match=r"axes|real numbers|path or an array"):
            read_traces(path, 0.1, image=image)


def test_no_reader_is_imported_until_its_file_comes():
    code = (
        "import sys, kfjax.io.read; print({'nd2', 'czifile', 'liffile', 'zarr'} & {*sys.modules})"
    )
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=root)
    assert done.stdout == "set()\n"

"""Files that hold a fiber in many frames: pose tables, FIESTA, OME shapes, and columns of times."""

import numpy as np
import pytest
import tifffile

from kfjax import InputError, read_traces
from kfjax.study.plan import plan_from_arguments
from kfjax.traces.axes import arc_lengths
from tests.io.samples import POINTS, SECOND, lines, tiff, write


def planned(*paths, **options):
    return plan_from_arguments(paths, {"pixel_size": 0.1, **options}).fibers


def csv(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def rated(points, ratings=(0.99,) * 5):
    return [value for point, own in zip(points, ratings, strict=True) for value in (*point, own)]


def deeplabcut(rows, individuals=(), parts=("p1", "p2", "p3", "p4", "p5")):
    count = len(individuals) or 1
    head = [["scorer", *["net"] * 15 * count]]
    if individuals:
        head.append(["individuals", *np.repeat(individuals, 15)])
    head.append(["bodyparts", *np.repeat(parts * count, 3)])
    return csv([*head, ["coords", *["x", "y", "likelihood"] * 5 * count], *rows])


@pytest.mark.parametrize(
    ("file", "count", "points", "lengths", "frames"),
    [
        ("fiesta-text/filament.txt", 4, 15, (6.34, 6.36), [1, 2, 3, 4]),
        ("pose-table/poses.csv", 20, 6, (6.25, 6.75), list(range(1, 21))),
        ("ome-polyline/cell.ome.tif", 1, 7, (6.33, 6.35), [None]),
    ],
)
def test_reference_files(reference_data, file, count, points, lengths, frames):
    traces = read_traces(reference_data / "image_cases" / file, 0.105 if "pose" in file else None)
    assert [len(trace.points_um) for trace in traces] == [points] * count
    assert all(lengths[0] < arc_lengths(trace.points_um)[-1] < lengths[1] for trace in traces)
    assert [trace.plane.frame for trace in traces] == frames


def test_reference_tables(reference_data, caplog):
    folder = reference_data / "table_cases"
    fibers = planned(folder / "time_column")
    assert [(f.track, f.time_s) for f in fibers] == [
        (f"cell{n}_k", time_s) for n in range(3) for time_s in (0, 10, 20)
    ]
    assert [fiber.cell for fiber in planned(folder / "cell_column.csv")] == ["c1", "c2", "c3"]
    with pytest.raises(InputError, match=r"row 10 holds a formula.*Excel"):
        planned(folder / "unstored_formula.xlsx")
    planned(folder / "hidden_sheet.xlsx")
    assert "hidden sheet" in caplog.text


def test_deeplabcut_individuals_are_tracks_and_unlikely_points_are_not_used(tmp_path, caplog):
    rows = [
        [4, *rated(POINTS), *rated(SECOND), *rated(POINTS)],
        [5, *rated(POINTS + 1, [0.9, 0.9, 0.1, 0.9, 0.9]), *[""] * 30],
        [6, *rated(POINTS + 2, [0.9, 0.9, 0.9, 0.9, 0.3]), *rated(SECOND + 1), *[""] * 15],
    ]
    fibers = planned(write(tmp_path / "m.csv", deeplabcut(rows, ("a", "b", "single"))))
    found = [(f.track, f.trace.plane.frame, len(f.trace.points_um)) for f in fibers]
    assert found == [("m_a", 5, 5), ("m_a", 6, 4), ("m_b", 5, 5), ("m_b", 7, 5)]
    np.testing.assert_allclose(fibers[1].trace.points_um, (POINTS[[0, 1, 3, 4]] + 1) * 0.1)
    assert "an end is missing or unlikely in 1 frame(s) (7)" in caplog.text
    assert "inner points are missing" in caplog.text
    with pytest.raises(InputError, match="no row has both ends"):
        planned(write(tmp_path / "low.csv", deeplabcut([[0, *rated(POINTS, [0.1] * 5)]])))


@pytest.mark.parametrize(
    "index", [["labeled-data/v/img012.png"], ["labeled-data", "v", "img012.png"]]
)
def test_deeplabcut_labels_take_their_frame_from_the_image(tmp_path, index):
    gap = [""] * (len(index) - 1)
    rows = [
        ["scorer", *gap, *["me"] * 10],
        ["bodyparts", *gap, *np.repeat(range(1, 6), 2)],
        ["coords", *gap, *"xy" * 5],
        [*index, *POINTS.ravel()],
    ]
    (trace,) = read_traces(write(tmp_path / "labels.csv", csv(rows)), 0.1)
    assert trace.plane.frame == 13
    np.testing.assert_allclose(trace.points_um, POINTS * 0.1)


@pytest.mark.parametrize("kept", [slice(1, None), slice(None, None, -1)])
def test_deeplabcut_is_known_without_its_index_in_front(tmp_path, kept):
    rows = [[0, *rated(POINTS)], [1, *rated(POINTS + 1, [0.9, 0.1, 0.9, 0.9, 0.9])]]
    text = csv(line.split(",")[kept] for line in deeplabcut(rows).splitlines())
    _, trace = read_traces(write(tmp_path / "m.csv", text), 0.1)
    assert trace.plane.frame == 2
    np.testing.assert_allclose(trace.points_um[:: kept.step], (POINTS[[0, 2, 3, 4]] + 1) * 0.1)


def test_a_skeleton_that_lists_its_ends_first_is_put_in_order(tmp_path, caplog):
    text = deeplabcut([[0, *rated(POINTS[[0, 4, 1, 2, 3]])]], parts=("pole", "k", "a", "b", "c"))
    (trace,) = read_traces(write(tmp_path / "m.csv", text), 0.1)
    np.testing.assert_allclose(trace.points_um, POINTS * 0.1)
    assert "joined as pole, a, b, c, k" in caplog.text


@pytest.mark.parametrize("fields", [("x", "y", "score"), ("score", "x", "y")])
def test_sleap(tmp_path, fields):
    def row(track, frame, points, scores=(0.5,) * 5):
        named = [{"x": x, "y": y, "score": s} for (x, y), s in zip(points, scores, strict=True)]
        return [track, frame, 0.9, *(point[field] for point in named for field in fields)]

    rows = [
        ["track", "frame_idx", "instance.score", *(f"n{n}.{f}" for n in range(5) for f in fields)],
        row("track_0", 3, POINTS),
        row("track_1", 3, SECOND, [""] * 5),
        row("track_0", 4, POINTS + 1, [0.5, 0.05, 0.5, 0.5, 0.5]),
        row("", 4, SECOND + 1),
    ]
    traces = read_traces(write(tmp_path / "m.csv", csv(rows)), 0.1)
    found = [(trace.track, trace.plane.frame, len(trace.points_um)) for trace in traces]
    assert found == [("track_0", 4, 5), ("track_1", 4, 5), ("track_0", 5, 4), ("", 5, 5)]
    np.testing.assert_allclose(traces[2].points_um, (POINTS[[0, 2, 3, 4]] + 1) * 0.1)


@pytest.mark.parametrize("first", ["Frame", "Time (s)"])
def test_any_table_with_a_row_for_each_frame_is_read_by_rows(tmp_path, first):
    header = [first, *(f"{axis}{n}" for n in range(5) for axis in "xy")]
    rows = [header, *([n, *(POINTS + n).ravel()] for n in range(1, 5))]
    traces = read_traces(write(tmp_path / "m.csv", csv(rows)), 0.1)
    assert [trace.plane.frame for trace in traces] == [1, 2, 3, 4]
    np.testing.assert_allclose(traces[3].points_um, (POINTS + 4) * 0.1)


def fiesta(with_z=True):
    z, nan = (["z-position[nm]"], ["     NaN"]) if with_z else ([], [])
    axes = ["x-position[nm]", "y-position[nm]", *z]
    header = ["frame", "time[s]", *axes, "distance(to origin)[nm]"]
    molecule = [["Molecule 1 - m.tif - "], header, [1, 0, 5, 5, *nan, 0], []]
    rows = list(molecule)
    for name, points in (("Filament 1", POINTS), ("Filament 2", SECOND)):
        centres = [[frame, 2.5 * frame, 1, 1, *nan, 0] for frame in (3.0, 4.0)]
        rows += [[f"{name} - m.tif - bent"], ["track data"], header, *centres, []]
        for centre in centres:
            rows += [["tracking details"], header, centre, [*axes, "distance to start[nm]"]]
            rows += [[*point, *nan, 0] for point in (points + centre[0]) * 100] + [[]]
    return csv(rows, "\t"), csv(molecule, "\t")


@pytest.mark.parametrize("with_z", [True, False])
def test_fiesta(tmp_path, with_z):
    filaments, molecule = fiesta(with_z)
    traces = read_traces(write(tmp_path / "f.txt", filaments))
    assert [(trace.track, trace.plane.frame, trace.time_s) for trace in traces] == [
        (f"Filament {n}", frame, 2.5 * frame) for n in (1, 2) for frame in (3, 4)
    ]
    np.testing.assert_allclose(traces[3].points_um, (SECOND + 4) * 0.1)
    with pytest.raises(InputError, match=r"FIESTA.*no filament"):
        read_traces(write(tmp_path / "m.txt", molecule))


@pytest.mark.parametrize(
    "shape",
    [
        '<Polyline TheT="2" Points="{points}">{transform}</Polyline>',
        '<Shape TheT="2">{transform}<Polyline Points="{points}"/></Shape>',
    ],
)
def test_an_ome_polyline_keeps_its_plane_and_its_transform(tmp_path, shape):
    path = tmp_path / "m.ome.tif"
    metadata = {"axes": "TYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(path, np.zeros((5, 220, 150), np.uint8), metadata=metadata)
    line = shape.format(
        points=" ".join(f"{x},{y}" for x, y in POINTS),
        transform='<Transform A00="0" A01="1" A02="3" A10="1" A11="0" A12="0"/>',
    )
    roi = f'<ROI ID="ROI:0"><Union>{line}<Rectangle/></Union></ROI></OME>'
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("</OME>", roi).encode())
    (trace,) = read_traces(path)
    assert trace.plane.frame == 3
    np.testing.assert_allclose(trace.points_um, (POINTS[:, ::-1] + [3, 0]) * 0.1)


def timed(heading, times):
    blocks = (lines(f"{time},{{x}},{{y}}", POINTS + n) for n, time in enumerate(times))
    return f"{heading},X,Y\n" + "".join(blocks)


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("Time (s)", [0, 30, 90]),
        ("time_s", [0.0, 30.0, 90.0]),
        ("T [min]", [0, 0.5, 1.5]),
        ("Elapsed time / ms", [0, 30000, 90000]),
        ("Time", ["00:00:00", "00:00:30", "00:01:30"]),
        ("Time (mm:ss)", ["00:00", "00:30", "01:30"]),
        ("Time", ["0 s", "30 s", "1.5 min"]),
    ],
)
def test_a_column_of_times_forms_a_track(tmp_path, caplog, heading, times):
    fibers = planned(write(tmp_path / "k.csv", timed(heading, times)), frame_interval=7)
    assert [(f.track, f.time_s) for f in fibers] == [("k", 0), ("k", 30), ("k", 90)]
    assert "own times are used" in caplog.text


def test_times_in_no_unit_form_a_track_without_times(tmp_path, caplog):
    fibers = planned(write(tmp_path / "k.csv", timed("Time", [0, 30, 90])))
    assert [(f.track, f.time_s) for f in fibers] == [("k", None)] * 3
    assert "states no unit" in caplog.text


@pytest.mark.parametrize("pattern", ["c{cell}_t{n:02}", "t{n}_c{cell}", "c{cell}_{n:03}"])
def test_numbered_files_form_tracks_on_request(tmp_path, caplog, pattern):
    for cell, points in ((1, POINTS), (2, SECOND)):
        for n in (0, 2, 10):
            name = pattern.format(cell=cell, n=n)
            write(tmp_path / f"{name}.csv", "X,Y\n" + lines("{x},{y}", points + n / 4))
    assert not any(fiber.track for fiber in planned(tmp_path, frame_interval=3))
    assert "add --numbered-frames" in caplog.text
    fibers = planned(tmp_path, frame_interval=3, numbered_frames=True)
    assert sorted((f.track, f.cell, f.time_s) for f in fibers) == [
        (name, name, time_s) for name in ("c1", "c2") for time_s in (0, 6, 30)
    ]


def test_cells_are_shared_between_files_only_if_each_file_holds_one(tmp_path):
    def table(name, *cells):
        blocks = (lines(f"{c},{{x}},{{y}}", POINTS + 50 * n) for n, c in enumerate(cells))
        return write(tmp_path / f"{name}.csv", "Cell ID,X,Y\n" + "".join(blocks))

    fibers = planned(table("a", 1), table("b", 1))
    assert [(fiber.cell, fiber.cell_is_stated) for fiber in fibers] == [("cell1", True)] * 2
    days = [table("mon", 1, 2), table("tue", 1, 3)]
    assert [f.cell for f in planned(*days)] == ["mon_cell1", "cell2", "tue_cell1", "cell3"]
    assert [f.cell for f in planned(*days, cell="{stem}")] == ["mon", "mon", "tue", "tue"]


@pytest.mark.parametrize(
    ("times", "stated", "given", "frames"),
    [
        ([0, 10, 20], 2, None, [1, 6, 11]),
        ([4], 2, None, [3]),
        ([0, 10, 20], None, 5, [1, 3, 5]),
        (range(101, 125, 2), 2, None, list(range(1, 13))),
        ([0, 10, 90], 2, None, None),
        ([0, 10, 20], None, None, None),
    ],
)
def test_a_time_is_placed_in_the_movies_frame_at_that_time(
    tmp_path, caplog, times, stated, given, frames
):
    metadata = {"finterval": stated} if stated else {}
    movie = tiff(np.zeros((12, 220, 150), np.uint8), axes="TYX", **metadata)
    files = [write(tmp_path / "k.csv", timed("Time (s)", times)), write(tmp_path / "k.tif", movie)]
    fibers = planned(*files, frame_interval=given)
    assert [fiber.time_s for fiber in fibers] == list(times)
    if frames:
        assert [fiber.trace.plane.frame for fiber in fibers if fiber.trace.image] == frames
    else:
        assert not any(fiber.trace.image for fiber in fibers)
        assert "times are not those of its frames" in caplog.text


def test_an_ome_polyline_has_the_scale_of_its_own_image(tmp_path):
    path = tmp_path / "m.ome.tif"
    with tifffile.TiffWriter(path) as file:
        for size in (0.1, 0.2):
            metadata = {"PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(np.zeros((220, 150), np.uint8), metadata=metadata)
    points = " ".join(f"{x},{y}" for x, y in POINTS)
    roi = f'<ROI ID="ROI:0"><Union><Polyline Points="{points}"/></Union></ROI>'
    end = f'<ROIRef ID="ROI:0"/></Image>{roi}</OME>'
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("</Image></OME>", end).encode())
    (trace,) = read_traces(path)
    np.testing.assert_allclose(trace.points_um, POINTS * 0.2)


def test_a_sheets_rows_with_one_track_and_a_time_each_form_a_track(tmp_path, caplog):
    for shift, name in enumerate("abcd"):
        write(tmp_path / f"{name}.csv", "X,Y\n" + lines("{x},{y}", POINTS + shift))
    text = "file,track,time_s\na.csv,k,30\nb.csv,k,0\nc.csv,q,\nd.csv,q,\n"
    fibers = planned(sheet=str(write(tmp_path / "sheet.csv", text)))
    found = [(f.track, f.trace.plane.frame, f.time_s) for f in fibers]
    assert found == [("k", 2, 30), ("k", 1, 0), ("", None, None), ("", None, None)]
    assert fibers[0].cell == fibers[1].cell
    assert "track q form no track" in caplog.text


@pytest.mark.parametrize("shape", [(220, 150), (4, 220, 150)])
def test_a_files_number_does_not_choose_a_slice_of_its_own_image(tmp_path, shape):
    for n in (2, 3):
        write(tmp_path / f"k_t{n}.csv", "X,Y\n" + lines("{x},{y}", POINTS + n))
        write(tmp_path / f"k_t{n}.tif", tiff(np.zeros(shape, np.uint8), axes="ZYX"[-len(shape) :]))
    fibers = planned(tmp_path, numbered_frames=True)
    assert [(f.track, bool(f.trace.image)) for f in fibers] == [("k", len(shape) == 2)] * 2

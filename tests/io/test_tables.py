import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kfjax import InputError, read_traces
from kfjax.io.tabular.tables import read_columns
from tests.io.samples import POINTS, SECOND, lines, workbook, write

HEADINGS = {
    ("X", "Y"): None,
    ("x (px)", "y (px)"): None,
    ("PosX", "PosY"): None,
    ("X [µm]", "Y [µm]"): 1.0,
    ("x_um", "y_um"): 1.0,
    ("Position X (microns)", "Position Y (microns)"): 1.0,
    ("x_nm", "y_nm"): 1e-3,
    ("X / nm", "Y / nm"): 1e-3,
}
TITLES = [[], [["Cell 3 frame 4"], []], [["x and y of a fiber"], ["Pixel size", 0.105], []]]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.data())
def test_a_table_reads_the_same_however_it_is_saved(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    names = pick(*HEADINGS)
    case = pick(str, str.lower, lambda name: name.upper().replace("\u039c", "µ"))
    fibers = pick([POINTS], [POINTS, SECOND])
    stacked = np.concatenate(fibers) * 0.1 / (HEADINGS[names] or 0.1)
    columns = [
        [case(name), *values] for name, values in zip(names, stacked.T.tolist(), strict=True)
    ]
    if pick(False, True):
        columns.append([pick("", "index"), *range(len(stacked))])
    if len(fibers) > 1:
        columns.append([pick("Fiber", "frame", "object id"), *[1] * 5, *[2] * 5])
    if pick(False, True):
        columns.append(["note", *["a; b, c"] * len(stacked)])
    rows = [list(row) for row in zip(*data.draw(st.permutations(columns)), strict=True)]
    rows.insert(pick(1, 3, len(rows)), pick([], [""] * len(columns)))
    rows = pick(*TITLES) + rows
    if (separator := pick(",", ", ", ";", "\t", "|", "xlsx")) == "xlsx":
        content = workbook(data=rows)
    else:
        mark, digits, quote_all = pick(".", ","), pick(".4f", "g", ".8e"), pick(False, True)

        def spelled(cell):
            text = format(cell, digits).replace(".", mark) if isinstance(cell, float) else str(cell)
            return f'"{text}"' if quote_all or separator[0] in text else text

        text = pick("\n", "\r\n", "\r").join(separator.join(map(spelled, row)) for row in rows)
        content = text.encode(pick(*ENCODINGS))
    path = write(tmp_path_factory.getbasetemp() / "saved.csv", content)
    traces = read_traces(path, None if HEADINGS[names] else 0.1)
    np.testing.assert_allclose([t.points_um for t in traces], np.array(fibers) * 0.1, rtol=2e-5)


@pytest.mark.parametrize(
    "text",
    [
        "Cell 3\n\n" + lines("{x}\t{y}"),
        "# x y\n" + lines("  {x:.8e}   {y:.8e}"),
        lines("{x} {y}").replace(".", ","),
        lines("{x}; {y}").replace(".", ","),
        lines("{x},{y},0"),
        lines("{n}\t{x}\t{y}"),
        "sep=;\nX;Y\n" + lines("{x};{y};"),
        "X (px)  Y (px)\n" + lines("{x}  {y}"),
        '"x" "y"\n' + lines('"{n}" {x} {y}'),
        "X,Y\npx,px\n" + lines("{x},{y}") + "End of data\n",
        " ,Label,X,Y\n" + lines("{n},,{x},{y}") + "6,Mean,87,97\n7,SD,24,13\n",
        "x,y,x_error,y_error,XM,YM\n" + lines("{x},{y},0.1,0.2,{y},{x}"),
        "label,x,y\npole" + lines(",{x},{y}", POINTS[:4]) + lines("tip,{x},{y}", POINTS[4:]),
        "0,1\n" + lines("{x},{y}"),
        ",0,1\n" + lines("{i},{x},{y}"),
        "row,col\n" + lines("{y},{x}"),
        "Axis 0,Axis 1\n-,-\n" + lines("{y},{x}"),
        "Curve Name,Curve Length,X Coordinate,Y Coordinate\n" + lines("a,9,{x},{y}"),
        "x,y,z\n" + lines("{x},{y},3"),
        "".join(f"{a},{','.join(map(str, v))}\n" for a, v in zip("xy", POINTS.T, strict=True)),
    ],
    ids=range(20),
)
def test_other_layouts_of_one_fiber(tmp_path, text):
    (trace,) = read_traces(write(tmp_path / "a.txt", text), 1)
    np.testing.assert_array_equal(trace.points_um, POINTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X;Y\n900;100\n990;300\n1,020;500\n", "line 4.*decimals or thousands"),
        ("X;Y\n1,5;1.25\n2,125;3\n4;2\n", "line 3.*decimals or thousands"),
        ("X,Y\n1,5,2,5\n2,5,3,5\n4,5,2,5\n", "line 2.*decimal commas"),
        ("X,Y\n#DIV/0!,3\n" + lines("{x},{y}"), "line 2"),
        ("n/a\t3\n" + lines("{x}\t{y}"), "line 1"),
        ("X,Y\n" + lines("{x},{y}") + "130.5", "line 7.*empty cell"),
        ("X,Y,note\n" + lines("{x},{y},").replace(",\n", ',"a\n', 1), "line 2.*quotation"),
        ("x (px),y (µm)\n" + lines("{x},{y}"), "different units"),
        ("a,b\n" + lines("{x},{y}"), "no X and Y.*--columns"),
        ("fiber,x,y\n" + lines("a,{x},{y}").replace("a", "aa", 1), "line 2.*name"),
    ],
    ids=range(10),
)
def test_doubt_is_refused_and_not_guessed(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_traces(write(tmp_path / "a.csv", text), 1)


def test_columns_are_chosen_by_name_or_number(tmp_path):
    path = write(tmp_path / "a.csv", "k,u,v\n" + lines("7,{x},{y}") + lines("8,{x},{y}", SECOND))
    assert read_traces(path, 1, columns="U,3,k")[1].points_um.tolist() == SECOND.tolist()
    with pytest.raises(InputError, match="from: k, u, v"):
        read_traces(path, 1, columns=["u", "w"])


def test_read_columns_gives_the_numbers_by_bare_name(tmp_path):
    text = "Background\n;Label;Area (µm²);Mean\n1;a;1.200,5;7,25\n2;b;3;\n3;Mean;601,75;7,25\n"
    columns = read_columns(write(tmp_path / "a.csv", text.encode("cp1252")))
    np.testing.assert_equal(columns, {"1": [1, 2], "area": [1200.5, 3], "mean": [7.25, np.nan]})
    assert read_columns(write(tmp_path / "b.csv", "Mean\n4.5\n6\n"))["mean"].tolist() == [4.5, 6]


ONWARD = POINTS - POINTS[0] + POINTS[-1] + [6, 3]  # starts where POINTS ends


@pytest.mark.parametrize("heading", ["Contour ID", "contour_id", "Segment", "MT", "Strand no."])
def test_fibers_that_meet_end_to_end_are_told_apart_by_their_column(tmp_path, heading):
    text = f"{heading},x,y\n" + lines("1,{x},{y}") + lines("2,{x},{y}", ONWARD)
    traces = read_traces(write(tmp_path / "a.csv", text), 1)
    np.testing.assert_array_equal([trace.points_um for trace in traces], [POINTS, ONWARD])


def test_an_unknown_column_splits_napari_points_and_is_named_in_a_table(tmp_path, caplog):
    rows = lines("{y},{x},a") + lines("{y},{x},b", ONWARD)
    assert len(read_traces(write(tmp_path / "a.csv", "axis-0,axis-1,part\n" + rows), 1)) == 2
    assert len(read_traces(write(tmp_path / "b.csv", "y,x,part\n" + rows), 1)) == 1
    assert "b.csv: the column 'part'" in caplog.text


def test_an_id_that_numbers_the_points_is_no_fiber(tmp_path):
    curves = [POINTS + np.array([0, 40 * n]) for n in range(6)]
    rows = "".join(lines(f"{n},{{n}},{{x}},{{y}}", own) for n, own in enumerate(curves))
    traces = read_traces(write(tmp_path / "a.csv", "frame,id,x,y\n" + rows), 1)
    np.testing.assert_array_equal([trace.points_um for trace in traces], curves)

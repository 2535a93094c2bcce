"""What a workbook hides, and files that would fill the memory."""

import gzip
import io
import tracemalloc
import zipfile

import openpyxl
import pytest

from kfjax import InputError, read_traces
from kfjax.study.config import read_config
from tests.io.samples import POINTS, archive, workbook, write

ROWS = [["X", "Y"], *POINTS.tolist()]


def edited(content, *changes):
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        members = {name: book.read(name) for name in book.namelist()}
    for old, new in changes:
        assert any(old in member for member in members.values())
        members = {name: member.replace(old, new) for name, member in members.items()}
    return archive(members)


def with_stored(cell):
    """A last row of two such cells."""
    row = b'<row r="7">' + cell % b"A" + cell % b"B" + b"</row></sheetData>"
    content = workbook(a=ROWS)
    return edited(content, (b"</row></sheetData>", b"</row>" + row))


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (workbook(a=[*ROWS, ["=A6+9", "=B6+9"]]), 7),
        (workbook(a=[["=1+1", "=2+2"], *ROWS[1:]]), 1),
        (workbook(a=[ROWS[0], *[["=1+1", "=2+2"]] * 4]), 2),
        (workbook(a=[["fiber", "X", "Y"], *(["=D1", *row] for row in ROWS[1:])]), 2),
        (with_stored(b'<c r="%b7"><f>A6+9</f><v>0</v></c>'), 7),
    ],
    ids=["last", "first", "all", "label", "zero"],
)
def test_a_formula_with_no_stored_value_is_refused(tmp_path, content, row):
    with pytest.raises(InputError, match=rf"row {row} holds a formula.*recalculate"):
        read_traces(write(tmp_path / "k.xlsx", content), 0.1)


@pytest.mark.parametrize(
    ("content", "count"),
    [
        (workbook(a=[[*ROWS[0], "step"], *([*row, "=A2-A1"] for row in ROWS[1:])]), 5),
        (workbook(a=[*(["", *row] for row in ROWS), ["Mean", "=B2", "=C2"]]), 5),
        (with_stored(b'<c r="%b7" t="str"><f>IF(1,"",1)</f><v></v></c>'), 5),
        (with_stored(b'<c r="%b7"><f>A6+9</f><v>130</v></c>'), 6),
    ],
    ids=["other column", "summary", "blank", "stored"],
)
def test_other_formulas_do_no_harm(tmp_path, content, count):
    (trace,) = read_traces(write(tmp_path / "k.xlsx", content), 0.1)
    assert len(trace.points_um) == count


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_named(tmp_path, caplog, state):
    book = openpyxl.load_workbook(io.BytesIO(workbook(old=ROWS, new=ROWS)))
    book["old"].sheet_state = state
    book.save(tmp_path / "k.xlsx")
    assert len(read_traces(tmp_path / "k.xlsx", 0.1)) == 1
    assert "hidden sheet 'old' was passed over" in caplog.text
    del book["new"]
    book.save(tmp_path / "k.xlsx")
    with pytest.raises(InputError, match="hidden sheet 'old'"):
        read_traces(tmp_path / "k.xlsx", 0.1)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("k.txt.gz", lambda: gzip.compress(b"1 2 " * 250_000) * 190),
        ("k.txt.gz", lambda: gzip.compress(b"1 2 " * 250_000) * 20),
        (
            "k.xlsx",
            lambda: edited(workbook(a=[[1]]), (b"</row>", b"<c/>" * 11_000_000 + b"</row>")),
        ),
    ],
    ids=["large line", "long line", "wide row"],
)
def test_a_huge_line_or_row_is_refused_in_little_memory(tmp_path, name, make):
    path = write(tmp_path / name, make())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            read_traces(path, 0.1)
        assert tracemalloc.get_traced_memory()[1] < 3e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "files = " + "[" * 200 + "]" * 200,
        "a = " + "{a = " * 5000 + "1" + "}" * 5000,
        "a." * 100_000 + "a = 1",
        "[" + '"a".' * 100_000 + "a]",
    ],
    ids=["lists", "fewer lists", "tables", "key", "header"],
)
def test_a_deeply_nested_config_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="nested over 32 deep"):
        read_config(write(tmp_path / "c.toml", text))

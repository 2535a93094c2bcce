"""`results.xlsx`, and files that Excel holds open."""

import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from kfjax import InputError, Trace, load
from kfjax.results import workbook
from kfjax.results.folder import TABLES
from kfjax.results.ownership import adopt
from tests.study.fakes import arch, fake_fit, run

TRACES = [Trace("a", arch()), Trace("b", arch(2))]


def hold_open(monkeypatch, name):
    """As on Windows: the file can be neither removed, renamed nor replaced."""

    def refusing(function):
        def call(*paths, **options):
            if any(Path(path).name == name and Path(path).exists() for path in paths):
                raise PermissionError(13, "The file is being used by another process")
            return function(*paths, **options)

        return call

    for function in ("unlink", "remove", "rename", "replace"):
        monkeypatch.setattr(os, function, refusing(getattr(os, function)))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def no_fit(*arguments):
    pytest.fail("A stored fit was computed again.")


def test_the_workbook_holds_what_the_csv_files_hold(tmp_path):
    run(TRACES, tmp_path, EI=400)
    sheets = pd.read_excel(tmp_path / "results.xlsx", sheet_name=None)
    assert tuple(sheets) == TABLES
    assert next(iter(sheets)) == "answers"
    for name, sheet in sheets.items():
        table = pd.read_csv(tmp_path / f"{name}.csv")
        pd.testing.assert_frame_equal(sheet, table, check_dtype=False, rtol=1e-10)
    assert "1/µm²" in set(sheets["parameters"]["unit"])


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+a", "@a", "#N/A", "007", "1e5", "1-2", " µ <&> 細胞", "a\nb"]
    table = pd.DataFrame({"fiber": [*texts, "bell\a\udcff", "tile_x0041_"], "value": 0.25})
    table.loc[:1, "value"] = [np.nan, -np.inf]
    workbook.write_workbook(tmp_path / "t.xlsx", {"t": table})
    names, values = openpyxl.load_workbook(tmp_path / "t.xlsx")["t"].iter_cols(min_row=2)
    assert [cell.value for cell in names[:-1]] == [*texts, r"bell\x07\udcff"]
    assert {cell.data_type for cell in names} == {"s"}
    assert [cell.value for cell in values[:3]] == [None, "-inf", 0.25]
    with zipfile.ZipFile(tmp_path / "t.xlsx") as archive:
        assert any(b"tile_x005F_x0041_" in archive.read(name) for name in archive.namelist())


def test_headings_flags_and_many_columns_keep_their_places(tmp_path):
    table = pd.DataFrame({"=A1": [True, None], "a\r<b>": [2**40, -1]})
    table = table.join(pd.DataFrame({f"c{n}": [n + 0.1, 1e-300] for n in range(60)}))
    workbook.write_workbook(tmp_path / "t.xlsx", {"t": table})
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx")["t"]
    assert list(map(list, sheet.values)) == [list(table), *table.values.tolist()]
    assert (sheet["A1"].data_type, sheet["A1"].font.b, sheet["A2"].data_type) == ("s", True, "b")
    assert sheet.freeze_panes == "B2" and not workbook.is_foreign(tmp_path / "t.xlsx")


def test_a_table_too_long_for_a_sheet_loses_no_row(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_ROWS_PER_SHEET", 2)
    workbook.write_workbook(tmp_path / "t.xlsx", {"t": pd.DataFrame({"n": range(5)})})
    sheets = pd.read_excel(tmp_path / "t.xlsx", sheet_name=None)
    assert list(sheets) == ["t", "t 2", "t 3"]
    assert pd.concat(sheets)["n"].tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("name", ["parameters.csv", "results.xlsx"])
def test_an_open_table_is_named_and_the_earlier_results_stay_whole(name, tmp_path, monkeypatch):
    run(TRACES, tmp_path)
    before = contents(tmp_path)
    hold_open(monkeypatch, name)
    with pytest.raises(InputError, match=rf"{name}: .*Excel.*close it"):
        run(TRACES, tmp_path, no_fit, seed=1)
    assert contents(tmp_path) == before
    monkeypatch.undo()
    assert run(TRACES, tmp_path, no_fit).run["complete"]
    assert not list(tmp_path.rglob("*.part"))


def test_a_table_that_is_locked_during_the_fits_costs_nothing_else(tmp_path, monkeypatch):
    def locking(*arguments):
        (tmp_path / "fits.csv").touch()
        adopt([tmp_path / "fits.csv"])
        return fake_fit(*arguments)

    hold_open(monkeypatch, "fits.csv")
    with pytest.raises(InputError, match=r"fits\.csv: .*close it"):
        run(TRACES, tmp_path, locking)
    assert len(pd.read_excel(tmp_path / "results.xlsx", "fits")) == len(load(tmp_path).fits) == 6
    monkeypatch.undo()
    assert run(TRACES, tmp_path, no_fit).run["complete"]


def test_the_users_own_workbook_of_that_name_is_left_alone(tmp_path, caplog):
    pd.DataFrame({"mine": [1]}).to_excel(tmp_path / "results.xlsx")
    own = (tmp_path / "results.xlsx").read_bytes()
    for _ in range(2):
        assert run(TRACES, tmp_path).run["complete"]
    assert (tmp_path / "results.xlsx").read_bytes() == own
    assert "results.xlsx: not written by kfjax" in caplog.text

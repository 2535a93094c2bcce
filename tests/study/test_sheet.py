"""A study run from its sheet, as users write and save one."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import kfjax
from kfjax import InputError, _api
from kfjax.cli import main
from kfjax.study.plan import plan_from_arguments
from tests.study.fakes import arch, fake_fit, write_arch

SHEET = """file,name,group,cell,exclude,pixel_size,first,EI,dose
ctl/a.csv,a,control,c1,,0.5,,,0.25
ctl/b.csv,b,control,c2,no,0.5,kinetochore,300,1.5
drug/a.csv,d,drug,c1,out of focus,0.5,,,2
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    for height, name in enumerate(["ctl/a.csv", "ctl/b.csv", "drug/a.csv", "drug/c.csv"], start=4):
        write_arch(tmp_path / name, height / 4)
    two = [
        pd.DataFrame(arch(h), columns=["X", "Y"]).assign(Fiber=n) for h, n in ((1, "p"), (2, "q"))
    ]
    pd.concat(two).to_csv(tmp_path / "drug/two.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_api, "fit_with_jax", fake_fit)


def planned(text, encoding="utf-8", **arguments):
    Path("s.csv").write_bytes(text.encode(encoding))
    return plan_from_arguments((), {"sheet": "s.csv", **arguments})


def facts(plan):
    return [
        (f.name, f.group, f.cell, f.trace.points_um[-1, 0], f.trace.first, f.EI.value, f.columns)
        for f in plan.fibers
    ], plan.excluded


def command(line):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    return stop.value.code


EXPECTED = (
    [
        ("a", "control", "c1", 5, "pole", 400, {"dose": "0.25"}),
        ("b", "control", "c2", 5, "kinetochore", 300, {"dose": "1.5"}),
    ],
    [{"fiber": "d", "group": "drug", "reason": "out of focus"}],
)
GERMAN = (
    SHEET.replace(",", ";").replace("0.", "0,").replace("1.5", "1,5").replace(";no;", ";FALSCH;")
)
SAVED_AS = {
    "plain": (SHEET, "utf-8"),
    "German Excel": (GERMAN.replace("\n", "\r\n"), "cp1252"),
    "Unicode text": (SHEET.replace(",", "\t"), "utf-16"),
    "titled": ("My study, day 1\n\n" + SHEET.replace("\nctl/b", "\n,,,\nctl/b"), "utf-8-sig"),
    "declared": ("sep=|\n" + SHEET.replace(",", "|"), "utf-8"),
    "typed": (
        SHEET.replace("file,name", "File , NAME")
        .replace("pixel_size", "Pixel Size (µm)")
        .replace("ctl/", "ctl\\")
        .replace("kinetochore,300", "Kinetochore,300 pN·µm²"),
        "utf-8",
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_sheet_reads_alike_however_it_is_saved(form):
    assert facts(planned(*SAVED_AS[form], EI=400)) == EXPECTED


def test_paths_start_from_the_sheet_or_from_the_data_root(tmp_path, monkeypatch):
    Path("s.csv").write_text(SHEET)
    Path("elsewhere").mkdir()
    Path("elsewhere/s.csv").write_text(SHEET)
    monkeypatch.chdir("elsewhere")
    for arguments in ({"sheet": "../s.csv"}, {"sheet": "s.csv", "data_root": tmp_path}):
        assert facts(plan_from_arguments((), arguments | {"EI": 400})) == EXPECTED


def test_all_bad_cells_are_listed_at_once():
    text = """file;curve;name;pixel size;first;EI;model;noise.tracing_error_um
gone.csv;;;1;;;;
ctl/a.csv;;x;105 nm;middle;-3;neddle;
ctl/b.csv;;y;1;;1.200;;
drug/two.csv;r;;1;;;;
drug/a.csv;;z;1;;;Needle;
drug/a.csv;;z;1;;;;
"""
    with pytest.raises(InputError) as error:
        planned(text)
    places = [line.partition(":")[0] for line in str(error.value).splitlines()[1:]]
    wanted = [
        "2 file",
        "3 EI",
        "3 first",
        "3 model",
        "3 pixel size",
        "4 EI",
        "5 curve",
        "7 file",
        "7 name",
    ]
    assert places == [f"Row {place[0]}, column {place[2:]}" for place in wanted]
    assert "Choose from p, q" in str(error.value)


def test_a_group_in_another_letter_case_is_the_same_group(caplog):
    plan = planned("file,pixel_size,group\nctl/a.csv,1,control\nctl/b.csv,1,Control\n")
    assert [fiber.group for fiber in plan.fibers] == ["control", "control"]
    assert "row 3: 'Control' is taken as 'control'" in caplog.text


def test_a_heading_that_looks_misspelt_is_warned_of(caplog):
    plan = planned("file,pixel_size,grop,speed\nctl/a.csv,1,x,2\n")
    assert plan.fibers[0].columns == {"grop": "x", "speed": "2"}
    assert "`group`" in caplog.text and "speed" not in caplog.text


@pytest.mark.parametrize(
    ("curve", "names"), [("Q", ["two_q"]), ("1", ["two_p"]), ("", ["two_p", "two_q"])]
)
def test_a_row_picks_its_curves(curve, names):
    plan = planned(f"file,curve,pixel_size\ndrug/two.csv,{curve},1\n")
    assert [fiber.name for fiber in plan.fibers] == names


def test_changing_a_row_refits_that_fiber_alone(monkeypatch):
    def run(text):
        fitted = set()
        monkeypatch.setattr(
            _api, "fit_with_jax", lambda t, *a: fitted.add(t.name) or fake_fit(t, *a)
        )
        Path("s.csv").write_text(text)
        return fitted, kfjax.fit(sheet="s.csv", model="native", out="out", report=False).answers

    fitted, before = run(SHEET)
    assert fitted == {"a", "b"}
    fitted, after = run(SHEET.replace("kinetochore", "pole").replace("0.25", "=1+1"))
    assert fitted == {"b"}
    assert before.groupby("fiber")["dose"].first().dropna().to_dict() == {"a": 0.25, "b": 1.5}
    assert after.iloc[-1][["fiber", "verdict", "in_words"]].tolist() == [
        "d",
        "excluded",
        "left out: out of focus",
    ]
    assert pd.read_csv("out/answers.csv")["dose"][0] == "'=1+1"
    assert run(SHEET.replace("out of focus", "").replace("kinetochore", "pole"))[0] == {"d"}


@pytest.mark.parametrize("name", ["s.csv", "s.xlsx"])
def test_a_draft_runs_and_drafting_again_keeps_the_edits(name, capsys):
    assert command(f"sheet ctl --pixel-size 0.5 --out {name}") == 0
    if name == "s.csv":
        table = pd.read_csv(name).assign(note=["=mine", "007"], group="mine")
        table.to_csv(name, sep=";", decimal=",", index=False)
    else:
        book = openpyxl.load_workbook(name)
        book.active["D2"] = book.active["D3"] = "mine"
        book.active["K1"], book.active["K3"] = "note", "007"
        book.create_sheet("protocol")["A1"] = "kept"
        book.save(name)
    assert command(f"sheet . --pixel-size 0.5 --out {name}") == 0
    capsys.readouterr()
    assert command(f"inspect --sheet {name} --json") == 0
    found = [
        (f["name"], f["group"], f["pixel_size_um"]) for f in json.loads(capsys.readouterr().out)
    ]
    new = [(name, "drug", 0.5) for name in ("drug_a", "c", "two_p", "two_q")]
    assert found == [("a", "mine", 0.5), ("b", "mine", 0.5), *new]
    assert plan_from_arguments((), {"sheet": name}).fibers[1].columns == {"note": "007"}
    assert name == "s.csv" or openpyxl.load_workbook(name)["protocol"]["A1"].value == "kept"


def test_a_draft_lists_files_that_state_no_scale(capsys):
    assert command("sheet drug --out s.csv") == 0
    assert "Fill in their pixel_size" in capsys.readouterr().err
    table = pd.read_csv("s.csv")
    assert (len(table), table["pixel_size"].isna().all()) == (4, True)


def test_poles_that_cover_some_fibers_drop_none(caplog):
    np.savetxt("ctl/far.csv", arch() + 50, delimiter=",", header="X,Y", comments="")
    Path("poles.txt").write_text("11,0\n")
    traces = kfjax.read_traces(["ctl/a.csv", "ctl/far.csv"], 1, poles="poles.txt")
    assert [trace.first for trace in traces] == ["kinetochore", "pole"]
    assert "far is fitted in the order" in caplog.text
    with pytest.raises(InputError, match="nearest pole"):
        kfjax.read_traces("ctl/far.csv", 1, poles="poles.txt")


def test_the_papers_sheet_lists_the_fibers_of_its_config(reference_data):
    configs, root = Path(__file__).parents[2] / "configs", reference_data / "paper"
    plans = [
        plan_from_arguments((), {key: configs / name, "data_root": root})
        for key, name in (("sheet", "paper.csv"), ("config", "paper.toml"))
    ]
    by_sheet, by_config = (
        {f.name: (f.group, f.cell, f.EI, f.trace.image, f.trace.points_um.sum()) for f in p.fibers}
        for p in plans
    )
    assert len(by_sheet) == 114
    assert by_sheet == by_config


def test_a_flag_that_every_row_overrules_gets_a_warning(caplog):
    text = "file,first,pixel_size\nctl/a.csv,pole,1\nctl/b.csv,{},1\n"
    planned(text.format(""), first="kinetochore", pixel_size=1.0)
    assert "every row" not in caplog.text
    planned(text.format("kinetochore"), first="kinetochore", pixel_size=1.0)
    assert caplog.text.count("every row") == 1 and "its own `first`" in caplog.text


def test_a_bad_word_is_given_all_that_would_do():
    with pytest.raises(InputError, match=r"will not do\. Input should be 'pole' or .* or 'end'\.$"):
        planned("file,first\nctl/a.csv,pol\n", pixel_size=1.0)

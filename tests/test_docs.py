"""The README and the docs: their links, their size, and their examples, run as users run them."""

import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import roifile
import tifffile

import kfjax
from kfjax.study.config import read_config

ROOT = Path(__file__).parents[1]
DOCS = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "notebooks/README.md", *DOCS]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
# These need a cluster, which tests/study starts for itself, or a microscope's own file.
ELSEWHERE = ("dask_jobqueue", "--scheduler", "--prc1-channel", "pull.nd2")
SLOW = (
    "MCMC(",
    "stiffening_needed",
    "rod.csv",
    "kfjax pool",
    "--measure image",
    "traces/",
    "--movie",
)
# All that an example inherits: what the system needs, and where kfjax and its programs are.
ORDINARY = {"PATH", "HOME", "LANG", "TMPDIR", "PYTHONPATH", "KFJAX_CACHE_DIR"}
ORDINARY_ON_WINDOWS = {"SYSTEMROOT", "USERPROFILE", "APPDATA", "LOCALAPPDATA", "TEMP", "TMP"}
PIXEL_UM = 0.105
# The forces, over EI, with which the examples' fibers are simulated.
TRUE_FORCES = {"F_ext": 1.5, "F_weight": 0.03}
SAVE_TABLES = """
if "results" in globals():
    results.answers.to_csv("answers.csv")
    results.fits.to_csv("fits.csv")
"""


def blocks(*languages):
    for page in PAGES:
        for index, (language, text) in enumerate(FENCE.findall(page.read_text("utf-8"))):
            if language in languages:
                yield f"{page.stem}-{index}", text


def command_blocks():
    for name, text in blocks("sh", ""):
        lines = [line for line in text.splitlines() if line.startswith("kfjax ")]
        if runnable := [line for line in lines if not any(word in line for word in ELSEWHERE)]:
            yield name, "\n".join(runnable)


def cases(examples):
    found = []
    for name, text in examples:
        if not any(word in text for word in ELSEWHERE):
            marks = [pytest.mark.slow] if any(word in text for word in SLOW) else []
            found.append(pytest.param(text, id=name, marks=marks))
    return found


def run_python(arguments, folder):
    """What a fresh process prints, with none of the test run's special variables."""
    kept = ORDINARY | ORDINARY_ON_WINDOWS
    environment = {name: value for name, value in os.environ.items() if name.upper() in kept}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    assert not re.search(r"\b(nan|inf)\b", done.stdout, re.I), done.stdout
    return done.stdout


def assert_usable(table):
    assert set(table["verdict"]) == {"ok"}, table.to_string()
    assert np.isfinite(table[["estimate", "lower", "upper"]]).all(axis=None), table.to_string()
    assert table["estimate"].between(table["lower"], table["upper"]).all(), table.to_string()


def assert_sound_results(folder):
    fits = pd.read_csv(folder / "fits.csv")
    assert "failed" not in set(fits["status"]), fits["message"].tolist()
    answers = pd.read_csv(folder / "answers.csv")
    assert_usable(answers)
    for row in answers[answers["parameter"].isin(TRUE_FORCES)].itertuples():
        # A 90% interval may miss the truth, but not by much.
        assert row.lower / 2 < TRUE_FORCES[row.parameter] < row.upper * 2, row
        assert row.lower > 0, row


@pytest.fixture(scope="module")
def lab_files(tmp_path_factory):
    """A folder with the files that the pages mention."""
    folder = tmp_path_factory.mktemp("lab")
    loads = {"F_ext": TRUE_FORCES["F_ext"], "x_ext": 3.0, "M_p": 0.2}
    for seed, name in enumerate(["trace.txt", "trace-again.txt"]):
        fiber = kfjax.simulate("needle", loads, length_um=9.0, chord_um=7.5, clicks=10, seed=seed)
        np.savetxt(folder / name, fiber.trace.points_um / PIXEL_UM, "%.3f", "\t")
    pixels = np.loadtxt(folder / "trace.txt")
    np.savetxt(folder / "poles.csv", pixels[:1], "%.1f", ",", header="X,Y", comments="")
    (folder / "traces").mkdir()
    shutil.copy(folder / "trace.txt", folder / "traces")
    line = roifile.ImagejRoi.frompoints(pixels)
    line.roitype = roifile.ROI_TYPE.POLYLINE
    line.tofile(folder / "RoiSet.zip")
    scale = {"imagej": True, "resolution": (1 / PIXEL_UM,) * 2, "metadata": {"unit": "um"}}
    tifffile.imwrite(folder / "cell3.tif", np.zeros((450, 450), np.uint8), **scale)
    for _, text in blocks("toml"):
        if named := re.match(r"# (\w+\.toml)\n", text):
            (folder / named[1]).write_text(text, "utf-8")
    for seed, (group, M_p) in enumerate([("control", 0.1), ("treated", 0.2)] * 4):
        fiber = kfjax.simulate(
            "native", {"M_p": M_p}, length_um=7.0, chord_um=6.8, clicks=8, seed=seed
        )
        (folder / group).mkdir(exist_ok=True)
        np.savetxt(folder / group / f"cell{seed}.txt", fiber.trace.points_um / PIXEL_UM, "%.3f")
    return folder


@pytest.fixture
def lab(lab_files, tmp_path):
    return shutil.copytree(lab_files, tmp_path / "lab")


@pytest.mark.parametrize("lines", cases(command_blocks()))
def test_commands(lines, lab, request):
    for line in lines.splitlines():
        arguments = shlex.split(line, comments=True)
        if any(argument.startswith("dat/") for argument in arguments):
            paper = request.getfixturevalue("reference_data") / "paper"
            arguments = [str(paper / a) if a.startswith("dat/") else a for a in arguments]
        assert run_python(["-m", *arguments], lab)
        if arguments[1] == "fit":
            out = lab / arguments[arguments.index("--out") + 1]
            assert_sound_results(out)
            assert (out / "index.html").exists()
        if arguments[1] == "pool":
            assert_usable(pd.read_csv(lab / arguments[2] / "contrasts.csv"))
            assert (lab / arguments[2] / "study.html").exists()


@pytest.mark.parametrize("code", cases(blocks("python")))
def test_python(code, lab):
    if 'kfjax.load("results")' in code:
        fit = "kfjax fit trace.txt --pixel-size 0.105 --model needle --no-report --out results"
        run_python(["-m", *fit.split()], lab)
    (lab / "example.py").write_text(code + SAVE_TABLES, "utf-8")
    printed = run_python(["example.py"], lab)
    assert ("print(" in code) == bool(re.search(r"\d", printed))
    if "results = " in code:
        assert_sound_results(lab)
    for figure in re.findall(r'savefig\("(.*?)"\)', code):
        assert (lab / figure).stat().st_size > 0


@pytest.mark.parametrize("text", cases(blocks("toml")))
def test_configs(text):
    assert read_config(tomllib.loads(text)) != read_config({})


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    """Each local link's file and anchor."""
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf8")):
        yield (page.parent / target).resolve() if target else page, anchor


@pytest.mark.parametrize(
    "page",
    [*PAGES, *sorted((ROOT / "notebooks").glob("*.ipynb"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_and_benchmarks_exist(page):
    for linked, anchor in links(page):
        assert linked.exists(), linked
        assert not anchor or anchor in anchors(linked), f"{linked}#{anchor}"
    for module in re.findall(r"python -m (benchmarks\.\w+)", page.read_text("utf-8")):
        assert importlib.util.find_spec(module), module


def test_links_from_code_exist():
    sources = [*ROOT.glob("kfjax/**/*.py"), *ROOT.glob("benchmarks/*.py"), *ROOT.glob("configs/*")]
    missing = [
        f"{source.relative_to(ROOT)}: {page}"
        for source in sources
        for page in re.findall(r"docs/[\w/-]+\.md", source.read_text("utf-8"))
        if not (ROOT / page).exists()
    ]
    assert not missing


def test_the_readme_links_to_every_page():
    linked = {target for target, _ in links(ROOT / "README.md")}
    assert not {page.resolve() for page in DOCS} - linked


def test_the_manual_has_at_most_8000_words():
    pages = (ROOT / "docs/manual").glob("*.md")
    assert 0 < sum(len(page.read_text("utf-8").split()) for page in pages) <= 8000

"""A report's settings, pasted into a config, give the same fits again."""

import html
import json
import re
import shutil
from pathlib import Path

import pytest

import kfjax
from kfjax.inference.result import Selection
from kfjax.report import write_fiber_report
from kfjax.report.pages import fiber_page
from tests.study.fakes import fake_fit, write_arch

PRIOR = {"family": "lognormal", "center": 1.5, "scale": 0.7}
LOADS = [
    {"kind": "force", "name": "weight", "direction": 1.0},
    {"kind": "stiffness", "profile": [[0, 1], [1, 3]]},
    {"kind": "springs"},
]
CONFIGS = {
    "auto": {},
    # The crosslink is screened out, yet its prior bore on that choice.
    "auto with settings": {"priors": {"F_c": PRIOR}, "fix": {"M_p": 0.1}, "seed": 5, "EI": 300},
    "pulled and named": {"models": ["pulled", "native-free"], "first": "kinetochore"},
    "named": {
        "models": ["native", "needle"],
        "methods": ["shooting", "nuts"],
        "priors": {"F_ext": PRIOR},
        "noise": {"tracing_error_um": 0.0412345678},
        "nuts": {"draws": 50},
        "shooting": {"straighten": False},
    },
    "composed": {
        "models": ["rod"],
        "fix": {"F_x": 0},
        "filaments": {"rod": {"start": "clamped", "loads": LOADS}},
    },
    "group": {
        "fix": {"F_ext": 2},
        "groups": {
            "own": {"files": ["a.csv"], "models": ["native"], "pixel_size": 0.7, "EI": 200},
            "other": {"files": ["b.csv"], "models": ["needle"]},
        },
    },
}


def select(trace, choice, *rest):
    return Selection(choice, chosen=("needle",), log_evidence={"needle": 0.0})


@pytest.fixture(autouse=True)
def _quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("kfjax._api.fit_with_jax", fake_fit)
    monkeypatch.setattr("kfjax.inference.fit_fiber.select_with_jax", select)
    monkeypatch.setattr(fiber_page, "save_picture", lambda *_: None)


def pasted(results):
    page = write_fiber_report(results[0], results.folder).read_text("utf-8")
    path = Path("settings.toml")
    path.write_text(html.unescape(re.search(r"<pre.*?>(.*?)</pre>", page, re.S)[1]), "utf-8")
    return path


def fingerprints(out):
    records = Path(out).glob("fibers/a/*.*.json")
    return {path.name: json.loads(path.read_bytes())["fingerprint"] for path in records}


@pytest.mark.parametrize("config", CONFIGS.values(), ids=CONFIGS)
def test_pasted_settings_give_the_same_jobs(config):
    trace, quiet = write_arch(Path("a.csv")), {"workers": 1, "report": False, "progress": False}
    first = kfjax.fit(trace, config={"pixel_size": 0.9, **config}, out="first", **quiet)
    again = kfjax.fit(trace, config=pasted(first), out="again", **quiet)
    assert len(fingerprints("first")) >= 3
    assert fingerprints("again") == fingerprints("first")
    assert again[0].EI == first[0].EI


def test_results_in_format_1_give_their_settings_too():
    old = kfjax.load(shutil.copytree(Path(__file__).parents[1] / "study/format1", "old"))
    again = kfjax.fit(old[0].trace, config=pasted(old), workers=1, progress=False)
    assert again[0].settings == old[0].settings
    assert (again[0].seed, again[0].EI) == (old[0].seed, old[0].EI)

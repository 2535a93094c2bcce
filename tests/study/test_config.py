import re
from collections import Counter
from pathlib import Path

import pytest

from kfjax import InputError
from kfjax.study.config import read_config
from kfjax.study.plan import make_plan
from tests.study.fakes import run, write_arch

ROOT = Path(__file__).parents[2]
GROUPS = {
    "pixel_size": 1.0,
    "models": ["native"],
    "nuts": {"draws": 50, "chains": 2},
    "priors": {"M_p": {"family": "normal", "scale": 1.0, "upper": 2.0}},
    "groups": {
        "calm": {"files": ["calm/*.csv"]},
        "pulled": {
            "files": ["20*/*.csv"],
            "models": ["needle", "needle-crosslink"],
            "pixel_size_by_folder": {"2017*": 0.5},
            "fix": {"F_c": 1.0},
            "nuts": {"draws": 70},
            "priors": {"M_p": {"family": "exponential", "scale": 0.5}},
        },
    },
}


@pytest.fixture
def root(tmp_path):
    for name in ["calm/a.csv", "2017_1/b.csv", "2018_1/c.csv"]:
        write_arch(tmp_path / name)
    return tmp_path


def test_a_group_overrides_the_defaults_key_by_key(root):
    plan = make_plan([], read_config(GROUPS), root)
    a, b, c = plan.fibers
    assert [f.trace.points_um[-1, 0] for f in (a, b, c)] == [10, 5, 10]
    assert (a.group, plan.requests["a"].models["native"].nuts.draws) == ("calm", 50)
    needle = plan.requests["b"].models["needle"]
    assert (needle.nuts.draws, needle.nuts.chains, needle.priors["M_p"].upper) == (70, 2, None)
    assert (needle.fix, plan.requests["b"].models["needle-crosslink"].fix) == ({}, {"F_c": 1.0})


def test_flags_override_every_group(root):
    flags = {"pixel_size": 2.0, "models": ["needle-crosslink"], "fix": {"M_k": 0.1}, "seed": None}
    plan = make_plan([], read_config(GROUPS).overridden(flags), root)
    assert [f.trace.points_um[-1, 0] for f in plan.fibers] == [20, 20, 20]
    assert list(plan.requests["b"].models) == ["needle-crosslink"]
    assert plan.requests["b"].models["needle-crosslink"].fix == {"F_c": 1.0, "M_k": 0.1}


def test_an_input_selects_a_file_and_keeps_its_group(root):
    (fiber,) = make_plan([root / "2017_1"], read_config(GROUPS), root).fibers
    assert (fiber.name, fiber.group, fiber.trace.pixel_size_um) == ("b", "pulled", 0.5)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"models": ["auto", "pulled"]}, "one of the two"),
        ({"models": ["neddle"]}, "neddle"),
        ({"pixel_size": None}, "pixel-size"),
        ({"pixelsize": 1}, "`pixelsize`: unknown key"),
        ({"groups": {"g": {"files": ["*"], "nuts": {"drws": 1}}}}, "groups.g.nuts.drws"),
        ({"fix": {"F_ext": 1}}, "F_ext cannot be fixed"),
        ({"fix": {"M_p": float("nan")}}, "finite"),
        ({"methods": ["mcmc"]}, "gradient"),
        ({"EI": -1}, "`EI`"),
        ({"EI_relative_uncertainty": 0.2}, "without an EI"),
    ],
)
def test_unusable_settings_are_refused_before_anything_is_written(root, config, cause):
    with pytest.raises(InputError, match=cause):
        run([root / "calm"], root / "out", **config)
    assert not (root / "out").exists()


def test_patterns_must_match_and_must_not_overlap(root):
    with pytest.raises(InputError, match="--data-root"):
        make_plan([], read_config(GROUPS), root / "calm")
    both = {"groups": {"one": {"files": ["*/a.csv"]}, "two": {"files": ["calm"]}}}
    with pytest.raises(InputError, match="groups one and two"):
        make_plan([], read_config(both), root)


def test_broken_toml_names_the_line(tmp_path):
    (tmp_path / "c.toml").write_text("seed = 1\nmodels = [native]\n")
    with pytest.raises(InputError, match=r"c\.toml.*line 2"):
        read_config(tmp_path / "c.toml")


def test_shipped_configs_and_the_manual_agree_with_the_schema(tmp_path):
    assert read_config(ROOT / "configs/full-walkers.toml").walkers.steps == 150_000
    (example,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/config.md").read_text("utf8"), re.S)
    (tmp_path / "c.toml").write_text(example, "utf8")
    write_arch(tmp_path / "control/a.csv")
    write_arch(tmp_path / "pulled/2021_1/b.csv")
    assert len(make_plan([], read_config(tmp_path / "c.toml"), tmp_path).fibers) == 2


def test_paper_config_reads_all_114_fibers(reference_data, caplog):
    plan = make_plan([], read_config(ROOT / "configs/paper.toml"), reference_data / "paper")
    assert Counter(f.group for f in plan.fibers) == {"native": 83, "wild-type": 19, "FCPT": 12}
    assert all(fiber.name == fiber.folder_name for fiber in plan.fibers)
    sizes = {fiber.name: fiber.trace.pixel_size_um for fiber in plan.fibers}
    assert (sizes["20180611_cell002_kfiber"], sizes["20210811_cell002_kfiber"]) == (0.105, 0.0657)
    plan.mention()
    (warning,) = [r.getMessage() for r in caplog.records if r.levelname == "WARNING"]
    assert "20180611_cell002_before_2 has the same points as 20180611_cell002_before_1" in warning


def test_the_papers_poles_flip_no_trace_and_32_fibers_have_a_junction(reference_data):
    root = reference_data / "paper"
    fibers = make_plan([], read_config(ROOT / "configs/paper.toml"), root).fibers
    assert all(fiber.trace.first == "pole" and fiber.trace.image for fiber in fibers)
    plan = make_plan([], read_config(ROOT / "configs/paper-junction.toml"), root)
    assert [fiber.trace.junction_um.shape for fiber in plan.fibers] == [(2,)] * 32
    assert sum("_bridge_" in entry["path"] for entry in plan.description()["inputs"]) == 32


def test_landmarks_come_from_the_config_and_first_overrides_its_poles(root):
    write_arch(root / "calm/b.csv", 2)
    (root / "calm/poles.txt").write_text("11,0\n")
    (root / "calm/b_j.txt").write_text("5,2\n")
    keys = {"pixel_size": 1, "poles": "poles.txt", "junction": "{stem}_j.txt"}
    config = read_config({**keys, "models": ["native", "native-junction"]})
    plan = make_plan([root / "calm"], config, root)
    (a, b), models = plan.fibers, [list(own.models) for own in plan.requests.values()]
    assert models == [["native"], ["native", "native-junction"]]
    assert (a.trace.first, b.trace.junction_um.tolist()) == ("kinetochore", [5, 2])
    plan = make_plan([root / "calm/b.csv"], config.overridden({"first": "pole"}), root)
    assert plan.fibers[0].trace.first == "pole"
    with pytest.raises(InputError, match="--junction"):
        make_plan([root / "calm/a.csv"], config, root)

"""What a user states, from the words and files to the plan. Nothing here is fitted."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import roifile

import kfjax
from kfjax.errors import InputError
from kfjax.inference.jobs import fingerprint_of
from kfjax.inference.settings import FitSettings, candidates
from kfjax.models.profiles import rest_curvature_of
from kfjax.models.quantities import Quantity
from kfjax.report.words.answer import basis
from kfjax.report.words.methods_text import methods_paragraph
from kfjax.study.batch import run_plan
from kfjax.study.config_export import config_text
from kfjax.study.plan import plan_from_arguments
from tests.study.fakes import arch, fake_fit

TRACE = kfjax.Trace("a", arch())


def planned(inputs=TRACE, **arguments):
    return plan_from_arguments([inputs], arguments)


def settings(model="needle", **config):
    return planned(config=config | {"models": [model]}).requests["a"].models[model]


def lognormal(center, **more):
    return {"F_ext": {"family": "lognormal", "center": center, "scale": 0.5, **more}}


def write(path, points, header="X,Y"):
    np.savetxt(path, np.atleast_2d(points), delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("800pN", 800, "pN"),
        (" 1.2 nN", 1200, "pN"),
        ("−8e1 pN·μm", -80, "pN·µm"),
        ("80 pN*um", 80, "pN·µm"),
        ("2 /um^2", 2, "1/µm²"),
        ("2 µm⁻²", 2, "1/µm²"),
        ("500 nm", 0.5, "µm"),
        ("90°", np.pi / 2, "rad"),
    ],
)
def test_units_in_any_spelling(text, value, unit):
    assert Quantity.of(text) == (pytest.approx(value), unit)


def test_each_group_divides_by_its_own_stiffness(tmp_path):
    groups = {
        name: {"files": [str(write(tmp_path / f"{name}.csv", arch(height)))], "EI": EI}
        for name, height, EI in (("soft", 1, 200), ("stiff", 2, 800))
    }
    config = {"groups": groups, "priors": lognormal("800 pN", upper="4 nN"), "pixel_size": 1}
    plan = plan_from_arguments([], {"config": config, "fix": {"M_p": "80 pN um"}})
    for name, EI in (("soft", 200), ("stiff", 800)):
        own = plan.requests[name].models["auto"]
        prior = own.priors["F_ext"]
        assert (prior.center, prior.upper, prior.scale) == pytest.approx((800 / EI, 4000 / EI, 0.5))
        assert own.fix == pytest.approx({"M_p": 80 / EI})


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"priors": lognormal(200)}, 'write "200 pN"'),
        ({"priors": lognormal(800, lower=200, upper=1500)}, "beyond the bound of 25"),
        ({"fix": {"F_ext": 800}}, 'write "800 pN"'),
        ({"fix": {"M_p": -80}}, 'write "-80 pN·µm"'),
        ({"fix": {"F_ext": "800 pN"}}, "--ei"),
        ({"fix": {"M_p": "80 pN"}, "EI": 400}, "takes pN·µm"),
        ({"fix": {"F_ext": "800 apples"}}, "known unit"),
        ({"priors": lognormal("800 pN", upper=10), "EI": 400}, "or to none"),
        ({"priors": lognormal("800 pN"), "EI": 4}, "Check EI"),
        ({"EI_profile": [1, 0]}, "positive"),
        ({"rest_curvature": "0.5:1,0.2:2"}, "must rise"),
        ({"z_offset": 1500}, "in µm"),
    ],
)
def test_refusals_give_the_remedy(config, words):
    with pytest.raises(InputError, match=words):
        settings(**config)


def test_a_large_bare_value_is_warned_of_and_one_with_its_unit_is_not(caplog):
    assert settings(fix={"F_ext": "40 /um^2"}).fix == {"F_ext": 40}
    assert settings(priors=lognormal(2, upper=25), fix={"M_p": 0.2}).fix == {"M_p": 0.2}
    assert not caplog.text
    settings(priors=lognormal(20))
    assert "looks like pN" in caplog.text


def test_stored_settings_with_a_bare_value_in_piconewtons_still_open():
    assert FitSettings(priors=lognormal(200)).model_named("needle").chosen["F_ext"].center == 200


def test_each_mark_goes_to_its_own_fiber_and_frame(tmp_path):
    def roi(points, frame, kind):
        made = roifile.ImagejRoi.frompoints(np.array(points, float), t=frame - 1)
        made.roitype, made.name = kind, f"{kind.name}{frame}{len(points)}"
        return made

    line, point = roifile.ROI_TYPE.POLYLINE, roifile.ROI_TYPE.POINT
    roifile.roiwrite(tmp_path / "k.zip", [roi(10 * arch(), frame, line) for frame in (1, 2, 3)])
    marks = [roi([[40, 4], [40, 9]], 2, point), roi([[60, 4]], 3, point)]
    roifile.roiwrite(tmp_path / "k_needle.zip", marks)
    traces = kfjax.read_traces(tmp_path, 0.1, needle="{stem}_needle.zip")
    assert traces[0].needle_um is None
    assert np.allclose([trace.needle_um for trace in traces[1:]], [[4, 0.9], [6, 0.4]])
    assert ["native" in candidates("auto", trace) for trace in traces] == [True, False, False]


def test_a_needle_pulls_only_the_nearest_of_the_fibers_in_a_folder(tmp_path):
    write(tmp_path / "c_inner.csv", arch(0.4))
    write(tmp_path / "c_outer.csv", arch(1.5))
    write(tmp_path / "c_needle.csv", [5, 1.3])
    traces = kfjax.read_traces(tmp_path, 1, needle="{head}_needle.csv")
    assert [trace.name for trace in traces if trace.needle_um is not None] == ["c_outer"]


def test_marks_that_suit_no_fiber_are_refused(tmp_path):
    fiber, far = write(tmp_path / "k.csv", arch()), write(tmp_path / "n.csv", [5, 9])
    for needle in (far, "typo.csv"):
        with pytest.raises(InputError, match="gives nothing for any fiber"):
            planned(fiber, pixel_size=1, needle=needle)


def test_every_mark_file_of_the_paper_is_read(reference_data):
    files = sorted(reference_data.glob("paper/dat/*/*/needle_c*"))
    assert len(files) > 15
    for file in files:
        size = 0.0657 if file.parent.name.startswith(("2017", "2021")) else 0.105
        (trace,) = kfjax.read_traces(file.with_name("kfiber.csv"), size, needle=file)
        model = FitSettings().model_named("needle")
        marks, bare = (model.landmarks(own) for own in (trace, replace(trace, needle_um=None)))
        # The window that a mark gives holds the middle of that about the peak, or nearly.
        first, last = marks.edge_share
        assert first - 0.03 < bare.edge_share.mean() < last + 0.03, file


@pytest.mark.parametrize(("side", "step"), [(1, 1), (-1, 1), (1, -1)])
def test_a_rest_shape_gives_its_curvature_toward_the_loaded_bulge(tmp_path, side, step):
    angles = np.linspace(-0.25, 0.25, 60)
    circle = 20 * np.column_stack([np.sin(angles), side * (np.cos(angles) - np.cos(0.25))])
    write(tmp_path / "k.csv", arch())
    write(tmp_path / "k_rest.csv", (circle + np.array([5, 0]))[::step])
    (trace,) = kfjax.read_traces(tmp_path, 1, rest_shape="{stem}_rest.csv")
    assert trace.rest_um[0, 0] < 1
    assert rest_curvature_of(trace)[1] == pytest.approx(side / 20, rel=0.05)


def test_a_traces_own_z_overrules_the_offset(tmp_path, caplog):
    x, y = arch().T
    tilted = write(tmp_path / "k.csv", np.column_stack([0.8 * x, y, 0.6 * x]), "X,Y,Z")
    needle = write(tmp_path / "n.csv", [0.8 * x[5], y[5]])
    trace = planned(tilted, pixel_size=1, z_offset=3, needle=needle).fibers[0].trace
    marks = FitSettings().model_named("needle").landmarks(trace)
    assert (marks.chord, marks.peak_x) == pytest.approx((10, x[5]), abs=0.02)
    assert "overrules --z-offset" in caplog.text


def test_what_is_stated_is_stored_fingerprinted_told_and_exported(tmp_path):
    fiber, needle = write(tmp_path / "k.csv", arch()), write(tmp_path / "n.csv", [5, 0.5])
    stated = {"needle": needle, "needle_error": 0.1, "z_offset": 2.0, "EI_profile": "1,2"}
    stated |= {"rest_shape": write(tmp_path / "r.csv", arch(0.5))}
    shared = {"pixel_size": 1, "models": ["needle"], "methods": ["nuts"], "EI": 400}
    shared |= {"fix": {"M_p": "80pN*um"}}

    def fingerprint(plan):
        own = plan.requests["k"].models["needle"]
        return fingerprint_of(plan.fibers[0].trace, "needle", "nuts", own, 0)

    plan = planned(fiber, **shared, **stated)
    less = [planned(fiber, **shared, **stated | {key: None}) for key in stated]
    assert len({fingerprint(own) for own in (plan, *less)}) == len(stated) + 1
    run_plan(plan, tmp_path / "out", fake_fit, 1, False)
    stored = kfjax.load(tmp_path / "out")["k"]
    assert np.array_equal(stored.trace.rest_um, plan.fibers[0].trace.rest_um)
    for words in ("1 and 2 times EI", "unloaded fiber", "2 µm above the pole", "error of 0.1 µm"):
        assert words in methods_paragraph(stored)
        assert words in basis(stored)
    again = planned(fiber, config=tomllib.loads(config_text(stored)))
    assert fingerprint(again) == fingerprint(plan)

"""The table of changes, the sentences, and the choice of models along a track."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from kfjax.inference import fit_fiber
from kfjax.inference.result import Selection, Sensitivity, Shift
from kfjax.movies.fitted import fitted_tracks
from kfjax.movies.pull import hold_change, peak_index
from kfjax.movies.steady import steady_models
from kfjax.report.words.track_text import notes, sentences
from kfjax.traces.axes import FiberAxes
from tests.movies.built import SCALES, build_frame, build_pull, weak_fit
from tests.report.built import build_fit, build_results, failed_fit
from tests.study.fakes import arch, fake_fit, run
from tests.study.test_tracks import write_movie


def rows(results, parameter="F_ext"):
    return results.changes.query("parameter == @parameter").set_index("frame")


def test_a_size_gives_ratios_and_a_signed_load_differences():
    results = build_pull()
    ratios, differences = rows(results), rows(results, "F_x")
    assert ratios["estimate"].to_numpy() == pytest.approx(np.divide(SCALES[1:], 0.4), rel=0.02)
    assert np.log(ratios["upper"] / ratios["lower"]).mean() == pytest.approx(0.47, abs=0.03)
    assert differences.loc[4, "estimate"] == pytest.approx(-1.5 * 1.2, rel=0.02)
    assert [*ratios["kind"].unique(), *differences["kind"].unique()] == ["ratio", "difference"]
    assert ratios.loc[4, "probability_greater"] == 1
    assert ratios.loc[8, "probability_greater"] < 0.05


def test_the_reference_is_the_chosen_frame_or_the_traced_one_or_the_first_with_the_load():
    def reference(results, parameter="F_ext"):
        return set(rows(results, parameter)["reference_frame"])

    assert reference(build_pull(traced=3)) == {3}
    assert reference(build_pull(traced=3, config={"reference_frame": 5})) == {5}
    late = build_pull({1: build_fit("native"), 2: failed_fit()})
    assert (reference(late), reference(late, "F_x")) == ({3}, {1})


def test_what_a_fiber_keeps_cancels_in_the_total_interval():
    def widening(assumption):
        shift = Shift(0.0, {assumption: 0.5}, 0.0)
        moved = {"F_ext": Sensitivity(True, shift, shift)}
        row = rows(build_pull({n: replace(build_fit(), sensitivities=moved) for n in (1, 2)})).loc[
            2
        ]
        return np.log(row.upper_total / row.lower_total) / np.log(row.upper / row.lower)

    assert widening("softening") == pytest.approx(1.0)
    assert widening("tilt") == pytest.approx(np.hypot(1, 0.5 / 0.143), rel=0.12)


def test_sentences_give_the_peak_the_hold_and_the_slope():
    peak, hold, slope = sentences(fitted_tracks(build_pull())["pull"])
    assert "peaked at 1280 pN (90% interval 1070 to 1490), in frame 4 (15 s)" in peak
    assert re.search(r"frame 4 .* to frame 7 .* ended at 0\.(49|50)\d times its .* it fell", hold)
    assert re.search(r"frame 1 .* to frame 4 .* by 3[12]\d pN per µm of travel \(90%", slope)


def test_a_bound_gives_no_change_to_quote():
    bounds = {n: build_fit(scale=n, decided={"F_ext": "lower bound"}) for n in (4, 5, 6, 7)}
    results = build_pull(bounds)
    peak, hold, _ = sentences(fitted_tracks(results)["pull"])
    assert "reached at least 4680 pN" in peak
    assert "its change is not known" in hold
    changes = rows(results)
    assert list(changes["decided_by"]) == ["data"] * 2 + ["lower bound"] * 4 + ["data"]
    assert list(np.isinf(changes["upper"])) == list(changes["estimate"].isna())
    assert list(changes.index[changes["estimate"].isna()]) == [4, 5, 6, 7]


def test_the_peak_of_a_long_track_is_no_lone_outlier():
    values = np.array([1, 2, 9, 3, 4, 5, 6, 5.5, 1, 1, 1])
    assert values[peak_index(values)] == 5.5
    assert peak_index(values[:5]) == 2


def selection(odds, bare=0.0):
    evidence = {
        "native": 0.0,
        "needle": odds + min(bare, 0),
        "needle-crosslink": odds - max(bare, 0),
    }
    return Selection("auto", (max(evidence, key=evidence.get),), evidence)


def letters(selections, doubted=()):
    models = steady_models(selections, [index in doubted for index in range(len(selections))])
    return "".join({"native": "-", "needle": "n", "needle-crosslink": "c"}[m] for m in models)


def test_models_change_with_the_pull_and_do_not_flicker():
    odds = [-3, 2, -3, -4, 30, 4, -2, 5, 40, -3, 3, -4, -4]
    assert letters([selection(own, (-1) ** i * 2) for i, own in enumerate(odds)]) == "----ccccc----"
    assert letters([selection(own, 8) for own in odds]) == "----nnnnn----"
    lone = [selection(own) for own in (-4, -4, 50, -4, -4)]
    assert (letters(lone), letters(lone, doubted={2})) == ("--c--", "-----")
    marked = Selection("auto", ("needle",), {"needle": 0.0, "needle-crosslink": -1.0})
    assert letters([selection(-9), marked, marked], doubted={2}) == "-cc"


def test_a_batch_fits_the_steady_model_and_resumes(tmp_path, monkeypatch, caplog):
    selected, fitted = [], []

    def select(trace, *_):
        selected.append(trace.plane.frame)
        return selection(2.0 if trace.plane.frame == 2 else -4.0)

    def fit(trace, *rest):
        if trace.plane.frame == 3 and len(fitted) == 2:
            fitted.append(None)
            raise KeyboardInterrupt
        fitted.append(trace.plane.frame)
        return fake_fit(trace, *rest)

    monkeypatch.setattr(fit_fiber, "select_with_jax", select)
    movie = write_movie(tmp_path / "m.csv", [(arch(1 + n / 50), {"Frame": n}) for n in (1, 2, 3)])
    config = {"out": tmp_path / "out", "fitter": fit, "models": ["auto"], "methods": ["nuts"]}
    with pytest.raises(KeyboardInterrupt):
        run([movie], **config)
    assert set(run([movie], **config).fits["model"]) == {"native"}
    for frame, expected in ((2, 2), (9, 1)):
        run([movie], reference_frame=frame, **config)
        assert set(pd.read_csv(tmp_path / "out/changes.csv")["reference_frame"]) == {expected}
    assert "no usable frame 9" in caplog.text
    assert (selected, fitted) == ([1, 2, 3], [1, 2, None, 3])


def test_the_hold_is_found_through_a_jump_of_the_stage():
    def frame(number, height):
        fiber = build_frame(number, build_fit(), height - 2.0 * (number > 4), traced=False)
        needle = tuple(FiberAxes.of(fiber.trace).to_input(np.array([4.0, height])))
        following = replace(fiber.trace.following, needle_um=needle)
        return replace(fiber, trace=replace(fiber.trace, following=following))

    frames = list(map(frame, range(1, 9), [0, 1, 3, 3, 3, 3, 3, 2]))
    hold = hold_change(fitted_tracks(build_results(frames))["pull"], "F_ext")
    assert [frame.number for frame in hold.frames] == [3, 4, 5, 6, 7]


def test_a_force_that_may_be_zero_gives_bounds_and_stays_the_reference():
    results = build_pull({1: build_fit("native"), 2: weak_fit(), 8: weak_fit()})
    changes, track = rows(results), fitted_tracks(results)["pull"]
    assert set(changes["reference_frame"]) == {2}
    assert list(changes["decided_by"]) == ["lower bound"] * 5 + ["prior"]
    assert changes["estimate"].isna().all()
    assert np.isinf(changes["upper"]).all()
    assert changes.loc[4, "lower"] > 3.2 / weak_fit().estimates["F_ext"].upper
    assert rows(results, "F_x").loc[2, "decided_by"] == "prior"
    assert "--reference-frame 4" in notes(track)[0].text
    assert "from frame 3 (10 s) to frame 4" in sentences(track)[2]
    released = rows(build_pull({8: weak_fit()})).loc[8]
    assert (released["lower"], released["decided_by"]) == (0, "upper bound")


def test_a_needle_that_never_pulls_has_no_peak():
    track = fitted_tracks(build_pull({number: weak_fit() for number in range(1, 9)}))["pull"]
    (sentence,) = sentences(track)
    assert "too weak to measure: at most" in sentence


def test_a_vague_force_on_a_strongly_bent_fiber_is_not_taken_for_zero():
    vague = replace(weak_fit(), curve_um=arch(height=3.0, count=49))
    changes = rows(build_pull({1: vague}))
    assert set(changes["decided_by"]) == {"data"}
    assert np.isfinite(changes[["estimate", "upper"]]).all(axis=None)

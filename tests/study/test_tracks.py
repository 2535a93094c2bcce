"""Cells and tracks, as a plan finds them in users' files."""

import numpy as np
import pandas as pd
import pytest

import kfjax
from kfjax.pooling.members import chosen_fibers
from kfjax.report import plot_track, write_index
from kfjax.study.config import read_config
from kfjax.traces.trace import Plane
from tests.study.fakes import arch, fake_fit, run, write_arch


def write_movie(path, curves):
    """`curves` holds the points of each, with its other columns."""
    parts = [pd.DataFrame(points, columns=["X", "Y"]).assign(**more) for points, more in curves]
    pd.concat(parts).to_csv(path, index=False)
    return path


def per_fiber(results):
    return results.answers.drop_duplicates("fiber")


def test_fibers_of_one_file_share_a_cell_unless_a_pattern_says_otherwise(tmp_path):
    (tmp_path / "a").mkdir()
    both = [(arch(), {"Fiber": 1}), (arch(2.0), {"Fiber": 2})]
    files = [write_movie(tmp_path / "a/pair.csv", both), write_arch(tmp_path / "a/x.csv", 1.5)]
    files.append(write_arch(tmp_path / "b/x.csv", 0.5))
    assert list(per_fiber(run(files))["cell"]) == ["pair", "pair", "a_x", "b_x"]
    stored = run(files, tmp_path / "out", cell="{folder}")
    assert list(per_fiber(stored)["cell"]) == ["a", "a", "a", "b"]
    assert list(per_fiber(run(files, cell="c{stem:.2}"))["cell"]) == ["cpa", "cpa", "cx", "cx"]
    with pytest.raises(kfjax.InputError, match=r"no pattern for a cell.*\{folder\}"):
        read_config({"cell": "{dish}"})


def test_a_track_keeps_its_times_its_pole_and_its_signs(tmp_path, caplog):
    def with_moment(*arguments):
        fit = fake_fit(*arguments)
        fit.estimates["M_p"] = fit.estimates["M_p"]._replace(estimate=2.0, lower=1.0, upper=4.0)
        return fit

    shapes = {1: arch(0.6), 2: arch(0.4)[::-1], 5: arch(-0.3)}
    movie = write_movie(tmp_path / "m.csv", [(xy, {"Frame": n}) for n, xy in shapes.items()])
    results = run([movie], tmp_path / "out", with_moment, frame_interval=2.5, methods=["nuts"])
    rows = results.answers.query("parameter == 'M_p'")
    assert rows[["track", "frame", "time_s"]].to_numpy().tolist() == [
        *(["m", 1, 0.0], ["m", 2, 2.5], ["m", 5, 10.0])
    ]
    assert [fiber.trace.from_pole(fiber.trace.points_um)[0, 0] for fiber in results] == [0, 0, 0]
    assert "other end in frame 2" in caplog.text
    assert rows[["estimate", "lower"]].to_numpy().tolist() == [[2, 1], [2, 1], [-2, -4]]
    line = next(a for a in plot_track(results).axes if "M_p" in a.get_ylabel()).lines[0]
    assert line.get_xydata().tolist() == [[0, 2], [2.5, 2], [10, -2]]
    assert 'href="tracks/m.html"' in write_index(results, tmp_path / "out").read_text("utf-8")
    assert "other side in frame 5" in (tmp_path / "out/tracks/m.html").read_text("utf-8")


def unnamed(heights):
    """Traces of one movie, from the height of each one's chord in each frame."""
    return [
        kfjax.Trace(f"{frame} {y}", arch() + np.array([0, y]), plane=Plane(frame=frame))
        for frame, own in enumerate(heights, start=1)
        for y in own
    ]


def with_prior_mass(*arguments):
    fit = fake_fit(*arguments)
    fit.diagnostics["log_prior_mass"] = 0.0
    return fit


def test_curves_are_linked_where_that_is_clear_and_count_once():
    results = run(unnamed([(0, 2), (2.1,), (2.2, 0.1, 30)]), fitter=with_prior_mass)
    tracks = per_fiber(results).groupby("track")["fiber"].agg(list)
    assert sorted(tracks) == [["1 0", "3 0.1"], ["1 2", "2 2.1", "3 2.2"], ["3 30"]]
    assert [fiber.name for fiber in chosen_fibers(results)[0]] == ["1 0", "1 2", "3 30"]


def test_ambiguous_curves_form_no_track_and_only_one_frame_is_pooled(caplog):
    results = run(unnamed([(0, 2), (0.9, 1.2, 3)]), fitter=with_prior_mass)
    assert results.answers["track"].isna().all()
    assert "ambiguous" in caplog.text
    assert [fiber.name for fiber in chosen_fibers(results)[0]] == ["2 0.9", "2 1.2", "2 3"]

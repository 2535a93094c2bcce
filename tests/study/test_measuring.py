"""`--measure image`, from the files to the stored results."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import stats

import kfjax
from kfjax.cli import main
from kfjax.inference.image_stations import ImageStations
from kfjax.inference.jobs import fingerprint_of
from kfjax.inference.likelihood import Measurements
from kfjax.inference.noise import STATIONS
from kfjax.inference.settings import FitSettings, NoiseSettings
from kfjax.study.config import read_config
from kfjax.study.measuring import measured_in_file
from kfjax.study.plan import make_plan
from kfjax.traces.outline import Outline
from kfjax.traces.polyline import signed_distances

LOADS = {"F_ext": 1.5, "x_ext": 3.0, "M_p": 0.2}
SHORT = {"nuts": {"warmup": 30, "draws": 150, "retries": 0}}


@pytest.fixture
def simulated(tmp_path):
    image = tmp_path / "cell.tif"
    return kfjax.simulate("needle", LOADS, length_um=9.0, chord_um=7.5, clicks=8, image=image)


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def planned(trace, folder, **options):
    config = read_config({"models": ["needle"], "measure": "image"} | options)
    plan = make_plan([trace], config, folder)
    plan.mention()
    return plan.fibers[0]


def test_the_image_narrows_the_interval_and_its_report_needs_no_image_file(simulated, tmp_path):
    shared = {"config": SHORT, "progress": False, "workers": 1}
    clicks = kfjax.fit(simulated.trace, "needle", methods="nuts", **shared)
    out, methods = tmp_path / "out", ["gradient", "nuts"]
    shared |= {"out": out, "methods": methods, "report": False}
    kfjax.fit(simulated.trace, "needle", measure="image", **shared)
    (tmp_path / "cell.tif").unlink()
    results = kfjax.load(out)
    wide, narrow = (r[0].fit("needle", "nuts").estimates["F_ext"] for r in (clicks, results))
    assert narrow.upper - narrow.lower < 0.5 * (wide.upper - wide.lower)
    assert narrow.estimate == pytest.approx(1.5, rel=0.15)
    best = results[0].fit("needle", "gradient")
    assert best.estimates["F_ext"].estimate == pytest.approx(1.5, rel=0.15)
    assert set(results.fits["measure"]) == {"image"}
    assert run("report", out) == 0
    page = (out / "fibers" / "simulated" / "report.html").read_text()
    assert "needle-centre-line.svg" in page
    assert "centre line was measured in the image" in page


def test_inspect_gives_the_line_in_the_files_axes_and_order(simulated, tmp_path, capsys):
    file = tmp_path / "fiber.csv"
    points = simulated.trace.points_um[::-1]
    np.savetxt(file, points, delimiter=",", header="X (um),Y (um)", comments="")
    command = ["inspect", str(file), "--measure", "image", "--json"]
    assert run(*command, "--image", tmp_path / "cell.tif") == 0
    (entry,) = json.loads(capsys.readouterr().out)
    line = np.array(entry["centre_line_um"])
    np.testing.assert_allclose(entry["points_um"], points)
    np.testing.assert_allclose(line[[0, -1]], points[[0, -1]], atol=0.15)
    assert signed_distances(line, simulated.curve_um).std() < 0.01
    assert len(entry["centre_line_error_um"]) == len(line)


def test_the_fibers_colour_is_found_and_another_falls_back(simulated, tmp_path, caplog):
    grey = tifffile.imread(tmp_path / "cell.tif") // 8
    noise = np.random.default_rng(0).poisson(40, grey.shape)
    tifffile.imwrite(tmp_path / "cell.tif", np.dstack([noise, grey, 0 * grey]).astype(np.uint8))
    assert planned(simulated.trace, tmp_path).trace.fitted_line.channel == 2
    assert planned(simulated.trace, tmp_path, channel=1).trace.fitted_line is None
    assert "not to its image, because the fiber is too dim" in caplog.text
    with pytest.raises(kfjax.InputError, match=r"cell\.tif: has 3 channel"):
        planned(simulated.trace, tmp_path, channel=4)


def test_a_missing_image_or_a_trace_outside_it_is_an_error(simulated, tmp_path):
    trace = simulated.trace
    with pytest.raises(kfjax.InputError, match="--image"):
        planned(replace(trace, image=None), tmp_path)
    with pytest.raises(kfjax.InputError, match="outside this image"):
        planned(replace(trace, points_um=trace.points_um + 5.0), tmp_path)
    assert planned(replace(trace, image=None), tmp_path, image="cell.tif").trace.fitted_line


def test_a_changed_image_or_measure_is_fitted_again(simulated, tmp_path):
    def fingerprint(**options):
        trace = planned(simulated.trace, tmp_path, **options).trace
        settings = FitSettings(needle_width=options.get("needle_width", 0.0))
        return fingerprint_of(trace, "needle", "nuts", settings, 0)

    first = fingerprint()
    assert first == fingerprint()
    assert first not in (fingerprint(measure="clicks"), fingerprint(needle_width=1.1))
    pixels = tifffile.imread(tmp_path / "cell.tif")
    tifffile.imwrite(tmp_path / "cell.tif", np.roll(pixels, 1, axis=0))
    assert fingerprint() != first


def test_the_stated_width_reaches_the_needle():
    needle, _ = FitSettings(needle_width=1.1).model_named("needle-crosslink").layout.loads
    assert needle.width == 1.1


def test_either_order_of_the_points_gives_one_likelihood(simulated):
    forward = simulated.trace
    backward = replace(forward, points_um=forward.points_um[::-1], first="kinetochore")
    traces = map(measured_in_file, (forward, backward))
    one, other = (Measurements.of(t, Outline.of(t), NoiseSettings(), None) for t in traces)
    np.testing.assert_allclose(one.inner_points, other.inner_points, atol=2e-3)
    residuals = np.random.default_rng(0).normal(0.0, 0.01, STATIONS + 2)
    assert one.log_likelihood(residuals) == pytest.approx(other.log_likelihood(residuals), abs=0.3)


def test_each_level_is_the_gaussian_of_its_covariance_with_a_free_pose(simulated):
    trace, settings = measured_in_file(simulated.trace), NoiseSettings()
    found = Measurements.of(trace, Outline.of(trace), settings, None)
    stations = ImageStations.of(trace, trace.fitted_line, STATIONS, settings, 1.0)
    count = len(stations.points)  # a stretch that was left out has none
    owner = np.r_[1 : count - 1, 0, 0, -1, -1]
    directions = np.vstack([stations.normals[1:-1], np.eye(2), np.eye(2)])
    across = np.sum(directions * stations.normals[owner], axis=1)
    x, y = stations.points[owner].T
    rigid = np.column_stack([directions, x * directions[:, 1] - y * directions[:, 0]])
    known = stations.end_error**2 * np.eye(len(owner))
    known[:-4, :-4] = stations.known
    waves = stations.discrepancy[np.ix_(owner, owner)] * np.outer(across, across)
    residuals = np.random.default_rng(0).normal(0.0, 0.01, (2, len(owner)))
    padded = np.insert(residuals, [count - 2] * (STATIONS - count), 0.0, axis=1)
    scores = found.errors.scores(found.whitened(padded))
    for level in (12, 17):  # the image's own errors as they are, with two sizes of misfit
        covariance = known + found.errors.misfits[level] ** 2 * waves + rigid @ rigid.T
        expected = stats.multivariate_normal(cov=covariance).logpdf(residuals)
        assert np.diff(scores[:, level]) == pytest.approx(np.diff(expected), abs=0.01)

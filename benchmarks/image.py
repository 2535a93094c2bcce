"""Intervals from images against those from clicks: `python -m benchmarks.image --out DIR`.

Each fiber is like one of the paper's. It is solved by SciPy, photographed by `microscope`, and
clicked 4 to 12 times. Finished fits are kept in DIR, so the same command resumes.
"""

import argparse
import json
import time
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.pool import resumed
from benchmarks.truths import like_paper, meets_constraints
from kfjax.imaging.centre_line import measure_centre_line
from kfjax.inference.result import Fit
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings, NutsSettings
from kfjax.traces.polyline import signed_distances
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Trace
from kfjax.traces.tracing import click_along
from tests.oracles.microscope import Micrograph, photograph, with_waves

MODELS = ("native", "needle-crosslink")
SCENARIOS = ("clicks", "image", "image with waves")
WAVES_UM, CLICK_ERROR_UM = 0.02, 0.03
# Short chains: their error in a 5% quantile is small beside that of a few hundred fibers.
SHORT = FitSettings(nuts=NutsSettings(warmup=24, draws=150, retries=0))


def true_fiber(model: str, index: int, folder: Path) -> tuple[dict[str, float], np.ndarray]:
    """Its parameters and its curve. Solving is slow, so they are kept in the folder."""
    file, rng = folder / f"{model}-{index}.json", _generator(model, index, "truth")
    while not file.exists():
        fiber = like_paper(model, rng)
        if fiber is not None and meets_constraints(fiber, max(fiber.curve, key=lambda p: p[1])[0]):
            file.write_text(json.dumps([fiber.truth, fiber.curve.tolist()]))
    truth, curve = json.loads(file.read_text())
    return truth, np.array(curve)


def photographed(
    model: str, index: int, curve: np.ndarray, crowded: bool = True
) -> tuple[Micrograph, Trace]:
    rng = _generator(model, index, "image")
    count, picture = int(rng.integers(4, 13)), photograph(curve, rng, crowded)
    clicks = click_along(picture.curve, count, CLICK_ERROR_UM, rng)
    return picture, Trace(str(index), imagej_spline(clicks), clicks_um=clicks)


def timed_fit(trace: Trace, model: str, settings: FitSettings, seed: int = 0) -> tuple[Fit, float]:
    """The posterior as `auto` would fit it, and its processor time, s."""
    started = time.process_time()
    fit = fit_trace(trace, model, "nuts", settings.for_candidate(model, trace), seed)
    return fit, time.process_time() - started


def one_fiber(folder: Path, model: str, scenario: str, index: int) -> list[dict]:
    truth, curve = true_fiber(model, index, folder)
    if scenario == "image with waves":
        curve = with_waves(curve, WAVES_UM, _generator(model, index, "waves"))
    picture, trace = photographed(model, index, curve)
    shared: dict = {"model": model, "scenario": scenario, "index": index}
    if scenario != "clicks":
        line = measure_centre_line(picture.pixels, trace.points_um, picture.pixel_um)
        trace, misses = (
            replace(trace, centre_line=line),
            signed_distances(line.points_um, picture.curve),
        )
        shared |= {"fell_back": bool(line.refusal), "line_rms_um": np.sqrt(np.mean(misses**2))}
        shared |= {"within_2_errors": np.mean(np.abs(misses) < 2.0 * line.error_um)}
    fit, seconds = timed_fit(trace, model, SHORT, index)
    shared |= {"seconds": seconds, "flagged": fit.diagnostics["fit_p_value"] < 0.01}
    return [
        shared | {"parameter": name, "truth": truth[name], "lower": own.lower, "upper": own.upper}
        for name, own in fit.estimates.items()
        if own.decided_by != "fixed"
    ]


def _generator(model: str, index: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([index, zlib.crc32(f"{model} {purpose}".encode())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", action="append", choices=MODELS)
    parser.add_argument("--scenario", action="append", choices=SCENARIOS)
    parser.add_argument("--fibers", type=int, default=100, help="of each model")
    parser.add_argument("--first", type=int, default=0, help="the first fiber's seed")
    options = parser.parse_args()
    jobs = [
        (model, scenario, options.first + index)
        for model in options.model or MODELS
        for index in range(options.fibers)
        for scenario in options.scenario or SCENARIOS
    ]
    table = resumed(options.out / "image.jsonl", partial(one_fiber, options.out), jobs, True)
    table["held"] = 100.0 * table.truth.between(table.lower, table.upper)
    table["width"] = table.upper - table.lower
    for value, summary in (("held", "mean"), ("width", "median")):
        found = table.pivot_table(value, ["model", "parameter"], "scenario", summary, sort=False)
        print(f"\n{summary} {value}\n{found.round(3).to_string()}")
    needle = table.query("parameter == 'F_ext'")
    spans = np.log(needle.upper / needle.lower).groupby(needle.scenario).median()
    print(f"\nMedian log(upper / lower) of F_ext\n{spans.round(3).to_string()}")
    summaries = {"index": "nunique", "seconds": "median", "flagged": "mean"}
    if "fell_back" in table:
        summaries |= {"fell_back": "mean", "line_rms_um": "median", "within_2_errors": "mean"}
    print(table.groupby(["model", "scenario"]).agg(summaries).astype(float).round(3).to_string())


if __name__ == "__main__":
    main()

"""Coverage of the total interval: `python -m benchmarks.totals --out DIR`.

Each fiber is like one of the paper's, with all assumptions broken at once at sizes drawn from their
priors. It is solved by SciPy, photographed, clicked 4 to 12 times, and fitted with short chains: by
its own model, or by `auto`. Finished fibers are kept in DIR, so the same command resumes.
"""

import argparse
import json
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.image import CLICK_ERROR_UM, SHORT
from benchmarks.pool import resumed
from benchmarks.truths import like_paper, meets_constraints
from kfjax.imaging.centre_line import measure_centre_line
from kfjax.inference.assumptions.priors import ASSUMPTIONS
from kfjax.inference.averaging import answer_of
from kfjax.inference.fit_fiber import fit_fiber
from kfjax.inference.jobs import FitRequest
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Trace
from kfjax.traces.tracing import click_along
from tests.oracles.departures import Departures
from tests.oracles.microscope import photograph

MODELS = {"native": "native", "pulled": "needle-crosslink"}
MEASURES = ("clicks", "image")
PARAMETERS = ("F_ext", "T_k", "F_x", "M_p")


def true_fiber(kind: str, index: int, folder: Path) -> tuple[Departures, dict, np.ndarray]:
    """Its departures, its parameters and its curve. Solving is slow, so they are kept."""
    file, rng = folder / f"{kind}-{index}.json", _generator(kind, index, "truth")
    while not file.exists():
        sizes = {n: float(own.size(own.reach, rng.normal())) for n, own in ASSUMPTIONS.items()}
        fiber = like_paper(MODELS[kind], rng, solver=Departures(**sizes).solve)
        if fiber is not None and meets_constraints(fiber, max(fiber.curve, key=lambda p: p[1])[0]):
            file.write_text(json.dumps([sizes, fiber.truth, fiber.curve.tolist()]))
    sizes, truth, curve = json.loads(file.read_text())
    return Departures(**sizes), truth, np.array(curve)


def one_fiber(folder: Path, kind: str, measure: str, index: int, is_auto: bool) -> list[dict]:
    departures, truth, curve = true_fiber(kind, index, folder)
    rng = _generator(kind, index, "image")
    count, picture = int(rng.integers(4, 13)), photograph(departures.projected(curve), rng)
    clicks = click_along(departures.traced(picture.curve), count, CLICK_ERROR_UM, rng)
    trace = Trace(str(index), imagej_spline(clicks), clicks_um=clicks)
    if measure == "image":
        line = measure_centre_line(picture.pixels, trace.points_um, picture.pixel_um)
        trace = replace(trace, centre_line=line)
    models = (
        {"auto": SHORT} if is_auto else {MODELS[kind]: SHORT.for_candidate(MODELS[kind], trace)}
    )
    answer = answer_of(fit_fiber(trace, FitRequest(models, methods=("nuts",))).fits)
    solved = min((fit.diagnostics.get("total_solved", 0.0) for fit in answer.fits), default=0.0)
    rows = []
    for name in (name for name in PARAMETERS if name in truth):
        row = {"kind": kind, "measure": measure, "index": index, "parameter": name}
        row |= {"truth": truth[name], "solved": solved}
        for suffix, estimates in (("", answer.estimates), ("_total", answer.totals)):
            found = estimates.get(name, [np.nan] * 3)  # no interval counts as a miss
            row |= {key + suffix: found[i] for i, key in enumerate(("estimate", "lower", "upper"))}
        rows.append(row)
    return rows


def summary(table: pd.DataFrame) -> str:
    for name, suffix in (("shape", ""), ("total", "_total")):
        lower, upper = table[f"lower{suffix}"], table[f"upper{suffix}"]
        table[f"{name} holds %"] = 100.0 * table.truth.between(lower, upper)
        table[f"{name} width"] = (upper - lower).where(table.parameter != "F_ext", upper / lower)
    table["truth below %"] = 100.0 * (table.truth < table.lower_total)
    how = {column: "mean" for column in table if column.endswith("%")}
    how |= {"shape width": "median", "total width": "median", "solved": "mean", "index": "size"}
    found = table.groupby(["kind", "measure", "parameter"], sort=False).agg(how)
    held = found["total holds %"]
    return (
        f"{found.round(3).to_string()}\nThe width of F_ext is its upper end over its lower.\n"
        f"The total holds {held.mean():.1f}% on average, and {held.min():.0f}% at the least."
    )


def _generator(kind: str, index: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([index, zlib.crc32(f"totals {kind} {purpose}".encode())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--kind", action="append", choices=MODELS)
    parser.add_argument("--measure", action="append", choices=MEASURES)
    parser.add_argument("--fibers", type=int, default=100, help="of each kind")
    parser.add_argument("--first", type=int, default=1000, help="the first fiber's seed")
    parser.add_argument("--auto", action="store_true", help="let kfjax choose the models")
    parser.add_argument("--serial", action="store_true", help="use one process")
    options = parser.parse_args()
    jobs = [
        (kind, measure, options.first + index, options.auto)
        for index in range(options.fibers)
        for kind in options.kind or MODELS
        for measure in options.measure or MEASURES
    ]
    work = partial(one_fiber, options.out)
    print(summary(resumed(options.out / "totals.jsonl", work, jobs, not options.serial)))


if __name__ == "__main__":
    main()

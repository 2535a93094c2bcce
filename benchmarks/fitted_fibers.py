"""Large sets of simulated fibers, fitted once, from which studies are drawn.

All studies draw on one set, so its chance errors would bias them all alike. Each fiber is therefore
traced twice, with opposite errors of its clicks (antithetic sampling).
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import kfjax
from benchmarks.calibration import PIXEL_UM, STATED
from benchmarks.truths import like_paper, meets_constraints
from kfjax.inference.assumptions.priors import ASSUMPTIONS
from kfjax.results.results import FiberResult
from kfjax.traces.spline import imagej_spline
from kfjax.traces.tracing import click_along
from tests.oracles.departures import Departures

SIZES, BROKEN = {"needle": 120, "native": 80}, 80  # true fibers
NEEDLE_FORCES = (0.6, 12.0)  # µm⁻², covered evenly in the logarithm


def simulated(model: str, index: int, is_broken: bool) -> list[dict]:
    """For both tracings, the true parameters and the `points` (µm) through 6 to 12 clicks.

    A fiber that breaks the assumptions has the force of a real one, and each assumption's score.
    """
    rng = np.random.default_rng([index, *model.encode()])
    while True:
        if is_broken:
            scores = {name: rng.normal() for name in ASSUMPTIONS}
            sizes = {n: float(own.size(own.reach, scores[n])) for n, own in ASSUMPTIONS.items()}
            fiber = like_paper(model, rng, solver=(departures := Departures(**sizes)).solve)
        else:
            scores = {}
            fiber = like_paper(model, rng, np.geomspace(*NEEDLE_FORCES, SIZES[model])[index])
        if fiber and meets_constraints(fiber, fiber.curve[np.argmax(fiber.curve[:, 1]), 0]):
            break
    curve = departures.traced(departures.projected(fiber.curve)) if is_broken else fiber.curve
    exact = click_along(curve, rng.integers(6, 13), 0.0, rng) + rng.uniform(15.0, 35.0, 2)
    errors = rng.normal(0.0, STATED["tracing_error_um"], exact.shape)
    found = fiber.truth | {f"score of {name}": score for name, score in scores.items()}
    return [
        found | {"points": (np.round(imagej_spline(clicks) / PIXEL_UM, 3) * PIXEL_UM).tolist()}
        for clicks in (exact + errors, exact - errors)
    ]


def fitted_fibers(model: str, out: Path, is_broken: bool) -> tuple[list[FiberResult], pd.DataFrame]:
    """The fibers and their truths. What `out` holds is not made again."""
    out.mkdir(parents=True, exist_ok=True)
    home, count = (out / f"{model}-broken", BROKEN) if is_broken else (out / model, SIZES[model])
    stored = home.with_suffix(".json")
    if not stored.exists():
        rows = [row for index in range(count) for row in simulated(model, index, is_broken)]
        stored.write_text(json.dumps(rows))
    truths = pd.DataFrame(json.loads(stored.read_text()))
    if not (home / "answers.csv").exists():
        traces = [kfjax.Trace(str(i), np.array(points)) for i, points in enumerate(truths.points)]
        config = {"noise": STATED, "assumptions": {"enabled": is_broken}, "confirm": True}
        kfjax.fit(traces, model, methods="nuts", config=config, out=home, workers=1, report=False)
    return list(kfjax.load(home)), truths.drop(columns="points")

"""Large sets of simulated fibers, fitted once, from which studies are drawn."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import kfjax
from benchmarks.calibration import PIXEL_UM, STATED
from benchmarks.truths import like_paper, meets_constraints
from kfjax.results.results import FiberResult
from kfjax.traces.tracing import trace_by_hand

SIZES = {"needle": 240, "native": 160}
NEEDLE_FORCES = (0.6, 12.0)  # µm⁻², covered evenly in the logarithm


def simulated(model: str, index: int) -> dict:
    """The true parameters, and the `points` (µm) of a tracing with 6 to 12 clicks."""
    rng = np.random.default_rng([index, len(model)])
    force = np.geomspace(*NEEDLE_FORCES, SIZES[model])[index]
    while True:
        fiber = like_paper(model, rng, force)
        if fiber and meets_constraints(fiber, fiber.curve[np.argmax(fiber.curve[:, 1]), 0]):
            break
    points, _ = trace_by_hand(fiber.curve, rng.integers(6, 13), STATED["tracing_error_um"], rng)
    return fiber.truth | {"points": (np.round(points / PIXEL_UM, 3) * PIXEL_UM).tolist()}


def fitted_fibers(model: str, out: Path) -> tuple[list[FiberResult], pd.DataFrame]:
    """The fibers and their truths. What `out` holds is not made again."""
    out.mkdir(parents=True, exist_ok=True)
    stored = out / f"{model}.json"
    if not stored.exists():
        stored.write_text(json.dumps([simulated(model, i) for i in range(SIZES[model])]))
    truths = pd.DataFrame(json.loads(stored.read_text()))
    if not ((out / model / "answers.csv").exists()):
        traces = [kfjax.Trace(str(i), np.array(points)) for i, points in enumerate(truths.points)]
        config = {"noise": STATED}
        kfjax.fit(traces, model, methods="nuts", config=config, out=out / model, report=False)
    return list(kfjax.load(out / model)), truths.drop(columns="points")

"""How often 90% intervals hold the truth: `python -m benchmarks.calibration --out DIR`.

Each fiber is solved by SciPy, clicked 4 to 12 times, splined as ImageJ does and rounded as its
files are, or else drawn freehand. Finished fibers are kept in DIR, so the same command resumes.
"""

import argparse
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import kfjax
from benchmarks.pool import resumed
from benchmarks.truths import Draw, from_prior, like_paper, meets_constraints, without_moment
from kfjax.inference.noise import MISFIT_SCALE_UM
from kfjax.inference.settings import NutsSettings
from kfjax.models.filament import PRESETS
from kfjax.traces.axes import FiberAxes, arc_lengths, points_at
from kfjax.traces.trace import Trace
from kfjax.traces.tracing import trace_by_hand
from tests.oracles.freehand import drawn_freehand

MODELS = ("native", "needle", "needle-crosslink")
PIXEL_UM = 0.105
WITH_SPRINGS = (*MODELS, "needle-springs")
STATED = {"tracing_error_um": 0.03}
# Short chains: their error in a 5% quantile is small beside that of a few hundred fibers.
SAMPLER = NutsSettings(warmup=24, draws=200, retries=0)
ASKED = ("F_ext", "F_x", "M_p")


class Scenario(NamedTuple):
    """`models` give the truths, and are fitted too unless there is a `choice`."""

    draw: Draw
    fibers: int
    error_um: tuple[float, float] | None  # a range, even in the logarithm; None draws a misfit
    noise: dict = STATED
    models: tuple[str, ...] = MODELS
    freehand: bool = False
    choice: str = ""


SCENARIOS = {
    "auto": Scenario(like_paper, 80, (0.019, 0.095), {}, WITH_SPRINGS, choice="auto"),
    "no pole moment": Scenario(without_moment, 60, (0.019, 0.095), {}, ("native",), choice="auto"),
    "prior": Scenario(from_prior, 100, None, models=tuple(PRESETS)),
    "paper-like": Scenario(like_paper, 60, (0.03, 0.03), models=WITH_SPRINGS),
    "twice the error": Scenario(like_paper, 40, (0.06, 0.06)),
    "correlated noise model": Scenario(
        like_paper, 40, (0.03, 0.03), STATED | {"model": "correlated"}
    ),
    "freehand": Scenario(like_paper, 40, (0.03, 0.03), freehand=True),
}


def simulated(model: str, scenario: Scenario, index: int) -> tuple[Trace, dict[str, float], int]:
    """The scenarios that draw alike share their fibers, which makes their differences sharper."""
    rng = np.random.default_rng([index, zlib.crc32(f"{model} {scenario.draw.__name__}".encode())])
    clicks = int(rng.integers(4, 13))
    if scenario.error_um is None:
        misfit = MISFIT_SCALE_UM * stats.t.ppf(rng.uniform(0.5, 1.0), 2)
        error = float(np.hypot(scenario.noise["tracing_error_um"], misfit))
    else:
        error = float(np.exp(rng.uniform(*np.log(scenario.error_um))))
    while True:
        fiber = scenario.draw(model, rng)
        if fiber is None:
            continue
        junction = None
        if scenario.freehand:
            points = drawn_freehand(fiber.curve, error, rng)
        else:
            points, frame = trace_by_hand(fiber.curve, clicks, error, rng)
            junction = frame.to_input(points_at(fiber.curve, 0.75 * arc_lengths(fiber.curve)[-1]))
        trace = Trace(str(index), np.round(points / PIXEL_UM, 3) * PIXEL_UM, junction_um=junction)
        # The prior places the needle by the trace's peak. A real needle knows only the true one.
        seen = FiberAxes.of(trace).to_fiber(points) if scenario.draw is from_prior else fiber.curve
        if meets_constraints(fiber, seen[np.argmax(seen[:, 1]), 0]):
            return trace, fiber.truth, clicks


def one_fiber(model: str, name: str, index: int) -> list[dict]:
    """A row for each true parameter. One that the answer lacks has no interval, and is missed."""
    scenario = SCENARIOS[name]
    trace, truth, clicks = simulated(model, scenario, index)
    config = {"noise": scenario.noise, "nuts": SAMPLER.model_dump(), "seed": index}
    chosen = scenario.choice or model
    answer = kfjax.fit(trace, chosen, methods="nuts", config=config, progress=False)[0].answer
    shared = {"model": model, "scenario": name, "index": index, "clicks": clicks}
    shared |= {"flagged": answer.verdict == "model does not fit"}
    shared |= {"has_needle": "F_ext" in answer.estimates}
    rows = []
    for parameter, value in truth.items():
        found, row = answer.estimates.get(parameter), {"parameter": parameter, "truth": value}
        if found is not None and found.decided_by != "fixed":
            rank = float(np.mean(answer.draws(parameter) < value))
            rows.append(shared | row | {"lower": found.lower, "upper": found.upper, "rank": rank})
        elif found is None and parameter in ASKED:
            rows.append(shared | row)
    return rows


def plot(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(11.0, 5.6), layout="constrained")
    levels = np.linspace(0.0, 1.0, 41)
    panels = [("auto", table.query("scenario == 'auto' and parameter in @ASKED"))]
    for model in PRESETS:
        own = table[table.model == model]
        name = max(("prior", "paper-like"), key=own.scenario.tolist().count)
        panels.append((f"{model}\n{name}", own[own.scenario == name]))
    for axes, (title, rows) in zip(
        figure.subplots(2, 4, sharex=True, sharey=True).flat, panels, strict=True
    ):
        for name, ranks in rows[rows.parameter.str.match("[FMk]_")].groupby(
            "parameter", sort=False
        ):
            held = [(abs(ranks["rank"] - 0.5) <= level / 2).mean() for level in levels]
            axes.plot(levels, held, label=name)
        axes.plot([0, 1], [0, 1], color="black", linewidth=0.8, linestyle="--")
        axes.set_title(f"{title} ({len(rows.groupby(['model', 'index']))} fibers)", size=10)
        axes.legend(fontsize=8, frameon=False)
    figure.supxlabel("Probability of the central interval")
    figure.supylabel("Share of fibers whose truth it holds")
    figure.savefig(path, dpi=90)


def show(table: pd.DataFrame) -> None:
    table["held"] = 100.0 * table.truth.between(table.lower, table.upper)
    table["width"] = (table.upper - table.lower).where(
        table.parameter != "F_ext", table.upper / table.lower
    )
    named = table[table.scenario != "auto"]
    held = named.groupby(["scenario", "model", "parameter"], sort=False).held.mean()
    print("\nPercent held, from the worst parameter to the best")
    print(held.groupby(level=[0, 1], sort=False).agg(["min", "max", "idxmin"]).round().to_string())
    few = named.query("scenario == 'paper-like' and clicks < 6 and parameter == 'x_ext'")
    print(f"\nx_ext of paper-like fibers with 4 or 5 clicks: {few.held.mean():.0f}% of {len(few)}")
    auto = table.query("scenario == 'auto' and parameter in @ASKED")
    for value, summary in (("held", "mean"), ("width", "median")):
        found = auto.pivot_table(
            value, "model", "parameter", summary, margins=len(auto) > 0, sort=False
        )
        print(f"\nauto: {summary} {value} (for F_ext, width is upper over lower)\n{found.round(2)}")
    fibers = table.drop_duplicates(["scenario", "model", "index"])
    counts = {"index": "size", "flagged": "sum", "has_needle": "sum"}
    print(fibers.groupby(["scenario", "model"], sort=False).agg(counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", action="append", choices=PRESETS)
    parser.add_argument("--scenario", action="append", choices=SCENARIOS)
    parser.add_argument("--fibers", type=int, help="this many of each model and scenario")
    options = parser.parse_args()
    jobs = [
        (model, name, index)
        for name in options.scenario or SCENARIOS
        for model in SCENARIOS[name].models
        for index in range(options.fibers or SCENARIOS[name].fibers)
        if model in (options.model or [model])
    ]
    show(table := resumed(options.out / "calibration.jsonl", one_fiber, jobs, parallel=True))
    plot(table, options.out / "calibration.png")


if __name__ == "__main__":
    main()

"""Whether pooled intervals hold the truth: `python -m benchmarks.studies --out DIR`.

Each study has two groups, drawn from one large set of fitted fibers. A group's cells have 1 to 4
fibers, and differ in a key load. Finished fibers and studies are kept in DIR, so it resumes.
"""

import argparse
import logging
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import kfjax
from benchmarks.fitted_fibers import fitted_fibers
from benchmarks.pool import resumed
from kfjax.results.results import FiberResult, Results

STUDIES = {"needle": 100, "native": 40}
KEYS = {"needle": ("F_ext", 2.0), "native": ("M_p", 0.04)}  # with the reference's median
CELL_SPREAD, FIBER_SPREAD = 0.2, 0.3  # of the key's logarithm
_NEAREST = 5


def nearest(keys: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each target, one of the few fibers whose key is nearest."""
    ranked = np.argsort(np.abs(keys - targets[:, None]), axis=1)
    return ranked[np.arange(len(targets)), rng.integers(_NEAREST, size=len(targets))]


def one_study(model: str, index: int, fibers: list[FiberResult], truths: pd.DataFrame) -> list:
    """Even studies have no difference and 8 to 20 fibers a group; odd ones twofold and 16."""
    rng, (key, median) = np.random.default_rng([index, len(model)]), KEYS[model]
    factor, keys = 1 + index % 2, np.log(truths[key].to_numpy().clip(1e-6))
    drawn, true = {}, {}
    for group, centre in (("control", np.log(median)), ("treated", np.log(factor * median))):
        size = 16 if factor == 2 else rng.integers(8, 21)
        cells = np.repeat(np.arange(size), rng.integers(1, 5, size))[:size]
        targets = rng.normal(centre, CELL_SPREAD, size)[cells] + rng.normal(0, FIBER_SPREAD, size)
        for cell, row in zip(cells, nearest(keys, targets, rng), strict=True):
            name = str(len(drawn))
            drawn[name] = replace(fibers[row], name=name, group=group, cell=str(cell))
        everyone = rng.normal(centre, np.hypot(CELL_SPREAD, FIBER_SPREAD), 10_000)
        true[group] = truths.iloc[nearest(keys, everyone, rng)].median()
    if factor == 1:
        true["treated"] = true["control"]
    pooled = kfjax.pool(Results({}, drawn), "control", seed=index)
    rows = pooled.groups.query("statistic == 'median'").to_dict("records")
    rows = [row | {"truth": true[row["group"]][row["parameter"]]} for row in rows]
    for row in pooled.contrasts.to_dict("records"):
        treated, control = (true[group][row["parameter"]] for group in ("treated", "control"))
        truth = treated / control if row["kind"] == "ratio" else treated - control
        rows.append(row | {"statistic": "contrast", "truth": truth})
    return [row | {"model": model, "index": index, "factor": factor} for row in rows]


def show(table: pd.DataFrame) -> None:
    table["held"] = 100.0 * table.truth.between(table.lower, table.upper)
    print("Percent of 90% intervals that hold the truth")
    held = table.groupby(["model", "statistic", "parameter"]).held.agg(["mean", "size"])
    print(held.round(1).to_string())
    print(f"Unreliable: {table.verdict.eq('unreliable').mean():.0%}")
    contrasts = table.query("statistic == 'contrast'")
    none = 1.0 * contrasts.kind.eq("ratio")
    found = 100.0 * ~none.between(contrasts.lower, contrasts.upper)
    print("\nPercent of contrasts that exclude none, by the true factor in the key load")
    by = [contrasts.model, contrasts.factor, contrasts.parameter]
    print(found.groupby(by).agg(["mean", "size"]).round(1).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", action="append", choices=STUDIES)
    parser.add_argument("--studies", type=int, help="at most this many of each model")
    options = parser.parse_args()
    logging.getLogger("kfjax").setLevel("ERROR")  # a study may draw one fiber twice
    fitted, models = cache(fitted_fibers), options.model or STUDIES

    def work(model: str, index: int) -> list[dict]:
        return one_study(model, index, *fitted(model, options.out))

    jobs = [(m, index) for m in models for index in range(STUDIES[m])[: options.studies]]
    show(resumed(options.out / "studies.jsonl", work, jobs))


if __name__ == "__main__":
    main()

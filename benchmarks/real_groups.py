"""Pooling the paper's fibers: `python -m benchmarks.real_groups CHECK PAPER --out DIR`.

PAPER is the results folder of configs/paper.toml. `joint` compares the wild type with a run over
all its fibers at once, `priors` fits a group again under priors twice as wide, and `large`
pools 1,000 copies of the pulled fibers as one group. Fits are kept in DIR, so it resumes.
"""

import argparse
import logging
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import kfjax
from benchmarks.joint_run import joint_run
from kfjax.models.landmarks import Landmarks
from kfjax.pooling.medians import summarise
from kfjax.pooling.pooled import pool_groups
from kfjax.results.records import read_fiber
from kfjax.results.results import FiberResult, Results

MODELS = {"wild-type": "needle-crosslink", "native": "native"}
ENDS = ["estimate", "lower", "upper"]


def under_one_model(paper: Results, group: str) -> list[FiberResult]:
    """The group's fibers that its usual model explains, with that model's posterior alone."""
    fibers = [fiber for fiber in paper.brief() if fiber.group == group]
    fibers = [replace(f, fits=[fit], EI=None) for f in fibers if (fit := f.fit(MODELS[group]))]
    return [fiber for fiber in fibers if fiber.answer.verdict != "model does not fit"]


def medians(fibers: list[FiberResult], folder: Path | None) -> pd.DataFrame:
    table = pool_groups(Results({}, {fiber.name: fiber for fiber in fibers}, folder)).groups
    return table.query("statistic == 'median'").set_index("parameter")


def compare(usual: pd.DataFrame, other: pd.DataFrame) -> None:
    moves = (other[ENDS] - usual[ENDS]).abs().max(axis=1) / (usual.upper - usual.lower)
    table = usual[[*ENDS, "fibers", "verdict"]].join(other[ENDS].add_suffix("_other"))
    print(table.assign(largest_move_over_width=moves).round(3).to_string())


@patch("kfjax.pooling.scores.uncut", lambda draws, _: draws)
def joint(paper: Results, out: Path) -> None:
    """Both keep the needle within its window, so that they have one target."""
    fibers = [replace(fiber, cell=fiber.name) for fiber in under_one_model(paper, "wild-type")]
    usual, rng = medians(fibers, paper.folder), np.random.default_rng(0)
    values = joint_run([paper[fiber.name] for fiber in fibers], MODELS["wild-type"], rng)
    cells, rows = [fiber.name for fiber in fibers], {}
    for name in usual.index:
        summary = summarise(values[name], cells, fibers[0].free_parameters[name].positive, rng)
        rows[name] = np.quantile(summary.median, (0.5, 0.05, 0.95))
    compare(usual, pd.DataFrame(rows, ENDS).T)


def priors(paper: Results, out: Path) -> None:
    for group, model in MODELS.items():
        fibers = under_one_model(paper, group)
        definition, marks = fibers[0].definitions[model], Landmarks()
        wider = {
            name: prior.model_dump() | {"scale": 2.0 * prior.scale}
            for name, prior in (definition.priors(marks) | definition.limits(marks)).items()
            if prior.scale
        }
        config = {"priors": wider, "noise": fibers[0].settings[model].noise.model_dump()}
        traces, home = [fiber.trace for fiber in fibers], out / group
        kfjax.fit(traces, model, methods="nuts", config=config, out=home, workers=1, report=False)
        print(f"\n{group}, with wider priors on {', '.join(wider)}")
        cells = [fiber.cell for fiber in fibers]
        again = [replace(f, cell=c) for f, c in zip(kfjax.load(home).brief(), cells, strict=True)]
        compare(medians(fibers, paper.folder), medians(again, home))


def large(paper: Results, out: Path) -> None:
    """Each copy is read from the disk, and is from cells of its own."""

    def copied(home: str, copy: int, brief: bool) -> FiberResult:
        fiber = read_fiber(paper.folder / "fibers" / home, brief)
        cell = f"{fiber.cell} {copy}"
        trace = replace(fiber.trace, points_um=fiber.trace.points_um + copy, doubts=())
        return replace(fiber, name=f"{fiber.name} {copy}", group="", cell=cell, trace=trace)

    homes = [fiber.folder_name for fiber in paper.brief() if fiber.group != "native"]
    copies = [(homes[index % len(homes)], index // len(homes)) for index in range(1000)]
    loaders = {f"{home} {copy}": partial(copied, home, copy) for home, copy in copies}
    logging.basicConfig()
    logging.getLogger("kfjax").setLevel("INFO")  # to show any fibers that are sampled again
    started = time.perf_counter()
    pooled = pool_groups(Results({}, loaders, paper.folder))
    pooled.write(out)
    draws = pooled.populations["all"].draws
    print(f"{len(loaders)} fibers: {time.perf_counter() - started:.0f} s", *pooled.faults)
    print(f"Error {draws.error:.1%}, fewest effective draws {draws.effective.min():.0f}")


def main() -> None:
    checks = {check.__name__: check for check in (joint, priors, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("paper", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()
    checks[options.check](kfjax.load(options.paper), options.out)


if __name__ == "__main__":
    main()

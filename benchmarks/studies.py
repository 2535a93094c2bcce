"""Whether pooled intervals hold the truth: `python -m benchmarks.studies DESIGN FIBERS --out DIR`.

Fibers differ in a key load. They are `synthetic`, each with an exact posterior from a fresh
measurement, or are drawn from one large set of fitted `needle` or `native` fibers. Even studies
have no effect. Finished fibers and studies are kept in DIR, so it resumes.
"""

import argparse
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import kfjax
from benchmarks.fitted_fibers import fitted_fibers
from benchmarks.pool import resumed
from kfjax.pooling.members import member_of
from kfjax.pooling.pooled import Pooled
from kfjax.pooling.shared import GROUP_SHARE, STUDY_SHARE
from kfjax.pooling.slopes import Covariate
from kfjax.results.results import FiberResult
from kfjax.results.tables import TOTAL_COLUMNS
from tests.study import synthetic

KEYS = {"synthetic": ("F_ext", 2.0), "needle": ("F_ext", 2.0), "native": ("M_p", 0.04)}  # medians
CELL_SPREAD, FIBER_SPREAD = 0.2, 0.3  # of the key's logarithm
_NEAREST, _EVERYONE = 5, 20_000


class Source(NamedTuple):
    """From targets of the key's logarithm, less that of its median, to fibers and to truths."""

    fibers: Callable[[np.ndarray, np.random.Generator], list[FiberResult]]
    truths: Callable[[np.ndarray, np.random.Generator], pd.DataFrame]

    def medians(self, centre: float, spread: float) -> pd.Series:
        rng = np.random.default_rng(0)  # so that equal populations have equal truths
        return self.truths(rng.normal(centre, spread, _EVERYONE), rng).median()


def made_up() -> Source:
    """Errors of ln F_ext range from 0.1 to 0.5. M_p varies among fibers, and with nothing else."""

    def truths(targets: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        forces = KEYS["synthetic"][1] * np.exp(targets)
        return pd.DataFrame(synthetic.loads(forces, rng.normal(0.15, 0.2, len(targets))))

    def fibers(targets: np.ndarray, rng: np.random.Generator) -> list[FiberResult]:
        return [
            synthetic.measured("", true.F_ext, true.M_p, rng.uniform(0.1, 0.5), rng)
            for true in truths(targets, rng).itertuples()
        ]

    return Source(fibers, truths)


def fitted(model: str, out: Path, is_broken: bool) -> Source:
    """Where assumptions are broken, a fiber's key is the score of the bias that they give it."""
    (key, median), (bank, table) = KEYS[model], fitted_fibers(model, out, is_broken)
    keys = np.log(table[key].to_numpy().clip(1e-6) / median)
    if is_broken:
        found = filter(None, (fiber.answer.sensitivity(key) for fiber in bank))
        slopes = pd.DataFrame([own.data.slopes for own in found]).median()
        keys = table[[f"score of {name}" for name in slopes.index]].to_numpy() @ slopes.to_numpy()
        keys /= np.linalg.norm(slopes)

    def nearest(targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        ranked = np.argsort(np.abs(keys - targets[:, None]), axis=1)
        return ranked[np.arange(len(targets)), rng.integers(_NEAREST, size=len(targets))]

    return Source(
        fibers=lambda targets, rng: [bank[row] for row in nearest(targets, rng)],
        truths=lambda targets, rng: table.iloc[nearest(targets, rng)],
    )


def groups(source: Source, index: int, rng: np.random.Generator) -> list[dict]:
    """Two groups of 8 to 20 fibers, in cells of 1 to 4. The effect is twofold."""
    fibers, true = [], {}
    for group, centre in (("control", 0.0), ("treated", np.log(1 + index % 2))):
        cells = _cells(rng.integers(8, 21), rng)
        fibers += _placed(source, group, cells, centre + _scatter(cells, rng), rng)
        true[group] = source.medians(centre, np.hypot(CELL_SPREAD, FIBER_SPREAD))
    return _compared(_pooled(fibers, index), true)


def paired(source: Source, index: int, rng: np.random.Generator) -> list[dict]:
    """Six to 12 cells that differ widely, with 1 or 2 fibers before and after a 1.5-fold effect.

    In half of the studies, a third of the cells are in one group only. The first 10 studies are
    also compared as if they were not paired.
    """
    effects, fibers, true = rng.normal(0.0, 0.6, rng.integers(6, 13)), [], {}
    alone = np.arange(len(effects) // 3 if index % 4 > 1 else 0)
    for side, group in enumerate(("control", "treated")):
        cells = np.setdiff1d(np.arange(len(effects)), alone[side::2])
        cells, centre = np.repeat(cells, rng.integers(1, 3, len(cells))), side * (index % 2) * 0.405
        targets = centre + effects[cells] + rng.normal(0.0, 0.2, len(cells))
        fibers += _placed(source, group, cells, targets, rng)
        true[group] = source.medians(centre, np.hypot(0.6, 0.2))
    rows = _compared(_pooled(fibers, index, paired=True), true)
    apart = _compared(_pooled(fibers, index, paired=False), true) if index < 10 else []
    return rows + [row | {"statistic": "unpaired"} for row in apart if "kind" in row]


def slope(source: Source, index: int, rng: np.random.Generator) -> list[dict]:
    """One group of 10 to 24 fibers, whose cells get doses of 0 to 10. The effect is 8% a unit."""
    cells, rate = _cells(rng.integers(10, 25), rng), (index % 2) * np.log(1.08)
    doses = rng.uniform(0.0, 10.0, len(cells))[cells]
    fibers = _placed(source, "control", cells, rate * (doses - 5.0) + _scatter(cells, rng), rng)
    fibers = [replace(f, columns={"dose": str(x)}) for f, x in zip(fibers, doses, strict=True)]
    steps, spread = (
        doses.mean() + doses.std() * np.array([-1, 1]),
        np.hypot(CELL_SPREAD, FIBER_SPREAD),
    )
    low, high = (source.medians(rate * (dose - 5.0), spread) for dose in steps)
    true = {
        "ratio": (high / low).abs() ** (1 / np.ptp(steps)),
        "difference": (high - low) / np.ptp(steps),
    }
    members = {fiber.name: member_of(fiber, None) for fiber in fibers}
    trends = Covariate.of("dose", {"control": fibers}, "").slopes(members, _names(fibers), index)
    rows = [own.row(index) for own in trends]
    return [r | {"statistic": "slope", "truth": true[r["kind"]][r["parameter"]]} for r in rows]


def assumptions(source: Source, index: int, rng: np.random.Generator) -> list[dict]:
    """Two groups of 8 to 16 fibers that break all assumptions, and share their bias in part."""
    shared, own = STUDY_SHARE**0.5 * rng.normal(), (1.0 - STUDY_SHARE - GROUP_SHARE) ** 0.5
    fibers, true = [], {}
    for group in ("control", "treated"):
        centre, cells = shared + GROUP_SHARE**0.5 * rng.normal(), np.arange(rng.integers(8, 17))
        fibers += _placed(source, group, cells, rng.normal(centre, own, len(cells)), rng)
        true[group] = source.medians(centre, own)
    return _compared(_pooled(fibers, index), true)


def _cells(size: int, rng: np.random.Generator) -> np.ndarray:
    return np.repeat(np.arange(size), rng.integers(1, 5, size))[:size]


def _scatter(cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0, CELL_SPREAD, len(cells))[cells] + rng.normal(0, FIBER_SPREAD, len(cells))


def _placed(
    source: Source, group: str, cells: np.ndarray, targets: np.ndarray, rng: np.random.Generator
) -> list[FiberResult]:
    return [
        replace(fiber, name=f"{group} {index}", group=group, cell=str(cells[index]))
        for index, fiber in enumerate(source.fibers(targets, rng))
    ]


def _names(fibers: list[FiberResult]) -> list[str]:
    """T_k is among the truths only where assumptions are broken."""
    known = fibers[0].answer.totals or set(fibers[0].answer.estimates) - {"T_k"}
    return [name for name in ("F_ext", "T_k", "F_x", "M_p") if name in known]


def _pooled(fibers: list[FiberResult], seed: int, paired: bool = False) -> Pooled:
    results = synthetic.together(fibers)
    return kfjax.pool(results, "control", _names(fibers), seed=seed, paired=paired)


def _compared(pooled: Pooled, true: dict[str, pd.Series]) -> list[dict]:
    rows = pooled.groups.query("statistic == 'median'").to_dict("records")
    rows = [row | {"truth": true[row["group"]][row["parameter"]]} for row in rows]
    for row in pooled.contrasts.to_dict("records"):
        treated, control = (true[group][row["parameter"]] for group in ("treated", "control"))
        truth = treated / control if row["kind"] == "ratio" else treated - control
        rows.append(row | {"statistic": "contrast", "truth": truth})
    return rows


def show(table: pd.DataFrame) -> None:
    table = table.reindex(columns=table.columns.union(TOTAL_COLUMNS))
    none, is_ratio = 1.0 * table.kind.eq("ratio"), table.kind.eq("ratio")
    shown = 100.0 * ~none.between(table.lower, table.upper)
    total = 100.0 * table.truth.between(table.lower_total, table.upper_total)
    is_null = np.isclose(table.truth, none) & table.kind.notna()
    width = np.log((table.upper / table.lower).where(is_ratio)).fillna(table.upper - table.lower)
    found = pd.DataFrame(
        {
            "holds %": 100.0 * table.truth.between(table.lower, table.upper),
            "total holds %": total.where(table.lower_total.notna()),
            "shows a false effect %": shown.where(is_null),
            "shows a true one %": shown.where(table.kind.notna() & ~is_null),
            "mean width in the first 10": width.where(table.study < 10),
            "unreliable %": 100.0 * table.verdict.ne("ok"),
        }
    ).groupby([table.statistic, table.parameter])
    print(
        found.mean().assign(intervals=found.size()).dropna(axis=1, how="all").round(2).to_string()
    )


def main() -> None:
    designs = {design.__name__: design for design in (groups, paired, slope, assumptions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("design", choices=designs)
    parser.add_argument("fibers", choices=KEYS)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--studies", type=int, default=100)
    options = parser.parse_args()
    is_broken = options.design == "assumptions"
    if is_broken and options.fibers == "synthetic":
        parser.error("synthetic fibers have no assumptions to break")
    logging.getLogger("kfjax").setLevel("ERROR")  # a study may draw one fiber twice
    bank = partial(fitted, options.fibers, options.out, is_broken)
    source = cache(made_up if options.fibers == "synthetic" else bank)

    def work(design: str, fibers: str, index: int) -> list[dict]:
        rng = np.random.default_rng([index, len(design), len(fibers)])
        return [row | {"study": index} for row in designs[design](source(), index, rng)]

    jobs = [(options.design, options.fibers, index) for index in range(options.studies)]
    show(resumed(options.out / "studies.jsonl", work, jobs))


if __name__ == "__main__":
    main()

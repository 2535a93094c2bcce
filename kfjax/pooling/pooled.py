"""Pooling a run's groups, and the tables that come of it."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from kfjax.errors import InputError
from kfjax.inference.result import INTERVAL
from kfjax.models.loads import Parameter
from kfjax.pooling.group import PooledGroup, Quantity, rigidity_draws
from kfjax.pooling.medians import FEWEST_FIBERS
from kfjax.pooling.members import MAYBE_SAME_FIBER, SAME_FIBER, chosen_fibers, member_of
from kfjax.results.cells import copies_among
from kfjax.results.files import write_csv
from kfjax.results.folder import POOLED_TABLES
from kfjax.results.ownership import own_file
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import main_names
from kfjax.results.tables import Row
from kfjax.results.units import ShownUnits
from kfjax.traces.trace import Points
from kfjax.workers import worker_count

UNGROUPED = "all"
_ENDS = ["estimate", "lower", "upper"]
GROUP_COLUMNS = [
    *("group", "parameter", "statistic", *_ENDS, "unit", "fibers", "cells", "verdict"),
    *("decided_by", "message"),
]
CONTRAST_COLUMNS = [
    *("parameter", "group", "reference", "kind", *_ENDS, "probability_greater"),
    *("unit", "verdict", "decided_by"),
]
FIBER_COLUMNS = [
    *("fiber", "group", "cell", "parameter", *_ENDS, *(f"pooled_{end}" for end in _ENDS)),
    *("unit", "effective_draws", "left_out"),
]

log = logging.getLogger("kfjax")


@dataclass(frozen=True, eq=False)
class Pooled:
    """A study's groups and their contrasts. Loads are in pN where a group has an EI.

    Attributes:
        reference: The group that the others are compared with.
        quantities: By parameter and then by group, with their draws.
        left_out: The `fiber`, `group` and `reason` of each fiber that was not pooled.
        notes: The warnings that pooling gave.
    """

    reference: str
    populations: dict[str, PooledGroup]
    quantities: dict[str, dict[str, Quantity]]
    left_out: pd.DataFrame
    notes: list[str]
    seed: int

    def __repr__(self) -> str:
        return f"<kfjax pooled groups: {', '.join(self.populations)}>"

    def _repr_html_(self) -> str:
        tables = self.groups.drop(columns="message"), self.contrasts
        return "".join(t.to_html(index=False, float_format="{:.3g}".format) for t in tables)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The rows of `groups.csv`: each group's median and spread of each parameter."""
        rows = [row for quantity in self._each() for row in _group_rows(quantity, self.seed)]
        return pd.DataFrame(rows, columns=GROUP_COLUMNS)

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """The rows of `contrasts.csv`: each group's median against the reference's."""
        pairs = ((own, self.quantities[own.name].get(self.reference)) for own in self._each())
        rows = [
            _contrast_row(own, other, self.seed)
            for own, other in pairs
            if other and own is not other and own.unit == other.unit
        ]
        return pd.DataFrame(rows, columns=CONTRAST_COLUMNS)

    @cached_property
    def fibers(self) -> pd.DataFrame:
        """The rows of `pooled.csv`: each fiber's pooled interval beside its own."""
        rows = [r for own in self._each() for r in _fiber_rows(own, self.populations[own.group])]
        rows += self.left_out.rename(columns={"reason": "left_out"}).to_dict("records")
        return pd.DataFrame(rows, columns=FIBER_COLUMNS)

    @property
    def faults(self) -> list[str]:
        """Why some results are unreliable."""
        found = (f"Unreliable in {own.group}: {why}" for own in self._each() for why in own.faults)
        return list(dict.fromkeys(found))

    @cached_property
    def shown_units(self) -> ShownUnits:
        """Those that all its fibers share, or else µm and pN."""
        units = {fiber.shown_units for own in self.populations.values() for fiber in own.fibers}
        return units.pop() if len(units) == 1 else ShownUnits()

    def write(self, folder: Path) -> None:
        tables = self.groups, self.contrasts, self.fibers
        for name, table in zip(POOLED_TABLES, tables, strict=True):
            with own_file(folder / f"{name}.csv") as target:
                write_csv(target, [table])

    def _each(self) -> Iterator[Quantity]:
        return (quantity for own in self.quantities.values() for quantity in own.values())


def pool_groups(
    results: Results, reference: str | None = None, parameters: Sequence[str] = (), seed: int = 0
) -> Pooled:
    """By default the reference is the first group, and the parameters are the main ones."""
    where = results.folder or "The results"
    fibers, left_out = chosen_fibers(results)
    left_out = [(name, group or UNGROUPED, reason) for name, group, reason in left_out]
    groups: dict[str, list[FiberResult]] = defaultdict(list)
    for fiber in fibers:
        groups[fiber.group or UNGROUPED].append(fiber)
    sizes = {group: 0 for _, group, _ in left_out} | {g: len(own) for g, own in groups.items()}
    large = [group for group in groups if sizes[group] >= FEWEST_FIBERS]
    if reference is not None and reference not in sizes:
        raise InputError(
            f"{where}: there is no group {reference!r}. Choose from {', '.join(sizes)}. "
            "Groups are named under [groups] in the config of the fit."
        )
    too_few = {
        group: f"Group {group} has too few fibers to pool: {size} usable, and {FEWEST_FIBERS} "
        "are needed. A track counts once, and a fiber whose model does not fit is left out."
        for group, size in sizes.items()
        if group not in large
    }
    if not large or reference in too_few:
        raise InputError(f"{where}: {too_few.get(reference or '') or ' '.join(too_few.values())}")
    offered = {group: _common_parameters(groups[group]) for group in large}
    names = _parameter_names(offered, parameters, str(where))
    needed = [group for group in large if offered[group].keys() & names]
    notes = [*too_few.values(), *copies_among(fibers), *_notes(groups, left_out)]
    for note in notes:
        log.warning(note)
    left_out += [(f.name, g, "its group is too small") for g in too_few for f in groups.get(g, ())]
    populations = _side_by_side({name: groups[name] for name in needed}, results.folder, seed)
    quantities = {
        name: {group: found for group, own in populations.items() if (found := own.quantity(name))}
        for name in names
    }
    table = pd.DataFrame(left_out, columns=["fiber", "group", "reason"])
    return Pooled(reference or needed[0], populations, quantities, table, notes, seed)


def _side_by_side(
    groups: dict[str, list[FiberResult]], folder: Path | None, seed: int
) -> dict[str, PooledGroup]:
    """In threads, since XLA compiles and runs without Python's lock."""
    threads = ThreadPoolExecutor(worker_count(None, len(groups), few=1))
    try:
        with threadpool_limits(1, "blas"):
            running = {
                name: threads.submit(
                    PooledGroup.of, name, fibers, [member_of(f, folder) for f in fibers], seed
                )
                for name, fibers in groups.items()
            }
            return {name: future.result() for name, future in running.items()}
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _common_parameters(fibers: list[FiberResult]) -> dict[str, Parameter]:
    counts = Counter(name for fiber in fibers for name in fiber.free_parameters)
    every = (item for fiber in fibers for item in fiber.free_parameters.items())
    return {name: parameter for name, parameter in every if counts[name] >= FEWEST_FIBERS}


def _parameter_names(
    offered: dict[str, dict[str, Parameter]], wanted: Sequence[str], where: str
) -> list[str]:
    known = {name: parameter for own in offered.values() for name, parameter in own.items()}
    for name in wanted:
        if name not in known:
            raise InputError(
                f"{where}: no group has {FEWEST_FIBERS} fibers with a free parameter {name!r}. "
                f"Choose from {', '.join(known)}."
            )
    return list(dict.fromkeys(wanted)) or [name for name in main_names(known) if name != "theta_0"]


def _notes(groups: dict[str, list[FiberResult]], left_out: list[tuple]) -> Iterator[str]:
    faulty = [name for name, _, why in left_out if why not in (SAME_FIBER, MAYBE_SAME_FIBER)]
    if faulty:
        yield (
            f"{len(faulty)} fiber(s) with no usable fit are left out, such as {faulty[0]}. "
            "pooled.csv lists them. If they differ from the rest, the groups are biased."
        )
    for group, fibers in groups.items():
        if any(f.trace.fitted_line and f.answer.fits[0].model.startswith("native") for f in fibers):
            yield (
                f"Group {group} has native fibers that were measured in their images. Neighbours "
                "make M_p too high and F_x too low there, and that does not average away. "
                "Pool a fit of their clicks too."
            )
    if len({fibers[0].EI is None for fibers in groups.values()}) > 1:
        yield "Only some groups have an EI, so their loads cannot be compared with the others'."


def _ends(draws: Points, prefix: str = "") -> Row:
    found = np.nanquantile(draws, (0.5, *INTERVAL)).tolist()
    return {prefix + end: value for end, value in zip(_ENDS, found, strict=True)}


def _group_rows(own: Quantity, seed: int) -> Iterator[Row]:
    (factors,) = rigidity_draws([own], seed)
    shared = {"group": own.group, "parameter": own.name, "unit": own.unit, "cells": own.cells}
    shared |= {"fibers": len(own.fibers), "message": " ".join(own.faults)}
    shared["verdict"] = "unreliable" if own.faults else "ok"
    is_log = own.parameter.positive
    spread = _ends(own.spread) | {"unit": "ln"} if is_log else _ends(own.spread * factors)
    statistics = {"median": _ends(own.median * factors), "spread": spread}
    for (statistic, ends), decided_by in zip(statistics.items(), own.decided_by, strict=True):
        yield shared | ends | {"statistic": statistic, "decided_by": decided_by}


def _contrast_row(own: Quantity, other: Quantity, seed: int) -> Row:
    factors = rigidity_draws([own, other], seed)
    first, second = own.median * factors[0], other.median * factors[1]
    is_ratio, deciders = own.parameter.positive, {own.decided_by[0], other.decided_by[0]}
    # Where either group has only a lower bound, the prior sets one end of the contrast.
    weakest = "prior" if "prior" in deciders else "data and prior"
    return _ends(first / second if is_ratio else first - second) | {
        "parameter": own.name,
        "group": own.group,
        "reference": other.group,
        "kind": "ratio" if is_ratio else "difference",
        "probability_greater": float(np.mean((first > second)[np.isfinite(first - second)])),
        "unit": "" if is_ratio else own.unit,
        "verdict": "unreliable" if own.faults or other.faults else "ok",
        "decided_by": "data" if deciders == {"data"} else weakest,
    }


def _fiber_rows(own: Quantity, group: PooledGroup) -> Iterator[Row]:
    effective = dict(zip(group.fibers, group.draws.effective.round(), strict=True))
    for fiber, draws in zip(own.fibers, own.values.T, strict=True):
        alone = own.factor * np.array(fiber.answer.estimates[own.name][:3])
        row = {"fiber": fiber.name, "group": own.group, "cell": fiber.cell, "parameter": own.name}
        row |= dict(zip(_ENDS, alone, strict=True))
        row |= _ends(own.factor * draws, "pooled_") if np.isfinite(draws).any() else {}
        yield row | {"unit": own.unit, "effective_draws": effective[fiber]}

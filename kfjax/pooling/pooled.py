"""Pooling a run's groups, and the tables that come of it."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from kfjax.errors import InputError
from kfjax.inference.result import Estimate
from kfjax.models.loads import Parameter
from kfjax.pooling.contrasts import CONTRAST_COLUMNS, contrast_row, pairing
from kfjax.pooling.group import ENDS, PooledGroup, Quantity, ends, pool_together, rigidity_draws
from kfjax.pooling.medians import FEWEST_FIBERS
from kfjax.pooling.members import (
    EXCLUDED,
    MAYBE_SAME_FIBER,
    SAME_FIBER,
    TrackSummary,
    chosen_fibers,
)
from kfjax.pooling.slopes import SLOPE_COLUMNS, Covariate, Slope
from kfjax.results.cells import copies_among
from kfjax.results.files import write_csv
from kfjax.results.ownership import own_file
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import main_names
from kfjax.results.tables import TOTAL_COLUMNS, Row, in_words
from kfjax.results.units import ShownUnits

UNGROUPED = "all"
GROUP_COLUMNS = [
    *("group", "parameter", "statistic", *ENDS, "unit", "fibers", "cells", "verdict"),
    *("decided_by", "message", *TOTAL_COLUMNS, "in_words"),
]
FIBER_COLUMNS = [
    *("fiber", "group", "cell", "parameter", *ENDS, *(f"pooled_{end}" for end in ENDS)),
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
        paired: The groups that are compared with the reference within cells.
        trends: The draws behind `slopes`.
        track_summary: Which frame stood for each track.
    """

    reference: str
    populations: dict[str, PooledGroup]
    quantities: dict[str, dict[str, Quantity]]
    left_out: pd.DataFrame
    notes: list[str]
    seed: int
    paired: list[str] = field(default_factory=list)
    trends: list[Slope] = field(default_factory=list)
    track_summary: TrackSummary = "first"

    def __repr__(self) -> str:
        return f"<kfjax pooled groups: {', '.join(self.populations)}>"

    def _repr_html_(self) -> str:
        tables = (t.drop(columns="message", errors="ignore") for t in self._compared().values())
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
            contrast_row(own, other, own.group in self.paired, self.seed)
            for own, other in pairs
            if other and own is not other and own.unit == other.unit
        ]
        return pd.DataFrame(rows, columns=CONTRAST_COLUMNS)

    @cached_property
    def slopes(self) -> pd.DataFrame:
        """The rows of `slopes.csv`: each parameter's change for one unit of a column."""
        return pd.DataFrame([own.row(self.seed) for own in self.trends], columns=SLOPE_COLUMNS)

    @cached_property
    def fibers(self) -> pd.DataFrame:
        """The rows of `pooled.csv`: each fiber's pooled interval beside its own."""
        rows = [r for own in self._each() for r in _fiber_rows(own, self.populations[own.group])]
        rows += self.left_out.rename(columns={"reason": "left_out"}).to_dict("records")
        return pd.DataFrame(rows, columns=FIBER_COLUMNS)

    @property
    def faults(self) -> list[str]:
        """Why some results are unreliable."""
        every = [*self._each(), *(own.quantity for own in self.trends)]
        found = (f"Unreliable in {own.group}: {why}" for own in every for why in own.faults)
        return list(dict.fromkeys(found))

    @cached_property
    def shown_units(self) -> ShownUnits:
        """Those that all its fibers share, or else µm and pN."""
        units = {fiber.shown_units for own in self.populations.values() for fiber in own.fibers}
        return units.pop() if len(units) == 1 else ShownUnits()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By the name of its file."""
        return self._compared() | {"pooled": self.fibers}

    def write(self, folder: Path) -> None:
        for name, table in self.tables.items():
            with own_file(folder / f"{name}.csv") as target:
                write_csv(target, [table])

    def _compared(self) -> dict[str, pd.DataFrame]:
        tables = {"groups": self.groups, "contrasts": self.contrasts}
        return tables | ({"slopes": self.slopes} if self.trends else {})

    def _each(self) -> Iterator[Quantity]:
        return (quantity for own in self.quantities.values() for quantity in own.values())


def pool_groups(
    results: Results,
    reference: str | None = None,
    parameters: Sequence[str] = (),
    seed: int = 0,
    against: Sequence[str] = (),
    paired: bool | None = None,
    track_summary: TrackSummary = "first",
) -> Pooled:
    """By default the reference is the first group, and the parameters are the main ones."""
    where = str(results.folder or "The results")
    fibers, left_out = chosen_fibers(results, track_summary)
    left_out = [(name, group or UNGROUPED, reason) for name, group, reason in left_out]
    groups: dict[str, list[FiberResult]] = defaultdict(list)
    for fiber in fibers:
        groups[fiber.group or UNGROUPED].append(fiber)
    sizes = {group: 0 for _, group, _ in left_out} | {g: len(own) for g, own in groups.items()}
    large = [group for group in groups if sizes[group] >= FEWEST_FIBERS]
    if reference is not None and reference not in sizes:
        raise InputError(
            f"{where}: there is no group {reference!r}. Choose from {', '.join(sizes)}. "
            "Groups are named in the sheet or the config of the fit."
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
    names = _parameter_names(offered, parameters, where)
    needed = {group: groups[group] for group in large if offered[group].keys() & names}
    reference = reference or next(iter(needed))
    pairs, doubts = pairing(needed, reference, paired, where)
    covariates = {own.name: own for own in (Covariate.of(n, needed, where) for n in against)}
    notes = [*too_few.values(), *copies_among(fibers), *_notes(groups, left_out), *doubts]
    notes += [note for own in covariates.values() for note in own.notes(needed)]
    for note in notes:
        log.warning(note)
    left_out += [(f.name, g, "its group is too small") for g in too_few for f in groups.get(g, ())]
    linked = [[g, *pairs] if g == reference else [g] for g in needed if g not in pairs]
    with threadpool_limits(1, "blas"):  # its matrices are too small to share out
        pools = [pool_together({g: needed[g] for g in own}, results.folder, seed) for own in linked]
        populations = {group: own[group] for group in needed for own in pools if group in own}
        quantities = {
            name: {g: found for g, own in populations.items() if (found := own.quantity(name))}
            for name in names
        }
        members = {
            fiber.name: member._replace(cell=f"{index} {fiber.cell}")  # alike only within a pool
            for index, pool in enumerate(pools)
            for own in pool.values()
            for fiber, member in zip(own.fibers, own.members, strict=True)
        }
        trends = [own for each in covariates.values() for own in each.slopes(members, names, seed)]
    return Pooled(
        reference=reference,
        populations=populations,
        quantities=quantities,
        left_out=pd.DataFrame(left_out, columns=["fiber", "group", "reason"]),
        notes=notes,
        seed=seed,
        paired=pairs,
        trends=trends,
        track_summary=track_summary,
    )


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
    intended = SAME_FIBER, MAYBE_SAME_FIBER, EXCLUDED
    faulty = [name for name, _, why in left_out if not why.startswith(intended)]
    if faulty:
        yield (
            f"{len(faulty)} fiber(s) with no usable fit or a trace to check are left out, such "
            f"as {faulty[0]}. pooled.csv says why. If they differ from the rest, the groups are "
            "biased."
        )
    for group, fibers in groups.items():
        # Releases up to 0.3.0 measured right into the pole, and stored no T_k.
        early = [f for f in fibers if f.trace.fitted_line and "T_k" not in f.answer.estimates]
        if any(f.answer.fits[0].model.startswith("native") for f in early):
            yield (
                f"Group {group} has native fibers that were measured in their images. Neighbours "
                "make M_p too high and F_x too low there, and that does not average away. "
                "Fit them again with this kfjax, which leaves the pole out of the centre line."
            )
        if len({fiber.EI is None for fiber in fibers}) > 1:
            yield f"Only some fibers of {group} have an EI, so its loads are given over EI."
    if len({all(fiber.EI for fiber in fibers) for fibers in groups.values()}) > 1:
        yield "Only some groups have an EI, so their loads cannot be compared with the others'."


def _group_rows(own: Quantity, seed: int) -> Iterator[Row]:
    (factors,) = rigidity_draws([own], seed)
    for statistic, decided_by in zip(("median", "spread"), own.decided_by, strict=True):
        is_log = statistic == "spread" and own.parameter.positive
        row = own.description | {"statistic": statistic, "decided_by": decided_by}
        draws, scale = getattr(own.summary, statistic), 1.0 if is_log else factors
        row |= ends(scale * draws)
        if own.moves:  # what fibers share moves them all, and leaves their spread
            row |= ends(scale * (own.total(draws) if statistic == "median" else draws), "{}_total")
        found = np.array([row[name] for name in (TOTAL_COLUMNS if own.moves else ENDS)])
        if is_log:  # two in three fibers lie within this factor of the median
            row["unit"], found = "ln", np.exp(found.clip(max=300.0))
        middle, lower, upper = found.tolist()
        quoted = Estimate(middle, lower, upper, "fold" if is_log else own.unit, decided_by)
        yield row | {"in_words": in_words(quoted)}


def _fiber_rows(own: Quantity, group: PooledGroup) -> Iterator[Row]:
    effective = dict(zip(group.fibers, group.draws.effective.round(), strict=True))
    for fiber, draws in zip(own.fibers, own.values.T, strict=True):
        alone = ShownUnits().estimate(fiber.answer.estimates[own.name], own.EI and fiber.EI)
        row: Row = {"fiber": fiber.name, "group": own.group, "cell": fiber.cell}
        row |= dict(zip(ENDS, alone[:3], strict=True))
        row |= ends(own.factor * draws, "pooled_{}") if np.isfinite(draws).any() else {}
        yield row | {"parameter": own.name, "unit": own.unit, "effective_draws": effective[fiber]}

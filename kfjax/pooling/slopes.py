"""The trend of a load with a number that the user knows for each fiber, such as a dose."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.pooling.group import ENDS, PooledGroup, Quantity, ends, reweight_fully, rigidity_draws
from kfjax.pooling.medians import Line, decided_by, trend
from kfjax.pooling.scores import Member
from kfjax.pooling.shared import generator
from kfjax.results.results import FiberResult
from kfjax.results.tables import TOTAL_COLUMNS, Row
from kfjax.traces.trace import Points

SLOPE_COLUMNS = [
    *("group", "parameter", "against", "kind", *ENDS, "probability_greater", *TOTAL_COLUMNS),
    *("probability_greater_total", "unit", "fibers", "cells", "verdict", "decided_by", "message"),
]
ACROSS_GROUPS = "all groups"
FEWEST_FOR_A_SLOPE = 4
_BUILT_IN = ("time_s", "needle_travel_um")


class Slope(NamedTuple):
    """One parameter against one column."""

    against: str
    quantity: Quantity
    line: Line
    decided_by: str

    def row(self, seed: int) -> Row:
        is_ratio = self.quantity.parameter.positive
        row = self.quantity.description | {"against": self.against, "decided_by": self.decided_by}
        row |= {"kind": "ratio", "unit": ""} if is_ratio else {"kind": "difference"}
        factors = 1.0 if is_ratio else rigidity_draws([self.quantity], seed)[0]
        changes = {"{}": self.line.change(is_ratio)}
        if self.quantity.moves:
            changes["{}_total"] = self.quantity.moves.of_slope(changes["{}"], self.line.x)
        for pattern, draws in changes.items():
            rising = np.mean(draws[np.isfinite(draws)] > (1.0 if is_ratio else 0.0))
            row |= ends(factors * draws, pattern) | {pattern.format("probability_greater"): rising}
        return row


class Covariate(NamedTuple):
    """A column's number by fiber, and the fibers of each trend that it can give."""

    name: str
    numbers: dict[str, float]
    groups: dict[str, list[FiberResult]]

    @classmethod
    def of(cls, name: str, groups: Mapping[str, list[FiberResult]], where: str) -> "Covariate":
        """A number that varies within no group, as a dose may, gives one trend across them all."""
        fibers = [fiber for own in groups.values() for fiber in own]
        name = _column_named(name, fibers, where)
        numbers = {fiber.name: _number(fiber, name, where) for fiber in fibers}
        numbers = {key: number for key, number in numbers.items() if not math.isnan(number)}
        for candidates in (groups, {ACROSS_GROUPS: fibers}):
            having = {g: [f for f in own if f.name in numbers] for g, own in candidates.items()}
            if usable := {g: own for g, own in having.items() if _can_slope(own, numbers)}:
                return cls(name, numbers, usable)
        raise InputError(
            f"{where}: a trend with {name} needs {FEWEST_FOR_A_SLOPE} pooled fibers that have it, "
            f"with at least two values. {len(numbers)} have it, with {len(set(numbers.values()))} "
            "value(s). A track counts once, by the frame that --track-summary chooses."
        )

    def notes(self, groups: Mapping[str, list[FiberResult]]) -> Iterator[str]:
        used = {fiber.name for own in self.groups.values() for fiber in own}
        for group, fibers in groups.items():
            unused = [fiber.name for fiber in fibers if fiber.name not in used]
            if len(unused) == len(fibers):
                yield f"{group} has no trend with {self.name}: too few of its fibers differ in it."
            elif unused:
                yield (
                    f"{len(unused)} of the {len(fibers)} fibers of {group}, such as {unused[0]}, "
                    f"enter no trend with {self.name}, which they lack."
                )

    def slopes(self, members: Mapping[str, Member], names: Sequence[str], seed: int) -> list[Slope]:
        """The fibers are pooled again, to a population that moves with the number.

        Pooled to one that does not, each would be drawn toward the mean and flatten the slope.
        """
        found = []
        for group, fibers in self.groups.items():
            x, rng = self._of(fibers), generator(seed, group, "against", self.name)
            own = [members[fiber.name]._replace(group=group) for fiber in fibers]
            own, draws = reweight_fully(fibers, own, rng, (x - x.mean()) / x.std())
            pooled = PooledGroup(group, fibers, own, draws, seed)
            found += [
                self._slope(quantity, pooled)
                for quantity in map(pooled.quantity, names)
                if quantity and _can_slope(quantity.fibers, self.numbers)
            ]
        return found

    def _slope(self, own: Quantity, pooled: PooledGroup) -> Slope:
        rng = generator(pooled.seed, own.group, own.name, "against", self.name)
        line = trend(own.values, self._of(own.fibers), own.cells, own.parameter.positive, rng)
        weakest = "prior" if own.decided_by[0] == "prior" else "data and prior"
        is_data = own.decided_by[0] == decided_by(line.slope, pooled.draws.log_wider) == "data"
        return Slope(self.name, own, line, "data" if is_data else weakest)

    def _of(self, fibers: Sequence[FiberResult]) -> Points:
        return np.array([self.numbers[fiber.name] for fiber in fibers])


def _can_slope(fibers: Sequence[FiberResult], numbers: Mapping[str, float]) -> bool:
    return len(fibers) >= FEWEST_FOR_A_SLOPE and len({numbers[f.name] for f in fibers}) > 1


def _column_named(name: str, fibers: Sequence[FiberResult], where: str) -> str:
    """As a sheet's headings match: in any letter case, with spaces or underscores."""
    known = [key for key in _BUILT_IN if any(getattr(f, key) is not None for f in fibers)]
    known = list(dict.fromkeys([*(key for fiber in fibers for key in fiber.columns), *known]))
    for key in sorted(known, key=lambda key: key != name):
        if key.casefold().replace("_", " ").split() == name.casefold().replace("_", " ").split():
            return key
    remedy = f"Choose from {', '.join(known)}, or add" if known else "Add"
    raise InputError(
        f"{where}: no pooled fiber has a column {name!r}. {remedy} it to the sheet and run the "
        "fit again, which keeps its results."
    )


def _number(fiber: FiberResult, column: str, where: str) -> float:
    """NaN where the fiber has none."""
    given = fiber.columns.get(column) or (getattr(fiber, column) if column in _BUILT_IN else None)
    try:
        number = math.nan if given is None else float(given)
    except ValueError:
        number = math.inf
    if abs(number) > 1e100:
        raise InputError(
            f"{where}: the {column} of {fiber.name} is {given!r}, which is no number. In the "
            "sheet, write the number alone or leave the cell empty, and run the fit again."
        )
    return number

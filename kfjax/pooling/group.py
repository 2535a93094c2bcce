"""One pooled group: its quantities, and whether they can be trusted."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kfjax.inference.result import INTERVAL
from kfjax.models.loads import Parameter
from kfjax.pooling.candidates import FEWEST_EFFECTIVE, WANTED_EFFECTIVE
from kfjax.pooling.medians import FEWEST_FIBERS, Summary, decided_by, is_unmoved, summarise
from kfjax.pooling.members import drawn_again, member_of
from kfjax.pooling.reweighting import LARGEST_ERROR, Reweighted, reweight
from kfjax.pooling.scores import Member
from kfjax.pooling.shared import Moves, generator
from kfjax.results.results import FiberResult
from kfjax.results.tables import Row
from kfjax.results.units import PN_UNITS, Rigidity, ShownUnits
from kfjax.traces.trace import Points

ENDS = ["estimate", "lower", "upper"]
FEWEST_CELLS = 3
_MOST_UNRELIABLE = 0.25  # the share of a group's fibers
_MOST_DRAWN_AGAIN = 40  # fibers

log = logging.getLogger("kfjax")


class Quantity(NamedTuple):
    """One parameter in one group. Draws are in the stored unit, with loads over the group's EI.

    Attributes:
        fibers: Those whose answer has the parameter.
        cells: Each one's.
        values: Their pooled draws, over (draw, fiber).
        moves: What the assumptions do to those, where the fits allow for any.
        EI: The group's, if this is a load.
        decided_by: For the median and for the spread.
        faults: Why it is unreliable, if it is.
    """

    group: str
    name: str
    parameter: Parameter
    fibers: list[FiberResult]
    cells: list[str]
    values: Points
    summary: Summary
    moves: Moves | None
    EI: Rigidity | None
    decided_by: tuple[str, str]
    faults: list[str]

    @property
    def unit(self) -> str:
        return ShownUnits().converted(self.parameter.unit, self.EI)[1]

    @property
    def factor(self) -> float:
        """From the stored unit to `unit`."""
        return ShownUnits().converted(self.parameter.unit, self.EI)[0]

    def total(self, median: Points) -> Points:
        """Draws of its median, allowing for the assumptions too."""
        return self.moves.of_median(median) if self.moves else median

    @property
    def description(self) -> Row:
        """The columns that its rows in all tables share."""
        return {
            "group": self.group,
            "parameter": self.name,
            "unit": self.unit,
            "fibers": len(self.fibers),
            "cells": len(set(self.cells)),
            "verdict": "unreliable" if self.faults else "ok",
            "message": " ".join(self.faults),
        }


@dataclass(frozen=True, eq=False)
class PooledGroup:
    """A group's fibers, reweighted to their common population."""

    name: str
    fibers: list[FiberResult]
    members: list[Member]
    draws: Reweighted
    seed: int

    @property
    def faults(self) -> list[str]:
        draws, faults, more = self.draws, [], "Fit again with a higher nuts.draws."
        if not draws.converged:
            faults.append("The sampler did not settle on the population. Try another --seed.")
        if not draws.error <= LARGEST_ERROR:
            faults.append(
                f"The fibers' draws are so few that they may move a result by {draws.error:.0%} "
                f"of its interval, over {LARGEST_ERROR:.0%}. {more}"
            )
        if scarce := [self.fibers[i] for i in draws.scarce]:
            faults.append(
                f"{len(scarce)} fiber(s), such as {scarce[0].name}, keep under "
                f"{FEWEST_EFFECTIVE:g} effective draws. {more}"
            )
        doubtful = sum(fiber.answer.verdict != "ok" for fiber in self.fibers)
        if doubtful > _MOST_UNRELIABLE * len(self.fibers):
            faults.append(
                f"{doubtful} of its {len(self.fibers)} fits are unreliable. Their reports "
                "say what to do."
            )
        return faults

    def quantity(self, name: str) -> Quantity | None:
        """None where too few fibers have the parameter."""
        having = [i for i, fiber in enumerate(self.fibers) if name in fiber.free_parameters]
        if len(having) < FEWEST_FIBERS:
            return None
        fibers = [self.fibers[i] for i in having]
        parameter, cells = fibers[0].free_parameters[name], [self.members[i].cell for i in having]
        EI, multiples = _common_rigidity(fibers if parameter.unit in PN_UNITS else [])
        values = multiples * self.draws.values(self.members, name)[:, having]
        summary = summarise(
            values, cells, parameter.positive, generator(self.seed, self.name, name)
        )
        leading = [next(m for m in self.members[i].models if name in m.values) for i in having]
        prior = np.concatenate([model.prior_values[name] for model in leading])
        of_median = decided_by(summary.median, self.draws.log_wider, prior)
        deciders = of_median, decided_by(summary.spread, self.draws.log_wider)
        bounded = np.mean([f.answer.estimates[name].decided_by == "lower bound" for f in fibers])
        if is_unmoved([(model.values[name], model.prior_values[name]) for model in leading]):
            deciders = "prior", "prior"
        elif bounded >= 0.5:
            deciders = "lower bound", "data and prior"
        faults = self.faults
        if len(set(cells)) < FEWEST_CELLS:
            faults.append(
                f"{len(set(cells))} cell(s) cannot show how cells differ. Add cells, or if these "
                "fibers are from more, say so under `cell` in the sheet or the config."
            )
        return Quantity(
            group=self.name,
            name=name,
            parameter=parameter,
            fibers=fibers,
            cells=cells,
            values=values,
            summary=summary,
            moves=Moves.of(fibers, name, len(summary.median), multiples, self.seed),
            EI=EI,
            decided_by=deciders,
            faults=faults,
        )


def pool_together(
    groups: Mapping[str, list[FiberResult]], folder: Path | None, seed: int
) -> dict[str, PooledGroup]:
    """Groups in one model, where a cell's name means the same cell in all."""
    fibers = [fiber for own in groups.values() for fiber in own]
    members = [member_of(fiber, folder) for fiber in fibers]
    members, draws = reweight_fully(fibers, members, generator(seed, *groups))
    pooled, end = {}, 0
    for name, own in groups.items():
        at = slice(end, end := end + len(own))
        part = draws._replace(draw=draws.draw[:, at], effective=draws.effective[at])
        pooled[name] = PooledGroup(name, own, members[at], part, seed)
    return pooled


def reweight_fully(
    fibers: list[FiberResult],
    members: list[Member],
    rng: np.random.Generator,
    against: Points | None = None,
) -> tuple[list[Member], Reweighted]:
    """Where the stored draws are too few, the fibers that are the cause are sampled again."""
    draws = reweight(members, rng, against)
    if draws.error <= LARGEST_ERROR and not len(draws.scarce):
        return members, draws
    # With a margin, since the second run has noise of its own.
    least = np.argsort(draws.errors)
    left = np.sqrt(np.cumsum(draws.errors[least] ** 2)) / np.linalg.norm(draws.errors) * draws.error
    erring = least[left > 0.8 * LARGEST_ERROR][::-1]
    scarce = np.argsort(draws.effective)[: np.sum(draws.effective < WANTED_EFFECTIVE)]
    wanting = list(dict.fromkeys([*scarce, *erring]))[:_MOST_DRAWN_AGAIN]
    log.info(f"Drawing more for {len(wanting)} fiber(s), to pool them. No stored fit changes.")
    members = [
        drawn_again(fibers[i], own) if i in wanting else own for i, own in enumerate(members)
    ]
    return members, reweight(members, rng, against)


def _common_rigidity(fibers: Sequence[FiberResult]) -> tuple[Rigidity | None, Points | float]:
    """The middle of the fibers' EI if all have one, and each one's as a multiple of that."""
    stated = [fiber.EI for fiber in fibers if fiber.EI]
    if not stated or len(stated) < len(fibers):
        return None, 1.0
    middle = sorted(stated, key=lambda EI: EI.value)[len(stated) // 2]
    return middle, np.array([EI.value / middle.value for EI in stated])


def rigidity_draws(quantities: Sequence[Quantity], seed: int) -> list[Points]:
    """For each quantity, draws of its `factor`. Groups that state one EI share its draws."""
    draws: dict[Rigidity | None, Points] = {}
    for index, quantity in enumerate(quantities):
        width, count = quantity.EI.log_sd if quantity.EI else 0.0, len(quantity.summary.median)
        errors = generator(seed, "EI", str(index)).lognormal(0.0, width, count)
        draws.setdefault(quantity.EI, quantity.factor * errors)
    return [draws[quantity.EI] for quantity in quantities]


def ends(draws: Points, pattern: str = "{}") -> Row:
    """The median and the 90% interval, as columns that are named by a pattern."""
    found = np.nanquantile(draws, (0.5, *INTERVAL)).tolist()
    return {pattern.format(end): value for end, value in zip(ENDS, found, strict=True)}

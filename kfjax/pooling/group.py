"""One pooled group: its quantities, and whether they can be trusted."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kfjax.models.loads import Parameter
from kfjax.pooling.medians import FEWEST_FIBERS, decided_by, is_unmoved, summarise
from kfjax.pooling.reweighting import (
    FEWEST_EFFECTIVE,
    LARGEST_VARIANCE,
    Member,
    Reweighted,
    reweight,
)
from kfjax.results.results import FiberResult
from kfjax.results.units import PN_UNITS, Rigidity, ShownUnits
from kfjax.traces.trace import Points

FEWEST_CELLS = 3
_MOST_UNRELIABLE = 0.25  # the share of a group's fibers


class Quantity(NamedTuple):
    """One parameter in one group. Draws are in the stored unit, with loads over EI.

    Attributes:
        fibers: Those whose answer has the parameter.
        values: Their pooled draws, over (draw, fiber).
        EI: The group's, if this is a load.
        decided_by: For the median and for the spread.
        faults: Why it is unreliable, if it is.
    """

    group: str
    name: str
    parameter: Parameter
    fibers: list[FiberResult]
    values: Points
    median: Points
    spread: Points
    EI: Rigidity | None
    decided_by: tuple[str, str]
    faults: list[str]

    @property
    def cells(self) -> int:
        return len({fiber.cell for fiber in self.fibers})

    @property
    def unit(self) -> str:
        return ShownUnits().converted(self.parameter.unit, self.EI)[1]

    @property
    def factor(self) -> float:
        """From the stored unit to `unit`."""
        return ShownUnits().converted(self.parameter.unit, self.EI)[0]


@dataclass(frozen=True, eq=False)
class PooledGroup:
    """A group's fibers, reweighted to their common population."""

    name: str
    fibers: list[FiberResult]
    members: list[Member]
    draws: Reweighted
    seed: int

    @classmethod
    def of(
        cls, name: str, fibers: list[FiberResult], members: list[Member], seed: int
    ) -> "PooledGroup":
        return cls(name, fibers, members, reweight(members, _generator(seed, name)), seed)

    @property
    def faults(self) -> list[str]:
        draws, faults, more = self.draws, [], "Fit again with a higher nuts.draws."
        if not draws.converged:
            faults.append(f"The sampler did not settle on the population. {more}")
        if not draws.variance <= LARGEST_VARIANCE:
            faults.append(
                f"The variance of the estimated log likelihood is {draws.variance:.2g}, over "
                f"{LARGEST_VARIANCE:g}. {more}"
            )
        if scarce := [self.fibers[i] for i in np.flatnonzero(draws.effective < FEWEST_EFFECTIVE)]:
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
        fibers, first = [self.fibers[i] for i in having], self.fibers[having[0]]
        parameter, cells = first.free_parameters[name], [fiber.cell for fiber in fibers]
        values = self.draws.values(self.members, name)[:, having]
        rng = _generator(self.seed, self.name, name)
        summary = summarise(values, cells, parameter.positive, rng)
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
                "fibers are from more, say so with `cell` in the config and fit again."
            )
        return Quantity(
            group=self.name,
            name=name,
            parameter=parameter,
            fibers=fibers,
            values=values,
            median=summary.median,
            spread=summary.spread,
            EI=first.EI if parameter.unit in PN_UNITS else None,
            decided_by=deciders,
            faults=faults,
        )


def rigidity_draws(quantities: Sequence[Quantity], seed: int) -> list[Points]:
    """For each quantity, draws of its `factor`. Groups that state one EI share its draws."""
    draws: dict[Rigidity | None, Points] = {}
    for index, quantity in enumerate(quantities):
        width = quantity.EI.log_sd if quantity.EI else 0.0
        errors = _generator(seed, "EI", str(index)).lognormal(0.0, width, len(quantity.median))
        draws.setdefault(quantity.EI, quantity.factor * errors)
    return [draws[quantity.EI] for quantity in quantities]


def _generator(seed: int, *names: str) -> np.random.Generator:
    """So that no result depends on which other groups or parameters were asked for."""
    return np.random.default_rng([seed, *(zlib.crc32(ascii(name).encode()) for name in names)])

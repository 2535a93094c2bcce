"""A group against the reference: any pairs, their contrast, and how many cells would settle it."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from kfjax.errors import InputError
from kfjax.pooling.group import ENDS, Quantity, ends, rigidity_draws
from kfjax.pooling.medians import paired_medians
from kfjax.pooling.shared import generator
from kfjax.results.results import FiberResult
from kfjax.results.tables import TOTAL_COLUMNS, Row
from kfjax.traces.trace import Points

CONTRAST_COLUMNS = [
    *("parameter", "group", "reference", "kind", *ENDS, "probability_greater"),
    *("unit", "verdict", "decided_by", *TOTAL_COLUMNS, "probability_greater_total"),
    *("paired", "pairs", "more_cells"),
]
# In standard deviations, an effect that a 90% interval shows four times in five.
_SETTLED = ndtri(0.95) + ndtri(0.8)


def pairing(
    groups: Mapping[str, list[FiberResult]], reference: str, paired: bool | None, where: str
) -> tuple[list[str], list[str]]:
    """The groups to pair with the reference, and a warning of each that may be pairs but is not."""
    found, notes = [], []
    for group, fibers in groups.items():
        both = fibers, groups.get(reference, [])
        alike = set.intersection(*({f.cell for f in own} for own in both))
        stated = set.intersection(*({f.cell for f in own if f.cell_is_stated} for own in both))
        if group == reference or not alike or paired is False:
            continue
        if paired or stated:
            found.append(group)
        else:
            notes.append(
                f"{group} and {reference} have {len(alike)} cell(s) of the same name, such as "
                f"{min(alike)}. That may be chance, so they are compared as different cells. If "
                "they are the same cells, pool again with --paired; if not, --unpaired ends this "
                "warning."
            )
    if paired and not found:
        raise InputError(
            f"{where}: --paired finds no cell that is in {reference} and in another group. Give "
            "a cell the same name in both, under `cell` in the sheet or the config, and run the "
            "fit again, which keeps its results."
        )
    return found, notes


def contrast_row(own: Quantity, other: Quantity, is_paired: bool, seed: int) -> Row:
    is_ratio = own.parameter.positive
    pairs = len(set(own.cells) & set(other.cells)) if is_paired else 0
    factors, deciders = rigidity_draws([own, other], seed), {own.decided_by[0], other.decided_by[0]}

    first, second = own.summary.median, other.summary.median
    if pairs:
        rng, values = generator(seed, own.group, other.group, own.name), [own.values, other.values]
        first, second = paired_medians(values, [own.cells, other.cells], is_ratio, rng)

    def effect(first: Points, second: Points) -> Points:
        return np.log(first) - np.log(second) if is_ratio else first - second

    def columns(draws: Points, pattern: str) -> Row:
        greater = float(np.mean(draws[np.isfinite(draws)] > 0))
        found = ends(np.exp(draws.clip(-300.0, 300.0)) if is_ratio else draws, pattern)
        return found | {pattern.format("probability_greater"): greater}

    quoted = effect(factors[0] * first, factors[1] * second)
    row = columns(quoted, "{}")
    if own.moves or other.moves:
        quoted = effect(factors[0] * own.total(first), factors[1] * other.total(second))
        row |= columns(quoted, "{}_total")
    if "prior" not in deciders:
        sampled = effect(own.factor * first, other.factor * second)
        count = 0.5 * (len(set(own.cells)) + len(set(other.cells)))
        twofold = math.log(2.0) if is_ratio else _size(other.factor * other.total(second))
        row["more_cells"] = _more_cells(quoted, sampled, twofold, count)
    # Where either group has only a lower bound, the prior sets one end of the contrast.
    weakest = "prior" if "prior" in deciders else "data and prior"
    return row | {
        "parameter": own.name,
        "group": own.group,
        "reference": other.group,
        "kind": "ratio" if is_ratio else "difference",
        "unit": "" if is_ratio else own.unit,
        "verdict": "unreliable" if own.faults or other.faults else "ok",
        "decided_by": "data" if deciders == {"data"} else weakest,
        "paired": bool(pairs),
        "pairs": pairs,
    }


def _size(draws: Points) -> float:
    """That of a signed median, or NaN where its sign is open and twice it says nothing."""
    middle, lower, upper = ends(draws).values()
    return abs(middle) if lower * upper > 0 else math.nan


def _more_cells(quoted: Points, sampled: Points, twofold: float, cells: float) -> float:
    """How many to add to each group, so that a twofold difference would show or be ruled out.

    The variance of the `sampled` effect falls as 1 / cells, and the rest of the `quoted` one's
    stays. The count is 0 where twofold is ruled out already, infinite where no number would do,
    and NaN where the groups are seen to differ.
    """
    _, lower, upper = ends(quoted).values()
    if lower * upper > 0 or math.isnan(twofold):
        return math.nan
    if max(-lower, upper) < twofold:
        return 0.0
    whole, falling = (np.ptp(np.nanquantile(d, (0.159, 0.841))) ** 2 / 4 for d in (quoted, sampled))
    room = (twofold / _SETTLED) ** 2 - max(whole - falling, 0.0)
    return max(math.ceil(cells * (falling / room - 1.0)), 1) if room > 0 else math.inf

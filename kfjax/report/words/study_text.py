"""Pooled groups in words: a table, a sentence for each contrast, and a methods paragraph."""

from typing import TYPE_CHECKING, Any

from kfjax.report.words.answer import value_text
from kfjax.report.words.wording import listed, number, span
from kfjax.results.tables import estimate_in
from kfjax.results.units import ShownUnits

if TYPE_CHECKING:
    from kfjax.pooling.pooled import Pooled

_CAVEATS = {
    "prior": " The prior decides this, and not the traces, so do not quote it.",
    "data and prior": " This depends partly on the prior.",
    "data": "",
}


def in_shown_units(row: Any, units: ShownUnits) -> str:
    """A row's estimate with its unit and its interval. A lower bound is given as such."""
    own = units.estimate(estimate_in(row._asdict()))
    if (bound := own.least_size) is not None:
        return f"at {'least' if bound > 0 else 'most'} {number(bound)} {own.unit}"
    return f"{value_text(own, own.unit)} ({span(own.lower, own.upper)})"


def group_table(pooled: "Pooled", names: list[str]) -> list[list[str]]:
    """With its header."""
    rows = [["Parameter", "Group", "Fibers", "Cells", "Median (90%)", "Spread (90%)"]]
    rows[0] += ["Decided by", "Verdict"]
    table = pooled.groups[pooled.groups["parameter"].isin(names)]
    medians, spreads = (table[table["statistic"].eq(kind)] for kind in ("median", "spread"))
    for row, spread in zip(medians.itertuples(), spreads.itertuples(), strict=True):
        numbers = [in_shown_units(own, pooled.shown_units) for own in (row, spread)]
        cells = [row.parameter, row.group, row.fibers, row.cells, *numbers]
        rows.append([*map(str, cells), row.decided_by, row.verdict])
    return rows


def contrast_sentences(pooled: "Pooled", name: str) -> list[str]:
    rows = pooled.contrasts[pooled.contrasts["parameter"].eq(name)]
    return [_sentence(row, pooled.shown_units) for row in rows.itertuples()]


def _sentence(row: Any, units: ShownUnits) -> str:
    none, size = 0.0, f"differs by {in_shown_units(row, units)} from"
    if row.kind == "ratio":
        none, size = 1.0, f"is {number(row.estimate)} ({span(row.lower, row.upper)}) times"
    finding = "the data cannot tell which is higher"
    if not row.lower <= none <= row.upper:
        chance = max(row.probability_greater, 1.0 - row.probability_greater)
        odds = "over 99%" if chance > 0.99 else f"{chance:.0%}"
        finding = f"it is {'higher' if row.lower > none else 'lower'}, with a probability of {odds}"
    doubt = "" if row.verdict == "ok" else " It is unreliable."
    claim = f"The median {row.parameter} of {row.group} {size} that of {row.reference}"
    return f"{claim}, so {finding}.{_CAVEATS[row.decided_by]}{doubt}"


def study_methods(pooled: "Pooled") -> str:
    """A paragraph that is true to what was pooled."""
    groups = pooled.populations
    fibers = [fiber for group in groups.values() for fiber in group.fibers]
    sizes = [
        f"{len(own.fibers)} fibers from {len({f.cell for f in own.fibers})} cells ({name})"
        for name, own in groups.items()
    ]
    models = sorted({model for fiber in fibers for model in fiber.answer.weights})
    is_averaged = any(len(fiber.answer.weights) > 1 for fiber in fibers)
    sentences = [
        "The loads on each fiber were inferred from its shape with kfjax, under the "
        f"model{'s' if len(models) > 1 else ''} {listed(models)}"
        f"{', averaged by their evidence' if is_averaged else ''}.",
        f"We pooled {listed(sizes)} in a hierarchical model of fibers within cells, separately "
        "for each group and jointly for all free numbers of a fiber, sampled with NUTS in NumPyro.",
        "Each fiber's posterior draws were reweighted from the exact prior of its fit to the "
        "population (Hogg, Myers and Bovy 2010), and the weights were checked by their effective "
        "number and by the variance of the estimated likelihood (Talbot and Golomb 2023).",
        "We report posterior medians and central 90% intervals of each group's median, with "
        "variation between and within cells.",
    ]
    if any(fiber.track for fiber in fibers):
        sentences.append("A fiber followed over time entered once, by its first usable frame.")
    reasons = pooled.left_out["reason"].value_counts()
    if counts := [f"{count} where {reason}" for reason, count in reasons.items()]:
        sentences.append(f"Curves were left out as follows: {listed(counts)}.")
    for EI in dict.fromkeys(fiber.EI for fiber in fibers if fiber.EI):
        names = listed([name for name, own in groups.items() if own.fibers[0].EI == EI])
        doubt = f"uncertain by {EI.relative_uncertainty:.0%} for all their fibers at once"
        sentences.append(
            f"Forces in {names} assume one flexural rigidity of {number(EI.value)} pN·µm², "
            f"{doubt if EI.relative_uncertainty else 'taken as exact'}."
        )
    if failed := list(dict.fromkeys(pooled.groups.query("verdict != 'ok'")["group"])):
        sentences.append(f"Results for {listed(failed)} did not pass all checks.")
    return " ".join(sentences)

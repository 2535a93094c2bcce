"""Pooled groups in words: a table, a sentence for each comparison, and a methods paragraph."""

import math
from typing import TYPE_CHECKING, Any

from kfjax.inference.result import Estimate
from kfjax.pooling.shared import GROUP_SHARE, STUDY_SHARE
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
_FRAMES = {
    "first": "its first usable frame",
    "peak": "the frame in which its main load peaked",
    "last": "its last usable frame",
}


def quoted(row: Any) -> Estimate:
    """A row's total estimate and interval, or those from the shapes where it has none."""
    own = estimate_in(row._asdict())
    if math.isnan(row.estimate_total):
        return own
    return own._replace(estimate=row.estimate_total, lower=row.lower_total, upper=row.upper_total)


def has_totals(pooled: "Pooled") -> bool:
    return bool(pooled.groups["estimate_total"].notna().any())


def intervals_note(pooled: "Pooled") -> str:
    if has_totals(pooled):
        return (
            "Brackets hold total 90% intervals, which allow for the model's assumptions. Fibers "
            "break those partly alike, so more fibers cannot remove that part, but most of it "
            "cancels between groups."
        )
    return "Brackets hold 90% intervals from the shapes alone, which take the model to be exact."


def group_table(pooled: "Pooled", names: list[str], with_shapes: bool = False) -> list[list[str]]:
    """With its header. `with_shapes` adds the median that takes the model to be exact."""
    header = ["Parameter", "Group", "Fibers", "Cells", "Median (90%)", "Decided by"]
    rows = [[*header, "Spread (90%)", "Decided by", "Verdict"]]
    table, units = pooled.groups[pooled.groups["parameter"].isin(names)], pooled.shown_units
    medians, spreads = (table[table["statistic"].eq(kind)] for kind in ("median", "spread"))
    for row, spread in zip(medians.itertuples(), spreads.itertuples(), strict=True):
        cells = [row.parameter, row.group, str(row.fibers), str(row.cells)]
        cells += [_text(quoted(row), units), row.decided_by]
        rows.append([*cells, _spread_text(quoted(spread), units), spread.decided_by, row.verdict])
    if with_shapes and has_totals(pooled):
        alone = (_text(estimate_in(row), units) for row in medians.to_dict("records"))
        for cells, text in zip(rows, ["Median from the shapes alone", *alone], strict=True):
            cells.append(text)
    return rows


def findings(pooled: "Pooled", name: str) -> list[str]:
    """A few sentences for each contrast of a parameter, and for each of its slopes."""
    contrasts, slopes = (t[t["parameter"].eq(name)] for t in (pooled.contrasts, pooled.slopes))
    sentences = [_contrast_text(row, pooled.shown_units) for row in contrasts.itertuples()]
    return sentences + [_slope_text(row, pooled.shown_units) for row in slopes.itertuples()]


def _text(stored: Estimate, units: ShownUnits) -> str:
    own = units.estimate(stored)
    if (bound := own.least_size) is not None:
        return f"at {'least' if bound > 0 else 'most'} {number(bound)} {own.unit}"
    return f"{value_text(own, own.unit)} ({span(own.lower, own.upper)})"


def _spread_text(spread: Estimate, units: ShownUnits) -> str:
    if spread.unit != "ln":
        return f"±{_text(spread, units)}"
    middle, lower, upper = (math.exp(min(value, 300.0)) for value in spread[:3])
    return f"{number(middle)}-fold ({span(lower, upper)})"


def _direction(row: Any, words: tuple[str, str], undecided: str) -> str:
    """`words` are for a rise and for a fall."""
    own, none = quoted(row), 1.0 if row.kind == "ratio" else 0.0
    finding = f"the data cannot tell {undecided}"
    if own.lower > none or own.upper < none:
        greater = row.probability_greater_total
        greater = row.probability_greater if math.isnan(greater) else greater
        chance = max(greater, 1.0 - greater)
        odds = "over 99%" if chance > 0.99 else f"{chance:.0%}"
        finding = f"it {words[own.upper < none]}, with a probability of {odds}"
    doubt = "" if row.verdict == "ok" else " It is unreliable."
    return f"so {finding}.{_CAVEATS[row.decided_by]}{doubt}"


def _contrast_text(row: Any, units: ShownUnits) -> str:
    own = quoted(row)
    size = f"differs by {_text(own, units)} from"
    if row.kind == "ratio":
        size = f"is {number(own.estimate)} ({span(own.lower, own.upper)}) times"
    lead = (
        f"Paired within {row.pairs} cell{'s' if row.pairs > 1 else ''}, the"
        if row.paired
        else "The"
    )
    claim = f"{lead} median {row.parameter} of {row.group} {size} that of {row.reference}"
    finding = _direction(row, ("is higher", "is lower"), "which is higher")
    return f"{claim}, {finding}{_more_cells_text(row)}"


def _more_cells_text(row: Any) -> str:
    twofold = (
        "twofold difference" if row.kind == "ratio" else "difference as large as the reference"
    )
    if math.isnan(row.more_cells) or row.verdict != "ok":
        return ""
    if row.more_cells == 0:
        return f" They do rule out a {twofold}."
    if math.isinf(row.more_cells):
        return f" EI and the assumptions leave a {twofold} open, however many cells are added."
    count = number(row.more_cells, 2 if row.more_cells > 9 else 1)
    cells = f"more cell{'s' if row.more_cells > 1 else ''}"
    where = ", each in both groups," if row.paired else " in each group"
    return f" About {count} {cells}{where} would settle whether there is a {twofold}."


def _slope_text(row: Any, units: ShownUnits) -> str:
    own = quoted(row)
    size = _text(own, units)
    if row.kind == "ratio":  # as a factor, a small step would read "1.00 (1.00 to 1.00)"
        middle, lower, upper = (100.0 * (value - 1.0) for value in own[:3])
        size = f"{number(middle)}% ({span(lower, upper)})"
    claim = f"In {row.group}, {row.parameter} changes by {size} for each unit of {row.against}"
    return f"{claim}, {_direction(row, ('rises', 'falls'), 'whether it rises or falls')}"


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
        f"We pooled {listed(sizes)} in a hierarchical model of fibers within cells, jointly for "
        "all free numbers of a fiber, sampled by Hamiltonian Monte Carlo.",
        "Each fiber's posterior draws were reweighted from the exact prior of its fit to the "
        "population (Hogg, Myers and Bovy 2010), and the weights were checked by their effective "
        "number and by the Monte Carlo error that they leave.",
        "We report posterior medians and central 90% intervals of each group's median, with "
        "variation between and within cells.",
    ]
    definitions = (f.definitions[model] for f in fibers for model in f.answer.weights)
    if any(own.layout.window_shares for own in definitions):
        sentences.append(
            "Where the window allowed for the needle's place cut a posterior, its draws were "
            "first extended past the edge by a normal approximation."
        )
    if has_totals(pooled):
        sentences.append(
            "Total intervals also allow for departures from the model's assumptions, with "
            f"{STUDY_SHARE:.0%} of the variance of each taken as shared by all fibers and a "
            f"further {GROUP_SHARE:.0%} by those of a group."
        )
    if pooled.paired:
        sentences.append(
            f"Cells that were measured in {pooled.reference} and in {listed(pooled.paired)} were "
            "compared within the cell, and any others between cells."
        )
    if columns := list(dict.fromkeys(own.against for own in pooled.trends)):
        sentences.append(
            f"Each trend, with {listed(columns)}, was fitted in the same hierarchy, as a straight "
            "line in the logarithm of a positive quantity."
        )
    if any(fiber.track for fiber in fibers):
        sentences.append(
            f"A fiber followed over time entered once, by {_FRAMES[pooled.track_summary]}."
        )
    reasons = pooled.left_out["reason"].value_counts()
    if counts := [f"{count} where {reason}" for reason, count in reasons.items()]:
        sentences.append(f"Curves were left out as follows: {listed(counts)}.")
    for EI in dict.fromkeys(fiber.EI for fiber in fibers if fiber.EI):
        counts = [
            name if count == len(own.fibers) else f"{count} fiber(s) of {name}"
            for name, own in groups.items()
            if (count := sum(fiber.EI == EI for fiber in own.fibers))
        ]
        doubt = f"uncertain by {EI.relative_uncertainty:.0%} for all their fibers at once"
        sentences.append(
            f"Forces in {listed(counts)} assume one flexural rigidity of {number(EI.value)} "
            f"pN·µm², {doubt if EI.relative_uncertainty else 'taken as exact'}."
        )
    if failed := list(dict.fromkeys(pooled.groups.query("verdict != 'ok'")["group"])):
        sentences.append(f"Results for {listed(failed)} did not pass all checks.")
    return " ".join(sentences)

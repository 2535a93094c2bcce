"""A study's page, with a SuperPlot of each quantity."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from kfjax.errors import InputError
from kfjax.report.pages.page import link, save_picture, write_page
from kfjax.report.plots import style
from kfjax.report.words.study_text import contrast_sentences, group_table, study_methods
from kfjax.report.words.wording import typeset
from kfjax.results.folder import POOLED_TABLES, STUDY_PAGE

if TYPE_CHECKING:
    from kfjax.pooling.pooled import Pooled

_CELL_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.VERMILION, style.SKY, style.PURPLE)
_CELL_MARKERS = "osD^v"
_FIBERS_WIDTH, _MEDIAN_AT = 0.76, 0.87  # in each group's unit of the x axis


def plot_groups(pooled: "Pooled", parameter: str, groups: Sequence[str] = ()) -> Figure:
    """Each fiber's own and pooled interval, coloured by cell, beside its group's median.

    `groups` chooses and orders the groups. By default all that have the parameter are shown.
    """
    if parameter not in pooled.quantities:
        raise InputError(f"{parameter!r} was not pooled. Choose {', '.join(pooled.quantities)}.")
    quantities = pooled.quantities[parameter]
    if unknown := [group for group in groups if group not in quantities]:
        raise InputError(f"{unknown[0]!r} has no {parameter}. Choose {', '.join(quantities)}.")
    quantities = {group: quantities[group] for group in groups or quantities}
    first = next(iter(quantities.values()))
    # Loads in pN and loads over EI cannot share an axis.
    quantities = {name: own for name, own in quantities.items() if own.unit == first.unit}
    factor, unit = pooled.shown_units.converted(first.unit)
    figure, axes = style.single_axes(3.0)
    fibers = pooled.fibers[pooled.fibers["parameter"].eq(parameter)]
    medians = pooled.groups.query("parameter == @parameter and statistic == 'median'")
    medians = medians[medians["group"].isin(quantities)]
    widths = np.sqrt([len(own.fibers) for own in quantities.values()])
    starts, labels = np.cumsum(widths) - widths, []
    for (group, own), start, width in zip(quantities.items(), starts, widths, strict=True):
        rows = fibers[fibers["group"].eq(group)]
        _draw_fibers(axes, rows, factor, start + width * np.array([0.05, _FIBERS_WIDTH]))
        median = next(medians[medians["group"].eq(group)].itertuples())
        _draw_median(axes, median, factor, start + width * np.array([0.03, _MEDIAN_AT]))
        doubts = {"prior": ["set by the prior"], "lower bound": ["lower bound"]}
        doubt = ["unreliable"] if own.faults else doubts.get(median.decided_by, [])
        sizes = f"{len(own.fibers)} fibers, {own.cells} cells"
        labels.append("\n".join([style.plain_label(group, 24), sizes, *doubt]))
    axes.set_xticks(starts + 0.45 * widths, labels, **style.LITERAL)
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(0, widths.sum())
    if first.parameter.positive:
        axes.set_yscale("log")
        decades = np.log10(np.divide(*axes.get_ylim()[::-1]))
        steps = (1,) if decades > 3 else (1, 2, 5) if decades > 0.8 else range(1, 10)
        axes.yaxis.set_major_locator(LogLocator(subs=tuple(steps)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: typeset(f"{value:g}")))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        # The long tail of one fiber would flatten all the others.
        shown = fibers[fibers["group"].isin(quantities)]
        ends = [*shown["pooled_estimate"], *medians["lower"], *medians["upper"]]
        ends += [shown["lower"].quantile(0.2), shown["upper"].quantile(0.8)]
        (low, high), room = factor * np.nanquantile(ends, (0, 1)), np.array([-0.25, 0.25])
        axes.set_ylim(*np.clip((low, high) + room * (high - low), *axes.get_ylim()))
        axes.axhline(0.0, color=style.GREY, linewidth=0.6, zorder=0)
    axes.set_ylabel(f"{parameter} ({unit})", **style.LITERAL)
    style.add_legend(figure)
    return figure


def _draw_fibers(axes: Axes, rows: pd.DataFrame, factor: float, ends: np.ndarray) -> None:
    order = rows.groupby("cell")["pooled_estimate"].transform("median")
    rows = rows.assign(order=order).sort_values(["order", "cell", "pooled_estimate"])
    rows["x"], is_dense = np.linspace(ends[0], ends[1], len(rows)), len(rows) > 40
    alone = rows["x"], factor * rows["lower"], factor * rows["upper"]
    axes.vlines(*alone, color=style.PALE, linewidth=2 if is_dense else 4, label="fiber alone")
    for index, (_, cell) in enumerate(rows.groupby("cell", sort=False)):
        colour = _CELL_COLOURS[index % len(_CELL_COLOURS)]
        pooled = cell["x"], factor * cell["pooled_lower"], factor * cell["pooled_upper"]
        axes.vlines(*pooled, color=colour, linewidth=0.9)
        marker, size = _CELL_MARKERS[index % len(_CELL_MARKERS)], 2.2 if is_dense else 4
        label = "fiber, pooled (coloured by cell)" if index == 0 else None
        middle = factor * cell["pooled_estimate"]
        axes.plot(cell["x"], middle, marker, color=colour, markersize=size, label=label)


def _draw_median(axes: Axes, median: Any, factor: float, ends: np.ndarray) -> None:
    middle, lower, upper = factor * np.array([median.estimate, median.lower, median.upper])
    axes.fill_between(ends, lower, upper, color=style.INK, alpha=0.07, linewidth=0, zorder=0)
    arms, label = [[middle - lower], [upper - middle]], "group's median"
    axes.errorbar(ends[1], middle, arms, fmt="o", color=style.INK, capsize=5, lw=2, label=label)


def write_study_page(pooled: "Pooled", folder: Path) -> Path:
    """Write `study.html` and its SVG figures in the results `folder`."""
    sections = [
        {
            "name": name,
            "meaning": next(iter(own.values())).parameter.meaning,
            "sentences": contrast_sentences(pooled, name),
            "picture": save_picture(folder / f"study-{name}.svg", plot_groups, pooled, name),
            "table": [row[1:] for row in group_table(pooled, [name])],
        }
        for name, own in pooled.quantities.items()
    ]
    checks = [["Group", "Fewest effective draws of a fiber", "Variance of the log likelihood"]]
    checks += [
        [name, f"{own.draws.effective.min():.0f}", f"{own.draws.variance:.2f}"]
        for name, own in pooled.populations.items()
    ]
    return write_page(
        folder / STUDY_PAGE,
        "study.html",
        groups=list(pooled.populations),
        reference=pooled.reference,
        index=link(folder, folder / "index.html"),
        tables=[link(folder, folder / f"{name}.csv") for name in POOLED_TABLES],
        faults=pooled.faults,
        notes=pooled.notes,
        sections=sections,
        checks=checks,
        left_out=[["Fiber", "Group", "Left out because"], *pooled.left_out.to_numpy().tolist()],
        methods=study_methods(pooled),
    )

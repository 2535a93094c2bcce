"""A study's figures, at the width of a journal's column: groups side by side, and trends."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from kfjax.errors import InputError
from kfjax.inference.result import INTERVAL
from kfjax.report.plots import style
from kfjax.report.words.wording import typeset
from kfjax.results.units import PN_UNITS

if TYPE_CHECKING:
    from kfjax.pooling.group import Quantity
    from kfjax.pooling.pooled import Pooled
    from kfjax.pooling.slopes import Slope

_COLUMN, _TWO_COLUMNS = 89 / 25.4, 183 / 25.4  # inches
_LEFT, _BELOW, _TALL, _ABOVE, _RIGHT = 0.72, 0.6, 1.95, 0.42, 0.06  # inches
_TEXT = 7  # points
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.VERMILION, style.SKY, style.PURPLE)
_PLAIN = "#666666"
_MARKERS = "osD^vP"
_CROWDED = 60  # fibers in one column
_FIBERS_END, _ALONE_AT, _QUOTED_AT = 0.66, 0.77, 0.88  # as shares of a group's width
_DOUBTS = {"prior": "set by the prior", "lower bound": "lower bound"}


def plot_groups(pooled: "Pooled", parameter: str, groups: Sequence[str] = ()) -> Figure:
    """Each fiber's own and pooled interval beside its group's median. Lines join paired cells.

    `groups` chooses and orders the groups. By default all that have the parameter are shown.
    """
    if parameter not in pooled.quantities:
        raise InputError(f"{parameter!r} was not pooled. Choose {', '.join(pooled.quantities)}.")
    quantities = pooled.quantities[parameter]
    if unknown := [group for group in groups if group not in quantities]:
        raise InputError(f"{unknown[0]!r} has no {parameter}. Choose {', '.join(quantities)}.")
    linked = [pooled.reference, *pooled.paired] if pooled.paired else []
    groups = groups or [
        group for group in dict.fromkeys([*linked, *quantities]) if group in quantities
    ]
    rows = pooled.fibers[
        pooled.fibers["parameter"].eq(parameter) & pooled.fibers["group"].isin(groups)
    ]
    # A name is one cell only within a group, or among paired groups.
    keys = [
        (g if g not in linked else "", c) for g, c in zip(rows["group"], rows["cell"], strict=True)
    ]
    rows = rows.assign(cell=pd.Series(keys, rows.index).factorize()[0])
    panels = _by_unit([quantities[group] for group in groups])
    figure, every = _figure(len(panels), is_wide=len(groups) > 3 or len(rows) > _CROWDED)
    for axes, shown in zip(every, panels, strict=True):
        _draw_groups(axes, pooled, shown, rows, _colours_of(rows["cell"]))
    _add_legend(figure)
    return figure


def plot_slopes(pooled: "Pooled", parameter: str, against: str | None = None) -> Figure:
    """Each fiber's own interval against a column, by default the first, with its group's trend."""
    trends = [own for own in pooled.trends if own.quantity.name == parameter]
    trends = [own for own in trends if own.against == (against or trends[0].against)]
    if not trends:
        raise InputError(f"{parameter!r} has no such trend. Pool with `against`, and see `slopes`.")
    panels = _by_unit([own.quantity for own in trends])
    figure, every = _figure(len(panels))
    for axes, shown in zip(every, panels, strict=True):
        ends = []
        for index, own in enumerate(trends):
            if own.quantity.unit == shown[0].unit:
                ends += _draw_trend(axes, pooled, own, index)
        _finish(axes, pooled, shown[0], ends)
        axes.locator_params(axis="x", nbins=5)
        axes.set_xlabel(style.plain_label(trends[0].against, 50), size=_TEXT, **style.LITERAL)
    _add_legend(figure)
    return figure


def _by_unit(quantities: list["Quantity"]) -> list[list["Quantity"]]:
    """Loads in pN and loads over EI cannot share an axis."""
    units = dict.fromkeys(own.unit for own in quantities)
    return [[own for own in quantities if own.unit == unit] for unit in units]


def _figure(panels: int, is_wide: bool = False) -> tuple[Figure, list[Axes]]:
    width = _TWO_COLUMNS if is_wide or panels > 1 else _COLUMN
    figure, each = Figure(figsize=(width, _BELOW + _TALL + _ABOVE)), width / panels
    lefts = _LEFT + each * np.arange(panels)
    return figure, [style.add_axes(figure, x, _BELOW, each - _LEFT - _RIGHT, _TALL) for x in lefts]


def _colours_of(cells: pd.Series) -> dict[int, str]:
    """No colour is used for two cells, so where they are many, none has one."""
    shared = [cell for cell, count in Counter(cells).items() if count > 1]
    return dict(zip(shared, _COLOURS, strict=False)) if len(shared) <= len(_COLOURS) else {}


def _draw_groups(
    axes: Axes,
    pooled: "Pooled",
    shown: list["Quantity"],
    rows: pd.DataFrame,
    colours: dict[int, str],
) -> None:
    factor, table = pooled.shown_units.converted(shown[0].unit)[0], pooled.groups
    medians = table[table["parameter"].eq(shown[0].name) & table["statistic"].eq("median")]
    rows = rows.assign(order=rows.groupby("cell")["pooled_estimate"].transform("median"))
    rows = rows.sort_values(["order", "cell", "pooled_estimate"])
    widths = np.array([len(own.fibers) for own in shown]) ** 0.25
    starts, labels, centres, ends = np.cumsum(widths) - widths, [], [], []
    for own, start, width in zip(shown, starts, widths, strict=True):
        fibers = rows[rows["group"].eq(own.group)]
        fibers = fibers.assign(x=start + width * np.linspace(0.07, _FIBERS_END, len(fibers)))
        _draw_fibers(axes, fibers, factor, colours)
        centres.append(fibers.groupby("cell")[["x", "pooled_estimate"]].median() * [1.0, factor])
        (median,) = medians[medians["group"].eq(own.group)].itertuples()
        alone = factor * np.array([median.estimate, median.lower, median.upper])
        total = factor * np.array([median.estimate_total, median.lower_total, median.upper_total])
        if own.moves:
            _draw_median(axes, start + width * _ALONE_AT, alone, "white", "median, shapes alone")
            _draw_median(axes, start + width * _QUOTED_AT, total, style.INK, "median, total")
        else:
            _draw_median(axes, start + width * _QUOTED_AT, alone, style.INK, "median")
        ends += [*alone, *total, *factor * fibers["pooled_estimate"]]
        ends += [factor * fibers["lower"].quantile(0.2), factor * fibers["upper"].quantile(0.8)]
        doubt = "unreliable" if own.faults else _DOUBTS.get(median.decided_by, "")
        name = style.plain_label(own.group, 48 // min(len(shown), 4))
        sizes = f"{median.fibers} fibers", f"{median.cells} cells"
        labels.append("\n".join([name, *sizes, doubt]).rstrip())
    for one, other in pairwise(centres):
        pairs = pd.concat([one, other], axis=1, join="inner").to_numpy()
        if len(pairs):
            lines = style.broken_line(pairs[:, ::2]), style.broken_line(pairs[:, 1::2])
            axes.plot(*lines, color=style.GREY, linewidth=0.5, zorder=1.9, label="same cell")
    for edge in starts[1:]:
        axes.axvline(edge, color=style.GREY, linewidth=0.4, linestyle=":", zorder=0)
    axes.set_xticks(starts + 0.48 * widths, labels, **style.LITERAL)
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(0, widths.sum())
    _finish(axes, pooled, shown[0], ends)


def _draw_fibers(axes: Axes, rows: pd.DataFrame, factor: float, colours: dict[int, str]) -> None:
    size = 1.2 if len(rows) > 40 else 2.4
    alone = rows["x"], factor * rows["lower"], factor * rows["upper"]
    axes.vlines(*alone, color=style.PALE, linewidth=0.9 * size, zorder=1, label="fiber alone")
    for colour, own in rows.groupby(rows["cell"].map(lambda cell: colours.get(cell, _PLAIN))):
        marker = "o" if colour == _PLAIN else _MARKERS[_COLOURS.index(str(colour))]
        pooled = own["x"], factor * own["pooled_lower"], factor * own["pooled_upper"]
        axes.vlines(*pooled, color=colour, linewidth=0.22 * size)
        axes.plot(own["x"], factor * own["pooled_estimate"], marker, color=colour, ms=size, mew=0)
    axes.plot([], [], "o", color=_PLAIN, markersize=2.4, mew=0, label="fiber, pooled")


def _draw_median(axes: Axes, x: float, ends: np.ndarray, face: str, label: str) -> None:
    axes.plot([x, x], ends[1:], color=style.INK, linewidth=1.2, marker="_", markersize=4)
    axes.plot(x, ends[0], "o", color=style.INK, markerfacecolor=face, markersize=4.5, label=label)


def _draw_trend(axes: Axes, pooled: "Pooled", trend: "Slope", index: int) -> list[float]:
    """Give the heights that the axes should show."""
    own, x, units = trend.quantity, trend.line.x, pooled.shown_units
    colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % (len(_MARKERS) - 1)]
    alone = [units.estimate(f.answer.estimates[own.name], own.EI and f.EI)[:3] for f in own.fibers]
    middle, lower, upper = np.transpose(alone)
    axes.vlines(x, lower, upper, color=colour, linewidth=0.6, alpha=0.35)
    label = style.plain_label(own.group, 18) + (" (unreliable)" if own.faults else "")
    # Matplotlib leaves a label that starts with an underscore out of the legend.
    axes.plot(x, middle, marker, color=colour, markersize=2.8, mew=0, label=f" {label}")
    grid, factor = np.linspace(x.min(), x.max(), 25), own.factor * units.converted(own.unit)[0]
    band = factor * np.nanquantile([trend.line.at(at) for at in grid], (0.5, *INTERVAL), axis=1)
    axes.fill_between(grid, band[1], band[2], color=colour, alpha=0.18, linewidth=0)
    axes.plot(grid, band[0], color=colour, linewidth=1.2)
    return [*middle, *band.ravel(), np.quantile(lower, 0.2), np.quantile(upper, 0.8)]


def _finish(axes: Axes, pooled: "Pooled", own: "Quantity", ends: list[float]) -> None:
    """The upright axis. It spans `ends`, as the long tail of one fiber would flatten the others."""
    low, high = np.nanquantile(ends, (0, 1))
    unit = pooled.shown_units.converted(own.unit)[1]
    if own.parameter.positive:
        axes.set_yscale("log")
        axes.set_ylim(low / (high / low) ** 0.12, high * (high / low) ** 0.12)
        decades = np.log10(high / low)
        steps = (1,) if decades > 3 else (1, 2, 5) if decades > 0.7 else range(1, 10)
        axes.yaxis.set_major_locator(LogLocator(subs=tuple(steps)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: typeset(f"{value:g}")))
        axes.yaxis.set_minor_formatter(NullFormatter())
        unit += ", log scale"
    else:
        axes.set_ylim(low - 0.12 * (high - low), high + 0.12 * (high - low))
        axes.locator_params(axis="y", nbins=6)
        axes.axhline(0.0, color=style.GREY, linewidth=0.6, zorder=0)
    words = own.parameter.meaning.partition(";")[0]
    name = f"{own.name} / EI" if own.unit in PN_UNITS else own.name
    lines = textwrap.wrap(words[0].upper() + words[1:], 42, max_lines=2, placeholder="…")
    axes.set_ylabel("\n".join([*lines, f"{name} ({unit})"]), size=_TEXT, **style.LITERAL)
    axes.tick_params(labelsize=_TEXT, pad=2)


def _add_legend(figure: Figure) -> None:
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        handles |= zip(*reversed(axes.get_legend_handles_labels()), strict=True)
    legend = figure.legend(
        handles.values(),
        handles,
        loc="upper center",
        ncols=3 if figure.get_figwidth() < _TWO_COLUMNS else 6,
        frameon=False,
        fontsize=_TEXT - 0.5,
        columnspacing=0.8,
        handlelength=1.2,
        handletextpad=0.4,
    )
    for text in legend.get_texts():
        text.set(**style.LITERAL)

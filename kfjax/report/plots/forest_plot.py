"""Every fiber's loads at a glance, by group."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kfjax.errors import InputError
from kfjax.inference.result import UPPER_BOUND
from kfjax.report.plots import style
from kfjax.report.words.answer import run_parameters, shown_rows
from kfjax.results.results import Results
from kfjax.results.summary import leading_fits, main_names
from kfjax.results.tables import KEY, estimate_in

WIDTH = 11.0  # inches
MOST_LABELS = 60  # beyond this many fibers or groups, their names would overlap
GROUP_GAP = 0.04  # as a share of all rows


def plot_forest(results: Results, model: str | None = None) -> Figure:
    """One row per fiber, grouped, with the estimate and 90% interval of each load.

    Without a model it shows the answers. With one, it shows that model's loads and places.
    """
    table, parameters = results.answers, run_parameters(results)
    if model is not None:
        fits = leading_fits(results.fits)
        table = results.parameters.merge(fits.loc[fits["model"].eq(model), [*KEY, "group"]])
        parameters = results.model_parameters.get(model, {})
    rows = shown_rows(results, table)
    wanted = [n for n, p in parameters.items() if p.is_load or (p.positive and model)]
    names = [n for n in main_names(parameters) if n in set(wanted) & set(rows["parameter"])]
    if not names:
        which = f" of {model!r}" if model else ""
        raise InputError(f"No fiber has a finished fit{which} with a free load.")
    heights, headings = _layout(rows, names[0])
    bounds = [estimate_in(row).least_size for row in rows.to_dict("records")]
    rows = rows.assign(height=rows["fiber"].map(heights), bound=np.array(bounds, dtype=float))
    named, last = len(heights) <= MOST_LABELS, max(heights.values())
    tall = min(0.19 * (last + 1.5), 12.0 if named else 7.0) + 0.2
    left = 2.9 if named else 1.7
    cell = (WIDTH - left) / len(names)
    figure = Figure(figsize=(WIDTH, tall + 0.95))
    for column, name in enumerate(names):
        axes = style.add_axes(figure, left + column * cell, 0.55, cell - 0.35, tall)
        part = rows[rows["parameter"].eq(name)]
        _draw_intervals(axes, part, marker_size=4.5 if len(heights) <= 150 else 2)
        axes.set(ylim=(last + 0.8, -0.8), yticks=[], xlabel=f"{name} ({part['unit'].iloc[0]})")
        if cell < 2.0:  # inches; long numbers would touch
            axes.locator_params(axis="x", nbins=2)
        axes.spines["left"].set_visible(False)
        for height in list(headings.values())[:MOST_LABELS]:
            axes.axhline(height, color=style.PALE, linewidth=1)
    first = figure.axes[0]
    place: dict[str, Any] = {"transform": first.get_yaxis_transform(), **style.LITERAL}
    for texts, weight, size in ((heights, "normal", 8), (headings, "bold", style.SMALL)):
        if len(texts) <= MOST_LABELS:
            for text, height in texts.items():
                label = style.plain_label(text, int(left * 100 / size))
                first.text(
                    -0.03, height, label, weight=weight, size=size, ha="right", va="center", **place
                )
    style.add_legend(figure)
    return figure


def _layout(rows: pd.DataFrame, sort_by: str) -> tuple[dict[str, float], dict[str, float]]:
    """The row of each fiber, and of each group's heading, counted from the top."""
    fibers = rows.drop_duplicates("fiber")
    values = rows[rows["parameter"].eq(sort_by)].set_index("fiber")["estimate"]
    gap = max(1.0, GROUP_GAP * len(fibers) / 2)
    heights: dict[str, float] = {}
    headings: dict[str, float] = {}
    top = 0.0
    for group, part in fibers.groupby("group", sort=False):
        if group or len(part) < len(fibers):
            headings[str(group) or "no group"] = top
            top += gap
        ordered = values.reindex(part["fiber"]).sort_values(ascending=False).index
        heights |= {fiber: top + index for index, fiber in enumerate(ordered)}
        top += len(part) - 1 + 1.5 * gap
    return heights, headings


def _draw_intervals(axes: Axes, rows: pd.DataFrame, marker_size: float) -> None:
    axes.axvline(0, color=style.GREY, linewidth=0.7)
    for verdict, part in rows.groupby("verdict"):
        colour = style.VERDICT_COLOURS[str(verdict)]
        face = colour if verdict == "ok" else "white"
        marks: dict[str, Any] = {"color": colour, "mfc": face, "ls": "none", "ms": marker_size}
        is_weak = part["decided_by"].eq(UPPER_BOUND)
        two_sided, weak = part[part["bound"].isna() & ~is_weak], part[is_weak]
        axes.plot(
            style.broken_line(two_sided[["lower", "upper"]].values),
            style.broken_line(np.repeat(two_sided[["height"]].values, 2, axis=1)),
            color=colour,
            linewidth=marker_size / 4,
        )
        axes.plot(two_sided["estimate"], two_sided["height"], marker="o", label=verdict, **marks)
        if len(weak):
            axes.plot(weak["upper"], weak["height"], marker="v", label="at most this", **marks)
        for marker, bounds in ((">", part[part["bound"] > 0]), ("<", part[part["bound"] < 0])):
            if len(bounds):
                label = "at least this size"
                axes.plot(bounds["bound"], bounds["height"], marker=marker, label=label, **marks)

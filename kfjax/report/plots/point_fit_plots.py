"""The point fits against the posterior, for one fiber and across many."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kfjax.errors import InputError
from kfjax.report.plots import style
from kfjax.report.selection import main_parameters, posterior_fit
from kfjax.report.words.wording import typeset
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import main_names

_ROW_SHIFTS = {"gradient": -0.2, "walkers": 0.2}  # so that equal marks stay apart


def plot_point_fits(fiber: FiberResult, model: str | None = None) -> Figure:
    """The percentile of the posterior at which each point fit's parameters fall."""
    nuts = posterior_fit(fiber, model)
    rows, names = _compared(fiber.comparison, nuts.model, main_parameters(fiber, nuts))
    figure, axes = style.single_axes(0.2 + 0.26 * len(names), left=1.2)
    axes.axvspan(5, 95, color=style.SKY, alpha=0.3, linewidth=0, label="90% interval")
    axes.axvline(50, color=style.BLUE, linewidth=1, label="median")
    for method, part in rows.groupby("method"):
        heights = part["parameter"].map(names.index) + _ROW_SHIFTS.get(str(method), 0.0)
        axes.plot(100 * part["quantile"], heights, **style.marker_style(str(method)))
    axes.set_yticks(range(len(names)), names)
    axes.set_xticks([0, 5, 25, 50, 75, 95, 100])
    axes.set(xlim=(-2, 102), ylim=(len(names) - 0.4, -0.6))
    axes.set_xlabel("share of the posterior below the point fit (%)")
    style.add_legend(figure)
    return figure


def plot_point_fits_across(results: Results, model: str) -> Figure:
    """Point fits against the posterior over all fibers: main force, percentiles and RMSE."""
    main = main_names(results.model_parameters.get(model, {}))
    rows, (name, *_) = _compared(results.comparison, model, main)
    unit = rows.loc[rows["parameter"] == name, "unit"].iloc[0]
    decade = math.floor(math.log10(rows.loc[rows["parameter"] == name, "median"].abs().max() or 1))
    factor = 1.0
    if abs(decade) > 3:  # the panel has no room for a power of ten at each tick
        factor, unit = 10.0**-decade, f"{typeset(f'1e{decade}')[2:]} {unit.replace('1/', '/')}"
    figure = Figure(figsize=(style.WIDTH, 3.1))
    force, percentiles, errors = (
        style.add_axes(figure, 0.8 + 2.78 * column, 0.7, 1.9, 1.9) for column in range(3)
    )
    for method, part in rows.groupby("method"):
        marker = {**style.marker_style(str(method)), "markeredgewidth": 1.0}
        chosen, fibers = part[part["parameter"] == name], part.drop_duplicates("fiber")
        force.plot(factor * chosen["median"], factor * chosen["estimate"], **marker)
        errors.plot(fibers["nuts_rmse_um"], fibers["rmse_um"], **marker)
        counts, edges = np.histogram(100 * part["quantile"], 20, (0, 100))
        percentiles.stairs(counts, edges, lw=1.5, **style.line_style(str(method))).set_label("")
    _against_diagonal(force, f"{name} ({unit})", "posterior median")
    _against_diagonal(errors, "RMSE (µm)", "posterior")
    percentiles.axvspan(5, 95, color=style.SKY, alpha=0.3, lw=0, zorder=0, label="90% interval")
    percentiles.set_xlabel("share of the posterior\nbelow the point fit (%)", size=style.SMALL)
    percentiles.set_ylabel("estimates", size=style.SMALL)
    style.add_legend(figure)
    return figure


def _compared(
    comparison: pd.DataFrame, model: str, names: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """One model's rows of a comparison table for these parameters, and those that have rows."""
    rows = comparison[comparison["model"].eq(model) & comparison["parameter"].isin(names)]
    if rows.empty:
        raise InputError(
            f"No fiber has both a point fit and a posterior of {model!r}. "
            "Fit with `nuts` and with `gradient`, `walkers` or `shooting`."
        )
    return rows, [name for name in names if name in set(rows["parameter"])]


def _against_diagonal(axes: Axes, quantity: str, reference: str) -> None:
    ends = [*axes.get_xlim(), *axes.get_ylim()]
    margin = 0.04 * np.ptp(ends)
    limits = min(ends) - margin, max(ends) + margin
    axes.plot(limits, limits, color=style.GREY, linewidth=0.7, zorder=0)
    axes.set(xlim=limits, ylim=limits)
    axes.set_xlabel(f"{quantity},\n{reference}", size=style.SMALL)
    axes.set_ylabel(f"{quantity}, point fit", size=style.SMALL)

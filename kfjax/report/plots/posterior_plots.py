"""The posterior of the parameters: in pairs, and against the prior."""

import math
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from kfjax.errors import InputError
from kfjax.inference.result import Fit
from kfjax.report.plots import style
from kfjax.report.selection import finished_fits, main_parameters, posterior_fit, stored
from kfjax.results.results import FiberResult
from kfjax.traces.trace import Points

BINS = 30


def plot_pairs(fiber: FiberResult, model: str | None = None, most: int | None = None) -> Figure:
    """Each pair of main parameters: where 50% and 90% of the draws lie, and the point fits."""
    nuts = posterior_fit(fiber, model)
    draws, scales = _shown_draws(fiber, nuts, most, at_least=2)
    points = [fit for fit in finished_fits(fiber, model) if fit is not nuts]
    ranges = {name: _range(values, 0.01) for name, values in draws.items()}
    names, rows = list(draws), len(draws) - 1
    cell = min(2.2, (style.WIDTH - 1.2) / rows)
    figure = Figure(figsize=(max(5.0, 1.2 + rows * cell), 1.3 + rows * cell * 0.85))
    for (column, x), (row, y) in combinations(enumerate(names), 2):
        corner = 1.1 + column * cell, 0.95 + (rows - row) * cell * 0.85
        axes = style.add_axes(figure, *corner, cell - 0.16, cell * 0.85 - 0.12)
        _draw_regions(axes, draws[x], draws[y], (ranges[x], ranges[y]))
        for fit in points:
            if x in fit.estimates and y in fit.estimates:
                place = [fit.estimates[name].estimate * scales[name][0] for name in (x, y)]
                axes.plot(*place, **style.marker_style(fit.method))
        axes.set(xlim=ranges[x], ylim=ranges[y])
        axes.xaxis.set_tick_params(labelrotation=45)
        for axis, name, outer in ((axes.xaxis, x, row == rows), (axes.yaxis, y, column == 0)):
            axis.set_visible(outer)
            axis.set_label_text(f"{name}\n({scales[name][1]})", fontsize=style.SMALL)
    style.add_legend(figure)
    return figure


def plot_priors(fiber: FiberResult, model: str | None = None, most: int | None = None) -> Figure:
    """Each main parameter's prior and posterior, each scaled to its own peak."""
    nuts = posterior_fit(fiber, model)
    draws, scales = _shown_draws(fiber, nuts, most, at_least=1)
    columns = 3 if len(draws) in (1, 2, 3, 5, 6) else 4
    rows, cell = math.ceil(len(draws) / columns), style.WIDTH / columns
    figure = Figure(figsize=(style.WIDTH, 0.4 + 1.55 * rows))
    for index, (name, values) in enumerate(draws.items()):
        row, column = divmod(index, columns)
        axes = style.add_axes(
            figure, 0.25 + column * cell, 0.55 + 1.55 * (rows - 1 - row), cell - 0.5, 0.9
        )
        if (prior := stored(nuts, "prior", name)) is not None:
            prior = prior[np.isfinite(prior)] * scales[name][0]
            if prior.size and np.ptp(prior) > 0:
                axes.fill(*_outline(prior, 0.03), color="#C8C8C8", linewidth=0, label="prior")
        axes.fill(*_outline(values, 0.002), color=style.BLUE, alpha=0.7, label="posterior")
        axes.set_xlabel(f"{name} ({scales[name][1]})", fontsize=style.SMALL)
        axes.set_ylim(0, 1.05)
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)
    style.add_legend(figure)
    return figure


def _shown_draws(
    fiber: FiberResult, nuts: Fit, most: int | None, at_least: int
) -> tuple[dict[str, Points], dict[str, tuple[float, str]]]:
    """The draws of the main parameters that vary, and each one's factor and unit."""
    free = [n for n in main_parameters(fiber, nuts) if nuts.estimates[n].decided_by != "fixed"]
    draws = [(n, own) for n in free if (own := nuts.draws(n)) is not None and np.ptp(own) > 0]
    if len(draws) < at_least:
        raise InputError(
            f"This plot needs {at_least} free parameter(s), and {fiber.name} has {len(draws)}."
        )
    scales = {n: fiber.shown_units.converted(nuts.estimates[n].unit, fiber.EI) for n, _ in draws}
    return {name: own * scales[name][0] for name, own in draws[:most]}, scales


def _range(values: Points, tail: float) -> tuple[float, float]:
    """Limits that leave out the far tails, so that one stray draw does not shrink the rest."""
    lower, upper = np.quantile(values, [tail, 1 - tail])
    margin = 0.1 * ((upper - lower) or np.ptp(values))
    return lower - margin, upper + margin


def _outline(values: Points, tail: float) -> tuple[Points, Points]:
    """A histogram's outline, of height one. It is not smoothed, so a hard bound stays sharp."""
    lower, upper = _range(values, tail)
    limits = max(lower, values.min()), min(upper, values.max())
    counts, edges = np.histogram(values, min(BINS, math.isqrt(len(values))), limits)
    return np.repeat(edges, 2), np.pad(np.repeat(counts / counts.max(), 2), 1)


def _draw_regions(
    axes: Axes, x: Points, y: Points, ranges: tuple[tuple[float, float], ...]
) -> None:
    counts, *edges = np.histogram2d(x, y, BINS, ranges)
    density = gaussian_filter(counts, 0.9)
    # Levels come from the draws themselves, so smoothing does not change the share enclosed.
    order = np.argsort(density, axis=None)[::-1]
    enclosed = np.cumsum(counts.ravel()[order]) / len(x)
    shares = np.minimum([0.9, 0.5], enclosed[-1])
    outer, inner = density.ravel()[order][np.searchsorted(enclosed, shares)]
    centres = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    levels = [0.999 * outer, inner, 2 * density.max()]
    axes.contourf(*centres, density.T, levels, colors=["#CBE5F5", style.SKY])

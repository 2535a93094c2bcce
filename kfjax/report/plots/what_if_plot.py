"""How far each assumption moves the main loads."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from kfjax.errors import InputError
from kfjax.report.plots import style
from kfjax.report.words.answer import shown
from kfjax.report.words.assumptions import shown_loads, suppositions
from kfjax.results.results import FiberResult

_LEFT, _ROW = 1.9, 0.22  # inches


def plot_what_if(fiber: FiberResult, model: str | None = None) -> Figure:
    """The main loads under each assumption in turn, the largest move first.

    It shows the answer, which averages the models, whatever `model` is.
    """
    if not (rows := suppositions(fiber)):
        raise InputError(f"{fiber.name} has no total interval, and so nothing to suppose.")
    names, height = shown_loads(fiber), _ROW * (len(rows) + 0.6)
    figure, cell = Figure(figsize=(style.WIDTH, height + 0.95)), (style.WIDTH - _LEFT) / len(names)
    for column, name in enumerate(names):
        axes = style.add_axes(figure, _LEFT + column * cell, 0.55, cell - 0.3, height)
        stored = fiber.answer.estimates[name]
        factor, unit = fiber.shown_units.converted(stored.unit, fiber.EI)
        usual, total = factor * stored.estimate, shown(fiber, fiber.answer.totals[name])
        if not total.is_bound:
            axes.axvspan(total.lower, total.upper, color=style.PALE, label="total 90% interval")
        places, medians = np.array(
            [(row, factor * c.medians[name]) for row, own in enumerate(rows) for c in own.cases]
        ).T
        axes.plot(
            style.broken_line((usual, median) for median in medians),
            style.broken_line((place, place) for place in places),
            color=style.BLUE,
        )
        axes.plot(medians, places, "o", color=style.BLUE, ms=5, label="if that one thing were so")
        axes.axvline(usual, color=style.INK, linewidth=1, label="if the model holds")
        axes.set(ylim=(len(rows) - 0.2, -0.8), yticks=[], xlabel=f"{name} ({unit})")
        axes.spines["left"].set_visible(False)
    first = figure.axes[0]
    beside: dict[str, Any] = {
        "ha": "right",
        "va": "center",
        "transform": first.get_yaxis_transform(),
    }
    for place, row in enumerate(rows):
        first.text(-0.03, place, row.title, size=style.SMALL, **beside, **style.LITERAL)
    style.add_legend(figure)
    return figure

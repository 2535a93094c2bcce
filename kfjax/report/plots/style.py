"""The look that all plots share. Nothing here touches Matplotlib's global settings."""

from collections.abc import Callable, Iterable
from functools import partial, wraps
from io import BytesIO
from typing import Any, ParamSpec

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator
from numpy.typing import NDArray

from kfjax.report.selection import model_verdict
from kfjax.report.words.verdicts import BEST_FIT_ONLY, SHOWN_VERDICTS
from kfjax.report.words.wording import typeset
from kfjax.results.results import FiberResult

Arguments = ParamSpec("Arguments")

# From the palette of Okabe and Ito. Methods also differ in dash and marker, for grey print.
BLUE, SKY, ORANGE, VERMILION, GREEN = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73"
PURPLE, INK, GREY, PALE = "#CC79A7", "#222222", "#888888", "#DDDDDD"
COLOURS = {"nuts": BLUE, "walkers": VERMILION, "gradient": GREEN, "shooting": PURPLE}
DASHES = {"nuts": "-", "walkers": (0, (4, 3.5)), "gradient": (0, (1, 1.3)), "shooting": "-."}
MARKERS = {"nuts": "o", "walkers": "x", "gradient": "+", "shooting": "1"}
METHOD_NAMES = {method: method for method in COLOURS} | {"nuts": "posterior"}
VERDICT_COLOURS = dict.fromkeys(SHOWN_VERDICTS, VERMILION) | {BEST_FIT_ONLY: GREEN}
VERDICT_COLOURS |= {"excluded": GREY, "ok": BLUE, "unreliable": ORANGE, "check the trace": PURPLE}
WIDTH = 8.4  # inches
SMALL = 9  # points
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class _WholeTicks(Formatter):
    """Each tick bears its own power of ten, since one in a corner of the axes is easily missed."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return typeset(f"{x:z.6g}")

    def format_ticks(self, values: Any) -> list[str]:
        rounding = 1e-9 * max(map(abs, values), default=0.0)
        return [self(value if abs(value) > rounding else 0.0) for value in values]


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes at a fixed place, in inches: automatic layout would draw each figure twice."""
    full_width, full_height = figure.get_size_inches()
    axes = figure.add_axes(
        (left / full_width, bottom / full_height, width / full_width, height / full_height)
    )
    axes.spines[["top", "right"]].set_visible(False)
    for axis, inches in ((axes.xaxis, width), (axes.yaxis, height)):
        axis.set_major_locator(MaxNLocator(max(3, round(inches * 1.4)), steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_WholeTicks())
        axis.set_tick_params(labelsize=SMALL)
    return axes


def single_axes(height: float, left: float = 0.85) -> tuple[Figure, Axes]:
    """A full-width figure with one axes `height` inches tall, and room for a legend above."""
    figure = Figure(figsize=(WIDTH, height + 0.95))
    return figure, add_axes(figure, left, 0.55, WIDTH - left - 0.2, height)


def add_legend(figure: Figure) -> None:
    """One row along the top, naming each labelled artist once."""
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        figure.legend(
            handles.values(),
            handles,
            loc="upper center",
            ncols=len(handles),
            frameon=False,
            fontsize=SMALL,
            columnspacing=1.4,
            handletextpad=0.5,
        )


def with_verdict(plot: Callable[..., Figure]) -> Callable[..., Figure]:
    """Give a plot of a fiber any verdict but `ok` on a line below it, which no crop can lose."""

    @wraps(plot)
    def judged(fiber: FiberResult, model: str | None = None, *rest: Any, **more: Any) -> Figure:
        figure, verdict = plot(fiber, model, *rest, **more), model_verdict(fiber, model)
        if verdict == "ok":
            return figure
        kept = figure.get_figheight() / (figure.get_figheight() + 0.35)  # share of the new height
        figure.set_figheight(figure.get_figheight() / kept)
        for axes in figure.axes:
            box = axes.get_position(original=True)
            axes.set_position((box.x0, 1 - (1 - box.y0) * kept, box.width, box.height * kept))
        text, y = f"Verdict: {verdict}. Do not publish this.", 0.1 / figure.get_figheight()
        figure.text(0.5, y, text, color=VERMILION, ha="center", weight="bold", **LITERAL)
        return figure

    return judged


def line_style(method: str) -> dict[str, Any]:
    return {"color": COLOURS[method], "linestyle": DASHES[method], "label": METHOD_NAMES[method]}


def marker_style(method: str) -> dict[str, Any]:
    size = 8 if method in ("gradient", "shooting") else 6
    marker = {"marker": MARKERS[method], "markersize": size, "markeredgewidth": 1.6}
    return {**line_style(method), **marker, "linestyle": "none"}


def plain_label(text: str, limit: int) -> str:
    """A user's text cut to `limit` characters, without those that XML cannot hold."""
    text = "".join(character if character.isprintable() else " " for character in text)
    head = (limit - 1) // 2
    return text if len(text) <= limit else f"{text[:head]}…{text[head + 1 - limit :]}"


def thinned(count: int, most: int = 49) -> NDArray[np.int_]:
    """Evenly spread indices, with the first and the last. More points would only swell a file."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def broken_line(pieces: Iterable[Iterable[float]]) -> list[float]:
    """One coordinate of many lines, joined by gaps: a single path is far quicker to draw."""
    return [value for piece in pieces for value in (*piece, float("nan"))]


def inline(plot: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Give a plot's figure the method by which IPython asks for a picture."""

    @wraps(plot)
    def plot_inline(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        figure = plot(*args, **kwargs)
        vars(figure)["_repr_png_"] = partial(_png, figure)
        return figure

    return plot_inline


def _png(figure: Figure) -> bytes:
    stream = BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()

"""What a reader should check, and the verdict that every plot of a fiber bears."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from matplotlib.figure import Figure

from kfjax.report.plots import style
from kfjax.report.selection import model_verdict
from kfjax.report.words.wording import decimals
from kfjax.results.results import FiberResult
from kfjax.traces.clicks import clicks_of

_REMEDIES = {
    "model does not fit": "Do not publish; try another model.",
    "unreliable": "Do not publish; the report says why.",
    "failed": "The report says why.",
}


def with_verdict(plot: Callable[..., Figure]) -> Callable[..., Figure]:
    """Make a plot of one fiber and model say so where its numbers cannot be used."""

    @wraps(plot)
    def judged(fiber: FiberResult, model: str | None = None, **options: Any) -> Figure:
        figure, verdict = plot(fiber, model, **options), model_verdict(fiber, model)
        if verdict != "ok":
            style.add_warning(figure, f"Verdict: {verdict}. {_REMEDIES[verdict]}")
        return figure

    return judged


def trace_facts(fiber: FiberResult) -> list[str]:
    """What was assumed about the trace, for the reader to hold against the image."""
    trace = fiber.trace
    (start, end), units = fiber.ends, fiber.shown_units
    x, y = trace.from_pole(trace.points_um)[0] * units.per_um
    which, other = ("first", end) if trace.first == "pole" else ("last", start)
    pole = (
        f"The {which} point of the trace, at ({decimals(x, 2)}, {decimals(y, 2)}) {units.length} "
        f"in the file's axes, was taken as the {start}. If that is the {end}, fit again with "
        f"--first {other}."
    )
    clicks = clicks_of(trace)
    count = len(trace.points_um)
    if clicks is None:
        measured = f"The trace has {count} points, and the clicks behind them are not known."
    elif len(clicks) == count:
        measured = f"The trace is {count} clicks."
    else:
        measured = f"The trace's {count} points were drawn through {len(clicks)} clicks."
    return [pole, measured]

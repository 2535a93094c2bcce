"""One fiber's report: the answer, then the checks, the models and the methods."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from kfjax.inference.settings import DEFAULT_METHODS
from kfjax.report.pages import fiber_tables
from kfjax.report.pages.page import data_url, removed_on_failure, save_picture, write_page
from kfjax.report.plots.centre_line import plot_straightened
from kfjax.report.plots.point_fit_plots import plot_point_fits
from kfjax.report.plots.posterior_plots import plot_pairs, plot_priors
from kfjax.report.plots.profile_plots import plot_curvature, plot_residuals
from kfjax.report.plots.shape_plots import (
    plot_over_image,
    plot_prior_shapes,
    plot_shape,
    stretch_of,
)
from kfjax.report.plots.style import with_verdict
from kfjax.report.plots.svg import draw
from kfjax.report.plots.what_if_plot import plot_what_if
from kfjax.report.selection import (
    all_fits,
    finished_fits,
    leading_model,
    model_verdict,
    tracing_error,
)
from kfjax.report.words.advice import notes_on
from kfjax.report.words.answer import basis, interval_heading, statements
from kfjax.report.words.assumptions import what_if_table
from kfjax.report.words.checks import image_facts, scale_sentence, trace_facts
from kfjax.report.words.methods_text import methods_paragraph
from kfjax.report.words.verdicts import shown_verdict
from kfjax.results.folder import fiber_folder
from kfjax.results.ownership import remove_own
from kfjax.results.records import read_backdrop
from kfjax.results.results import FiberResult
from kfjax.study.config_export import config_text

_MOST_PANELS = 4  # parameters in a figure, the loads first; each panel costs time and disk
PLOTS: dict[str, Callable[..., Figure]] = {
    "shape": plot_shape,
    "curvature": plot_curvature,
    "residuals": plot_residuals,
    "point-fits": plot_point_fits,
    "pairs": partial(plot_pairs, most=_MOST_PANELS),
    "priors": partial(plot_priors, most=_MOST_PANELS),
    "prior-shapes": plot_prior_shapes,
}


def write_fiber_report(fiber: FiberResult, folder: Path) -> Path:
    """Write `fibers/<fiber>/report.html` and its SVG figures under the results `folder`."""
    path = report_path(Path(folder), fiber.folder_name)
    with removed_on_failure(path):
        return write_page(path, "fiber.html", **_context(fiber, path.parent))


def report_path(folder: Path, folder_name: str) -> Path:
    return fiber_folder(folder, folder_name) / "report.html"


def _context(fiber: FiberResult, own_folder: Path) -> dict[str, Any]:
    backdrop = read_backdrop(own_folder)
    plots = PLOTS | {"image": partial(plot_over_image, backdrop)}
    plots["centre-line"] = partial(plot_straightened, backdrop)
    order = fiber_tables.ranked_models(fiber)
    models = [_model_context(fiber, model, own_folder, plots) for model in order]
    return {
        "fiber": fiber,
        "verdict": shown_verdict(fiber),
        "scale": scale_sentence(fiber),
        "notes": notes_on(fiber),
        "statements": statements(fiber),
        "basis": basis(fiber),
        "interval_heading": interval_heading(fiber).capitalize(),
        "what_if": what_if_table(fiber),
        "what_if_picture": save_picture(
            own_folder / "what-if.svg", with_verdict(plot_what_if), fiber
        ),
        "stretch": stretch_of(fiber),
        "facts": trace_facts(fiber) + image_facts(fiber.trace),
        "image_caption": backdrop.caption if backdrop else "",
        "models": models,
        "leading": next(iter(models), None),
        "ranking": fiber_tables.ranking_table(fiber),
        "settings": config_text(fiber) if fiber.fits else "",
        "methods": methods_paragraph(fiber) if fiber.answer.fits else "",
    }


def answer_picture(fiber: FiberResult) -> str:
    """The picture that goes with a fiber's answer, as a data URL."""
    return data_url(draw(with_verdict(plot_shape), fiber, leading_model(fiber)))


def _model_context(
    fiber: FiberResult, model: str, folder: Path, plots: dict[str, Callable[..., Figure]]
) -> dict[str, Any]:
    """The leading model gets every figure, and each other one its shape alone."""
    pictures = dict.fromkeys(plots)
    # Best fits that the user did not ask for stay out of the figures that stand open.
    sampled = [fit for fit in finished_fits(fiber, model) if fit.method == "nuts"]
    is_asked = {fit.method for fit in fiber.fits} != set(DEFAULT_METHODS)
    unasked = (
        [] if is_asked or not sampled else [f for f in all_fits(fiber, model) if f.method != "nuts"]
    )
    plain = replace(fiber, fits=[fit for fit in fiber.fits if fit not in unasked])
    for name, plot in plots.items():
        path = folder / f"{model}-{name}.svg"
        shown = plain if name in ("shape", "residuals") else fiber
        if name == "shape" or model == leading_model(fiber):
            pictures[name] = save_picture(path, with_verdict(plot), shown, model)
        else:
            remove_own([path])  # an earlier run's figure would mislead
    fits, lead = all_fits(fiber, model), next(iter(finished_fits(fiber, model)), None)
    return {
        "name": model,
        "description": fiber.definitions[model].description,
        "lead": lead,
        "verdict": model_verdict(fiber, model),
        "messages": [fit for fit in fits if fit.message],
        "point_methods": [fit.method for fit in fits if fit.method != "nuts"],
        "tracing_error": tracing_error(fiber, model),
        "pictures": pictures,
        "intervals": fiber_tables.interval_table(fiber, lead) if lead else [],
        "point_fits": fiber_tables.point_fit_table(fiber, model),
        "diagnostics": fiber_tables.diagnostic_table(fiber, model),
        "priors": fiber_tables.prior_table(fiber, model),
    }

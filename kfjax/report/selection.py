"""Picking from the fits of a fiber, or of a run, what a plot or a paragraph needs."""

import numpy as np

from kfjax.errors import InputError
from kfjax.inference.noise import TYPICAL_ERROR_UM
from kfjax.inference.result import PREFERENCE, Fit
from kfjax.report.words.verdicts import shown_verdict
from kfjax.results.results import FiberResult
from kfjax.results.summary import main_names
from kfjax.traces.trace import Points


def all_fits(fiber: FiberResult, model: str | None) -> list[Fit]:
    """A model's fits, the most telling first. None means the fiber's first model."""
    if model is not None and model not in fiber.models:
        raise InputError(
            f"{fiber.name} was not fitted with {model!r}. Choose from: {', '.join(fiber.models)}."
        )
    return [fit for method in PREFERENCE if (fit := fiber.fit(model, method)) is not None]


def finished_fits(fiber: FiberResult, model: str | None) -> list[Fit]:
    return [fit for fit in all_fits(fiber, model) if fit.status != "failed"]


def posterior_fit(fiber: FiberResult, model: str | None) -> Fit:
    for fit in finished_fits(fiber, model):
        if fit.posterior is not None:
            return fit
    raise InputError(f"{fiber.name} has no posterior to plot. Fit it with the method `nuts`.")


def tracing_error(fiber: FiberResult, model: str) -> float | None:
    """The stated error (µm), or that typical of a k-fiber. A composed filament has no typical."""
    is_composed = fiber.definitions[model].layout.conventions.scales_with_chord
    stated = fiber.settings[model].noise.tracing_error_um
    return stated if is_composed else stated or TYPICAL_ERROR_UM


def stored(fit: Fit, group: str, name: str) -> Points | None:
    """One array of a posterior, or None where the fit does not hold it."""
    tree = fit.posterior
    if tree is None or group not in tree.children or name not in tree[group].data_vars:
        return None
    return np.asarray(tree[group][name].values, dtype=float)


def main_parameters(fiber: FiberResult, fit: Fit) -> list[str]:
    names = main_names(fiber.definitions[fit.model].parameters)
    return [name for name in names if name in fit.estimates]


def model_verdict(fiber: FiberResult, model: str | None) -> str:
    """The verdict on the fit that speaks for a model."""
    fits = finished_fits(fiber, model)
    return shown_verdict(fiber, fits[0]) if fits else "failed"


def leading_model(fiber: FiberResult) -> str | None:
    """The model with the most weight in the answer."""
    return next(iter([*fiber.answer.weights, *fiber.models]), None)

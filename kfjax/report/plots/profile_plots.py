"""Curvature and residuals along the fiber."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kfjax.errors import InputError
from kfjax.inference.result import INTERVAL, Fit
from kfjax.report.plots import style
from kfjax.report.selection import finished_fits, stored, tracing_error
from kfjax.results.results import FiberResult
from kfjax.traces.axes import FiberAxes, arc_lengths
from kfjax.traces.clicks import clicks_of
from kfjax.traces.polyline import signed_distances


def plot_curvature(fiber: FiberResult, model: str | None = None) -> Figure:
    """Each method's curvature (positive on the arch), with the posterior's 90% band."""
    figure, axes = _profile_axes(fiber, "curvature (1/{})")
    scale = fiber.shown_units.per_um
    for fit in _fits_with_curves(fiber, model):
        arcs = scale * arc_lengths(fit.curve_um)
        axes.plot(arcs, fit.curvature / scale, **style.line_style(fit.method))
        shapes, values = stored(fit, "shapes", "curve_um"), stored(fit, "shapes", "curvature")
        if shapes is not None and values is not None:
            arcs = arcs[style.thinned(len(arcs), 65)]
            pairs = zip(shapes, values, strict=True)
            resampled = [np.interp(arcs, scale * arc_lengths(shape), own) for shape, own in pairs]
            band = np.quantile(resampled, INTERVAL, axis=0) / scale
            axes.fill_between(arcs, *band, color=style.SKY, alpha=0.5, lw=0, label="90% band")
    style.add_legend(figure)
    return figure


def plot_residuals(fiber: FiberResult, model: str | None = None) -> Figure:
    """How far the trace lies outside each method's curve (µm), against the tracing error."""
    fits = _fits_with_curves(fiber, model)
    frame = FiberAxes.of(fiber.trace)
    trace = frame.to_fiber(fiber.trace.from_pole(fiber.trace.points_um))
    figure, axes = _profile_axes(fiber, "trace − fit (µm)")
    scale = fiber.shown_units.per_um
    if (error := tracing_error(fiber, fits[0].model)) is not None:
        axes.axhspan(-error, error, color=style.PALE, lw=0, label="± tracing error")
        axes.axhspan(-2 * error, 2 * error, color=style.PALE, alpha=0.4, lw=0, label="± twice")
    arcs = scale * arc_lengths(trace)
    for fit in fits:  # in the fiber's own axes, the outside of the arch is positive
        across = signed_distances(trace, frame.to_fiber(fit.curve_um))
        axes.plot(arcs, across, **style.line_style(fit.method))
    if (clicks := clicks_of(fiber.trace)) is not None:
        clicks = frame.to_fiber(clicks)
        across = signed_distances(clicks, frame.to_fiber(fits[0].curve_um))
        fine = np.linspace(0.0, arcs[-1], 2000)
        points = np.column_stack([np.interp(fine, arcs, axis) for axis in trace.T])
        along = fine[np.linalg.norm(clicks[:, None] - points, axis=-1).argmin(axis=1)]
        axes.plot(along, across, "o", color=style.INK, ms=4, label="clicks")
    style.add_legend(figure)
    return figure


def _fits_with_curves(fiber: FiberResult, model: str | None) -> list[Fit]:
    if fits := finished_fits(fiber, model):
        return fits
    raise InputError(f"Every fit of this model to {fiber.name} failed, so there is no curve.")


def _profile_axes(fiber: FiberResult, label: str) -> tuple[Figure, Axes]:
    figure, axes = style.single_axes(1.7, left=1.15 if fiber.is_composed else 0.85)
    axes.axhline(0, color=style.GREY, linewidth=0.7)
    length = fiber.shown_units.length
    axes.set_xlabel(f"distance from the {fiber.ends[0]} along the fiber ({length})")
    axes.set_ylabel(label.format(length))
    return figure, axes

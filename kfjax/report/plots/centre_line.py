"""What was measured in a fiber's image, as a picture."""

from collections import Counter
from functools import partial
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

from kfjax.errors import InputError
from kfjax.io.images.pixels import Backdrop, crop_around
from kfjax.report.plots import style
from kfjax.report.selection import finished_fits
from kfjax.results.results import FiberResult
from kfjax.traces.axes import FiberAxes, arc_lengths
from kfjax.traces.polyline import normals, signed_distances
from kfjax.traces.trace import CentreLine, Points

_HALF_STRIP = 5.0  # in widths of the fiber


def plot_centre_line(fiber: FiberResult, model: str | None = None) -> Figure:
    """The fiber straightened, and the centre line's distance from the fit. It reads the image."""
    trace = fiber.trace
    if trace.image is None or trace.centre_line is None:
        raise InputError(f"{fiber.name} has no centre line. Fit it with --measure image.")
    backdrop = crop_around(trace.points_um, trace.image, trace.plane, trace.centre_line.channel)
    return plot_straightened(backdrop, fiber, model)


def plot_straightened(backdrop: Backdrop | None, fiber: FiberResult, model: str | None) -> Figure:
    trace, line = fiber.trace, fiber.trace.fitted_line
    if line is None or backdrop is None:
        raise InputError(f"{fiber.name} was fitted to its trace, so it has no centre line to show.")
    # Up is the outside of the arch, whichever way the file runs.
    outward = np.linalg.det(FiberAxes.of(trace).axes) * (1.0 if trace.first == "pole" else -1.0)
    arcs = arc_lengths(line.points_um)
    arcs = (arcs if trace.first == "pole" else arcs[-1] - arcs) * fiber.shown_units.per_um
    figure, width = Figure(figsize=(style.WIDTH, 4.5)), style.WIDTH - 1.15
    strip = style.add_axes(figure, 0.95, 2.55, width, 1.5)
    misses = style.add_axes(figure, 0.95, 0.55, width, 1.8)
    across = np.linspace(-1.0, 1.0, 41) * _HALF_STRIP * line.width_um
    grey = _straightened(backdrop, line.points_um, outward * across)
    extent, brightest = (arcs[0], arcs[-1], across[0], across[-1]), np.quantile(grey[20], 0.85)
    strip.imshow(grey, "gray", vmax=1.15 * brightest, extent=extent, origin="lower", aspect="auto")
    strip.axhline(0.0, color=style.GREEN, linewidth=0.8)
    traced = -outward * signed_distances(line.points_um, trace.points_um)
    strip.plot(arcs, traced, color=style.SKY, linestyle="--", linewidth=1.0, label="trace")
    strip.tick_params(labelbottom=False)
    misses.axhline(0.0, color=style.ORANGE, linewidth=1.3, label="fit")
    for fit in finished_fits(fiber, model)[:1]:
        found = outward * signed_distances(line.points_um, trace.from_pole(fit.curve_um))
        _draw_residuals(misses, arcs, found, outward * line.offsets_um, line)
    _shade_left_out(misses, arcs, line)
    strip.set(xlim=(0.0, arcs.max()), ylim=across[[0, -1]], ylabel="across (µm)")
    along = f"distance from the {fiber.ends[0]} along the fiber ({fiber.shown_units.length})"
    misses.set(xlim=(0.0, arcs.max()), xlabel=along, ylabel="image − fit (µm)")
    style.add_legend(figure)
    return figure


def draw_centre_line(axes: Axes, line: CentreLine) -> None:
    """Over the image, with the stretches that were left out in another colour."""
    axes.plot(*line.points_um.T, color=style.GREEN, linewidth=3.0, label="centre line")
    if not line.is_kept.all():
        unused = np.where(line.is_kept[:, None], np.nan, line.points_um)
        axes.plot(*unused.T, color=style.PURPLE, linewidth=3.0, label="left out")


def _straightened(backdrop: Backdrop, line: Points, across: Points) -> Points:
    left, right, _, top = backdrop.extent_um
    places = line + across[:, None, None] * normals(line) - [left, top]
    columns, rows = (places * backdrop.pixels.shape[1] / (right - left) - 0.5).transpose(2, 0, 1)
    return map_coordinates(backdrop.pixels.astype(float), [rows, columns], mode="nearest")


def _draw_residuals(
    axes: Axes, arcs: Points, misses: Points, offsets: Points, line: CentreLine
) -> None:
    kept = np.where(line.is_kept, misses, np.nan)
    band = kept - 2.0 * line.error_um, kept + 2.0 * line.error_um
    axes.fill_between(arcs, *band, color=style.GREEN, alpha=0.2, lw=0, label="± twice its error")
    axes.plot(arcs, kept, color=style.GREEN, label="centre line")
    axes.plot(arcs, kept + offsets, ".", color=style.INK, ms=2.5, label="cross-sections")


def _shade_left_out(axes: Axes, arcs: Points, line: CentreLine) -> None:
    write = partial(axes.text, transform=axes.get_xaxis_transform())
    half_step = 0.5 * (arcs[1] - arcs[0])
    for is_kept, run in groupby(range(len(arcs)), lambda row: not line.left_out[row]):
        if is_kept:
            continue
        rows = list(run)
        first, last = arcs[rows[0]] - half_step, arcs[rows[-1]] + half_step
        axes.axvspan(first, last, color=style.PURPLE, alpha=0.25, linewidth=0, label="left out")
        cause = Counter(line.left_out[row] for row in rows).most_common(1)[0][0]
        write(
            0.5 * (first + last), 0.98, cause, rotation=90, size=style.SMALL, ha="center", va="top"
        )

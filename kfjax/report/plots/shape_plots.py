"""The fiber as a picture, in its own axes or over the image that was traced."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kfjax.errors import InputError
from kfjax.inference.result import INTERVAL, Fit
from kfjax.io.images.pixels import Backdrop
from kfjax.report.plots import style
from kfjax.report.plots.centre_line import draw_centre_line
from kfjax.report.selection import finished_fits, posterior_fit, stored
from kfjax.report.words.wording import typeset
from kfjax.results.results import FiberResult
from kfjax.traces.axes import FiberAxes, arc_lengths
from kfjax.traces.clicks import clicks_of
from kfjax.traces.polyline import normals, signed_distances
from kfjax.traces.trace import Points

_PANEL = 3.65  # inches, at most, in either direction

_FLATTEST = 0.05  # height over chord, below which y is stretched
LONGEST_ARROW = 0.2  # as a share of the fiber's length
PRIOR_SHAPES, PRIOR_POINTS = 16, 25  # more would only swell the page


def plot_shape(fiber: FiberResult, model: str | None = None) -> Figure:
    """The trace and its clicks, each method's curve, the posterior's 90% band and the forces."""
    fits = finished_fits(fiber, model)
    trace = _shown(fiber, fiber.trace.from_pole(fiber.trace.points_um))
    figure, axes = style.single_axes(3.0)
    axes.plot(*trace.T, color="#BBBBBB", linewidth=3, label="trace", zorder=1)
    for fit in fits:
        curve = _shown(fiber, fit.curve_um)
        axes.plot(*curve.T, linewidth=1.4, **style.line_style(fit.method))
        if (shapes := stored(fit, "shapes", "curve_um")) is not None:
            band = shape_band(curve, _shown(fiber, shapes))
            axes.fill(*band.T, color=style.SKY, alpha=0.5, lw=0, label="90% band", zorder=1.5)
    if (clicks := clicks_of(fiber.trace)) is not None:
        axes.plot(*_shown(fiber, clicks).T, "o", color=style.INK, ms=4, label="clicks")
    if fiber.trace.junction_um is not None:
        junction = _shown(fiber, np.reshape(fiber.trace.junction_um, (-1, 2)))
        axes.plot(*junction.T, "D", color=style.ORANGE, ms=5, label="junction")
    if fiber.trace.needle_um is not None:
        mark = _shown(fiber, np.reshape(fiber.trace.needle_um, (1, 2)))
        axes.plot(*mark.T, "X", color=style.VERMILION, ms=6, label="needle's mark")
    if fiber.trace.rest_um is not None:
        axes.plot(*_shown(fiber, fiber.trace.rest_um).T, ":", color=style.GREY, label="at rest")
    stretch = stretch_of(fiber)
    ends = fiber.definitions[fits[0].model].layout.ends if fits else fiber.ends
    drawn, eighth = trace * [1.0, stretch], max(1, len(trace) // 8)
    inward = {ends[0]: drawn[eighth] - drawn[0], ends[1]: drawn[-1 - eighth] - drawn[-1]}
    labels = {
        end: (drawn[at], _clear_side(inward[end])) for end, at in zip(ends, (0, -1), strict=True)
    }
    if fits:
        labels |= _draw_forces(axes, fiber, fits[0], inward, arc_lengths(trace)[-1])
    for label, ((x, y), side) in labels.items():
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        axes.annotate(label, (x, y / stretch), (0, 9 * side), **place, **style.LITERAL)
    return _finish(figure, axes, fiber, stretch)


def plot_prior_shapes(fiber: FiberResult, model: str | None = None) -> Figure:
    """Shapes that the priors allow before the trace is seen, with the trace among them."""
    shapes = stored(posterior_fit(fiber, model), "prior_shapes", "curve_um")
    if shapes is None:
        raise InputError(f"{fiber.name}'s posterior holds no shapes from the prior. Fit it again.")
    kept = style.thinned(shapes.shape[1], PRIOR_POINTS)
    shapes = _shown(fiber, shapes[:PRIOR_SHAPES, kept])
    figure, axes = style.single_axes(3.0)
    lines = style.broken_line(shapes[..., 0]), style.broken_line(shapes[..., 1])
    axes.plot(*lines, color=style.GREY, linewidth=0.6, alpha=0.7, label="shapes from the prior")
    trace = _shown(fiber, fiber.trace.points_um)
    axes.plot(*trace.T, color=style.INK, lw=2.5, label="trace")
    if not fiber.is_composed:
        return _finish(figure, axes, fiber, 1.0)
    # These priors have heavy tails, and one wild shape would flatten the rest.
    reach = max(np.quantile(np.abs(shapes[..., 1]).max(axis=1), 0.75), np.abs(trace[:, 1]).max())
    axes.dataLim.intervaly = np.clip(axes.dataLim.intervaly, -reach, reach)
    return _finish(figure, axes, fiber, _stretch(axes.dataLim.size))


def stretch_of(fiber: FiberResult) -> float:
    """How many times `plot_shape` stretches y, so that a slight bend shows. A k-fiber's is 1."""
    size = np.ptp(_shown(fiber, fiber.trace.points_um), axis=0)
    return _stretch(size) if fiber.is_composed else 1.0


def _stretch(size: Points | tuple[float, float]) -> float:
    height = size[1] / size[0]
    return _round_down(0.3 / height) if 1e-9 < height < _FLATTEST else 1.0


def _shown(fiber: FiberResult, points_um: Points) -> Points:
    """In the fiber's own axes and its shown unit of length."""
    return FiberAxes.of(fiber.trace).to_fiber(points_um) * fiber.shown_units.per_um


def _clear_side(inward: Points) -> int:
    """Above (1) or below (-1) an end: the side that the fiber does not run to."""
    return 1 if inward[1] < -0.1 * abs(inward[0]) else -1


def shape_band(curve: Points, shapes: Points) -> Points:
    """The outline of the band that holds the central 90% of `shapes` across `curve`."""
    curve, shapes = curve[style.thinned(len(curve))], shapes[:, style.thinned(shapes.shape[1], 101)]
    across = [-signed_distances(curve, shape) for shape in shapes]
    inner, outer = curve + np.quantile(across, INTERVAL, axis=0)[..., None] * normals(curve)
    return np.concatenate([inner, outer[::-1]])


def _draw_forces(
    axes: Axes, fiber: FiberResult, fit: Fit, inward: dict[str, Points], length: float
) -> dict[str, tuple[Points, int]]:
    """Draw the arrows to one scale, and give the place and side of each one's label.

    All is worked out with y stretched, so that arrows keep their true directions on the page.
    """
    stretch = np.array([1.0, stretch_of(fiber)])
    places = _shown(fiber, np.reshape([arrow[1:3] for arrow in fit.arrows], (-1, 2))) * stretch
    forces = np.reshape([arrow[3:] for arrow in fit.arrows], (-1, 2))
    forces = forces @ FiberAxes.of(fiber.trace).axes.T
    largest = np.linalg.norm(forces, axis=1).max(initial=0)
    if not largest > 0:
        return {}
    length_per_force = LONGEST_ARROW * length / largest
    vectors = forces * length_per_force
    tails, labels = places.copy(), {}
    for index, (arrow, vector) in enumerate(zip(fit.arrows, vectors, strict=True)):
        # A push on an end is drawn arriving from outside, where it does not hide the fiber.
        is_end = arrow.label in inward
        pushes = is_end and vector @ inward[arrow.label] > 0
        tails[index] -= vector * pushes
        outer = places[index] + (-vector if pushes else vector)
        side = _clear_side(inward[arrow.label]) if is_end else 1 if vector[1] > 0 else -1
        is_clear = side * (outer - places[index])[1] > 0
        labels[arrow.label] = outer if is_clear else places[index], side
    tails, vectors = tails / stretch, vectors / stretch
    arrows = axes.quiver(
        *tails.T, *vectors.T, angles="xy", scale_units="xy", scale=1, width=0.004, color=style.INK
    )
    axes.update_datalim(np.concatenate([tails, tails + vectors]))
    factor, unit = fiber.shown_units.converted("1/µm²", fiber.EI)
    key = _round_down(0.6 * largest * factor)
    text, size = f"scale: {typeset(f'{key:g}')} {unit}", key / factor * length_per_force
    taken = [
        (place / stretch - axes.dataLim.min) / axes.dataLim.size for place, _ in labels.values()
    ]
    left = 0.12 if any(x > 0.75 and y > 0.8 for x, y in taken) else 0.88
    axes.quiverkey(arrows, left, 0.93, size, text, fontproperties={"size": style.SMALL})
    return labels


def _round_down(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * max((step for step in (2, 5) if step * decade <= value), default=1)


def _finish(figure: Figure, axes: Axes, fiber: FiberResult, stretch: float) -> Figure:
    """Give y `stretch` times the scale of x, and the figure the height that the drawing needs."""
    (left, bottom), (right, top) = axes.dataLim.get_points() * [1.0, stretch]
    margin = 0.06 * max(right - left, top - bottom)
    wide, tall = right - left + 2 * margin, top - bottom + 2.4 * margin
    box = axes.get_position()
    width = box.width * style.WIDTH
    height = float(np.clip(width * tall / wide, 1.9, 4.4))
    figure.set_figheight(height + 0.95)
    axes.set_position((box.x0, 0.55 / (height + 0.95), box.width, height / (height + 0.95)))
    half = max(wide / width, tall / height) / 2
    x, y = (left + right) / 2, (bottom + top) / 2
    axes.set(xlim=(x - half * width, x + half * width), aspect=stretch)
    axes.set_ylim((y - half * height) / stretch, (y + half * height) / stretch)
    (start, end), unit = fiber.ends, fiber.shown_units.length
    axes.set_xlabel(f"x, from {start} to {end} ({unit})")
    axes.set_ylabel(f"y ({unit})" + (f", stretched {stretch:,.0f} times" if stretch > 1 else ""))
    style.add_legend(figure)
    return figure


def plot_over_image(backdrop: Backdrop | None, fiber: FiberResult, model: str | None) -> Figure:
    """Two panels, since a line hides the very fiber that it should be held against."""
    if backdrop is None:
        raise InputError(f"{fiber.name} has no image. Fit it again with --image.")
    left, right, bottom, top = backdrop.extent_um
    size = np.array([right - left, bottom - top])
    width, height = _PANEL * size / size.max()
    figure = Figure(figsize=(style.WIDTH, height + 0.95))
    start = 0.75 + _PANEL - width
    bare, drawn = (style.add_axes(figure, x, 0.55, width, height) for x in (start, _PANEL + 0.9))
    for axes in (bare, drawn):
        extent = (left, right, bottom, top)
        axes.imshow(backdrop.pixels, "gray", vmin=0, vmax=255, extent=extent, interpolation="none")
        axes.set(xlabel="x (µm)", xlim=(left, right), ylim=(bottom, top))
    bare.set_ylabel("y (µm)")
    drawn.tick_params(labelleft=False)
    _draw_over_image(drawn, fiber, model)
    style.add_legend(figure)
    return figure


def _draw_over_image(axes: Axes, fiber: FiberResult, model: str | None) -> None:
    trace = fiber.trace
    if (clicks := clicks_of(trace)) is None:
        axes.plot(*trace.points_um.T, color=style.SKY, linewidth=2.5, label="trace")
    else:
        axes.plot(*clicks.T, "o", color=style.SKY, ms=4, label="clicks", zorder=3)
    if trace.fitted_line:
        draw_centre_line(axes, trace.fitted_line)
    for fit in finished_fits(fiber, model)[:1]:
        label = style.METHOD_NAMES[fit.method]
        axes.plot(*fit.curve_um.T, color=style.ORANGE, linewidth=1.3, label=label)
    pole = trace.from_pole(trace.points_um)[0]
    label = "start" if fiber.is_composed else "pole end"
    axes.plot(*pole, "s", color=style.VERMILION, mfc="none", ms=9, mew=1.5, label=label)
    if trace.junction_um is not None:
        junction = np.reshape(trace.junction_um, (-1, 2))
        axes.plot(*junction.T, "D", color=style.GREEN, ms=5, label="junction", zorder=3)

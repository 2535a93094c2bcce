"""One fiber through a movie: its loads against time and travel, their changes, its curvature."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from kfjax.errors import InputError
from kfjax.inference.result import UPPER_BOUND, Estimate
from kfjax.movies.changes import change_rows
from kfjax.movies.fitted import FittedTrack
from kfjax.report.plots import style
from kfjax.report.words.track_text import (
    first_load,
    load_label,
    main_loads,
    plotted_reference,
    shown_estimates,
)
from kfjax.results.tables import estimate_in
from kfjax.traces.axes import arc_lengths, evenly_spaced
from kfjax.traces.trace import Points

_PANEL, _GAP = 1.25, 0.25  # inches
_TIME_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0.0, 0.88, 128)))
_MOST_SHAPES, _KYMOGRAPH_ROWS = 60, 200


def plot_forces(track: FittedTrack) -> Figure:
    """Each main load against time, beside the shapes."""
    loads = main_loads(track)
    if not loads:
        raise InputError(f"No frame of the track {track.name} has a load to plot.")
    panel = max(_PANEL, 3.0 / len(loads))
    height = len(loads) * (panel + _GAP) - _GAP
    figure = Figure(figsize=(style.WIDTH, height + 0.95))
    for row, name in enumerate(reversed(loads)):
        axes = style.add_axes(figure, 0.95, 0.55 + row * (panel + _GAP), 3.7, panel)
        draw_load(axes, track, name)
        if row:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    style.add_legend(figure)
    colours = ScalarMappable(Normalize(track.times[0], track.times[-1]), _TIME_COLOURS)
    tall = min(height - 0.8, 3.4)
    _draw_shapes(style.add_axes(figure, 5.4, 0.55 + height - tall, 2.8, tall), track, colours)
    bar = style.add_axes(figure, 5.4, height - tall - 0.2, 2.8, 0.12)
    figure.colorbar(colours, bar, orientation="horizontal", label=track.clock)
    return figure


def plot_changes(track: FittedTrack) -> Figure:
    """The first load against that in the reference frame, over time."""
    load = first_load(track)
    reference = plotted_reference(track, load)
    rows = {row["frame"]: row for row in change_rows(track, load, reference)} if reference else {}
    if reference is None or not rows:
        raise InputError(f"The track {track.name} has no two frames with the same load.")
    is_ratio, fiber = track.loads[load].positive, reference.fiber
    found = {n: fiber.shown_units.estimate(estimate_in(row), fiber.EI) for n, row in rows.items()}
    figure, axes = style.single_axes(2.2, left=0.95)
    _draw_estimates(axes, track, track.times, [found.get(frame.number) for frame in track.frames])
    axes.axhline(1.0 if is_ratio else 0.0, color=style.GREY, linewidth=0.8, zorder=0)
    when = track.times[[frame is reference for frame in track.frames]]
    axes.plot(when, [float(is_ratio)], "D", color=style.INK, ms=4, label="the reference")
    against = f"{'over' if is_ratio else 'minus'} that\nin frame {reference.number}"
    axes.set_ylabel(f"{load if is_ratio else load_label(track, load)} {against}", **style.LITERAL)
    if is_ratio:
        plain = axes.yaxis.get_major_formatter()
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=plain)
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set_ylim(min(axes.get_ylim()[0], 0.5), max(axes.get_ylim()[1], 2.0))
    _label_time(axes, track)
    style.add_legend(figure)
    return figure


def plot_travel(track: FittedTrack) -> Figure:
    """The first load against the needle's travel, beside that travel against time."""
    if np.isnan(track.travel).all() or not main_loads(track):
        raise InputError(
            f"The track {track.name} has no needle. Give --needle-channel or --needle."
        )
    load, figure = first_load(track), Figure(figsize=(style.WIDTH, 3.55))
    force, course = (style.add_axes(figure, x, 0.55, w, 2.6) for x, w in ((0.95, 3.7), (5.4, 2.8)))
    _draw_estimates(force, track, track.travel, shown_estimates(track, load), joined=False)
    force.set_ylabel(load_label(track, load), **style.LITERAL)
    force.set_xlabel("Needle's travel (µm)")
    course.plot(track.times, track.travel, ".-", color=style.INK, linewidth=1, markersize=3)
    course.set_ylabel("Needle's travel (µm)")
    _label_time(course, track)
    style.add_legend(figure)
    return figure


def plot_kymograph(track: FittedTrack) -> Figure:
    """The fitted curvature along the fiber, over time. A frame that is not usable stays grey."""
    fits = {i: f.lead for i, f in enumerate(track.frames) if f.lead and f.verdict == "ok"}
    if not fits:
        raise InputError(f"The track {track.name} has no usable frame.")
    arcs = {index: arc_lengths(fit.curve_um) for index, fit in fits.items()}
    units = track.frames[0].fiber.shown_units
    along = np.linspace(0.0, max(own[-1] for own in arcs.values()), _KYMOGRAPH_ROWS)
    curvature = np.full((len(along), len(track.frames)), np.nan)
    for index, fit in fits.items():
        side = -1 if track.frames[index].fiber.is_mirrored else 1
        curvature[:, index] = side * np.interp(along, arcs[index], fit.curvature, right=np.nan)
    curvature /= units.per_um
    figure, top = Figure(figsize=(style.WIDTH, 3.4)), np.nanmax(np.abs(curvature))
    axes = style.add_axes(figure, 0.95, 0.55, 6.3, 2.7)
    axes.set_facecolor("#BBBBBB")
    colours = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    mesh = axes.pcolormesh(track.times, units.per_um * along, curvature, rasterized=True, **colours)
    axes.set_ylabel(f"From the {track.frames[0].fiber.ends[0]} ({units.length})")
    _label_time(axes, track)
    bar = style.add_axes(figure, 7.4, 0.55, 0.12, 2.7)
    figure.colorbar(mesh, bar, label=f"Curvature (1/{units.length})")
    return figure


def draw_load(axes: Axes, track: FittedTrack, name: str) -> None:
    """One load against time, in the reader's units."""
    _draw_estimates(axes, track, track.times, shown_estimates(track, name))
    lacking = track.times[[f.verdict == "ok" and name not in f.loads for f in track.frames]]
    if len(lacking) and track.loads[name].positive:  # so that a release shows as a drop
        axes.plot(lacking, 0 * lacking, "_", color=style.GREY, ms=4, label="none in the model")
    axes.set_ylabel(load_label(track, name), **style.LITERAL)
    _label_time(axes, track)


def _label_time(axes: Axes, track: FittedTrack) -> None:
    margin = 0.5 * np.diff(track.times)[[0, -1]]
    axes.set(xlabel=track.clock, xlim=(track.times[0] - margin[0], track.times[-1] + margin[1]))
    if not track.has_time:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_estimates(
    axes: Axes,
    track: FittedTrack,
    places: Points,
    estimates: Sequence[Estimate | None],
    joined: bool = True,
) -> None:
    """A bound stands at the bound. Only what was measured has a line and an interval."""
    middle, lower, upper = np.array([e[:3] if e else [np.nan] * 3 for e in estimates]).T
    bounds = np.array([e.least_size if e else None for e in estimates], dtype=float)
    is_ok = np.array([frame.verdict == "ok" for frame in track.frames])
    is_prior = is_ok & np.array([bool(e and e.decided_by == "prior") for e in estimates])
    is_weak = is_ok & np.array([bool(e and e.decided_by == UPPER_BOUND) for e in estimates])
    is_measured = is_ok & ~is_prior & ~is_weak & np.isnan(bounds)
    heights = np.select([is_weak, np.isfinite(bounds)], [upper, bounds], middle)
    line, lower, upper = (np.where(is_measured, own, np.nan) for own in (middle, lower, upper))
    if joined:
        axes.plot(places, line, color=style.BLUE, linewidth=1)
        axes.fill_between(places, lower, upper, color=style.SKY, alpha=0.3, linewidth=0)
    if np.isfinite(lower).any():
        axes.vlines(places, lower, upper, color=style.SKY, linewidth=0.8, label="90% interval")
    kinds = [
        ("estimate", is_measured, "o", style.BLUE),
        ("at least this size", is_ok & (bounds > 0), "^", style.ORANGE),
        ("at least this size", is_ok & (bounds < 0), "v", style.ORANGE),
        ("at most this", is_weak, "v", style.GREY),
        ("set by the prior", is_prior, "s", style.GREY),
        ("do not use", ~is_ok, "x", style.VERMILION),
    ]
    for label, which, marker, colour in kinds:
        if np.isfinite(heights[which]).any():
            size = 4 if len(places) < 100 else 2
            axes.plot(places[which], heights[which], marker, color=colour, ms=size, label=label)


def _draw_shapes(axes: Axes, track: FittedTrack, colours: ScalarMappable) -> None:
    units = track.frames[0].fiber.shown_units
    for index in style.thinned(len(track.frames), _MOST_SHAPES):
        trace, colour = track.frames[index].fiber.trace, colours.to_rgba(track.times[index])
        points = units.per_um * evenly_spaced(trace.from_pole(trace.points_um), 40)
        axes.plot(*points.T, color=colour, linewidth=1.1, marker="o", markersize=4, markevery=[0])
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_yaxis()  # as in the image
    axes.set(xlabel=f"x ({units.length})", ylabel=f"y ({units.length})")

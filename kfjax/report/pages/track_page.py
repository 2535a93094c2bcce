"""A track's page: one fiber's loads against time, beside its shapes."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kfjax.errors import InputError
from kfjax.inference.result import Estimate
from kfjax.models.loads import Parameter
from kfjax.movies.tracks import frame_of, tracks_of
from kfjax.report.pages.fiber_page import report_path
from kfjax.report.pages.page import (
    link,
    removed_on_failure,
    save_picture,
    warn_of_failure,
    write_page,
)
from kfjax.report.plots import style
from kfjax.report.words.answer import estimate_text, shown
from kfjax.report.words.wording import MISSING
from kfjax.results.files import folder_names
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import main_names

Track = list[FiberResult]
_PANEL, _GAP = 1.25, 0.25  # inches
_TIME_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0.0, 0.88, 128)))


def plot_track(results: Results, track: str | None = None) -> Figure:
    """Each load of a track (by default the first) against time, with its 90% band."""
    tracks = _tracks(results)
    name = track or next(iter(tracks), "")
    if name not in tracks:
        choices = f"Choose from {', '.join(tracks)}." if tracks else "These results have none."
        raise InputError(f"There is no track {name!r} of two frames or more. {choices}")
    return _plot(tracks[name])


def write_track_pages(results: Results, folder: Path) -> dict[str, str]:
    """Give each track's page by the track's name, as a path from the results `folder`."""
    tracks, links = _tracks(results), {}
    for (name, track), home in zip(tracks.items(), folder_names(list(tracks)), strict=True):
        path = folder / "tracks" / f"{home}.html"
        try:
            with removed_on_failure(path):
                _write_track_page(name, track, path, folder)
            links[name] = link(folder, path)
        except Exception as error:
            warn_of_failure(f"The page of the track {name}", error)
    return links


def _write_track_page(name: str, track: Track, path: Path, folder: Path) -> None:
    loads, (times, clock) = _loads(track), _times(track)
    rows = [
        (fiber, f"{time:g}", [estimate_text(e) if e else MISSING for e in estimates])
        for fiber, time, *estimates in zip(track, times, *loads.values(), strict=True)
    ]
    write_page(
        path,
        "track.html",
        name=name,
        picture=save_picture(path.with_suffix(".svg"), _plot, track),
        headings=[clock, *(_label(load, own) for load, own in loads.items())],
        rows=rows,
        reports=[link(folder, report_path(folder, fiber.folder_name)) for fiber in track],
        meanings={load: _parameters(track)[load].meaning for load in loads},
        has_time=track[0].time_s is not None,
        doubtful=sum(fiber.answer.verdict != "ok" for fiber in track),
        mirrored=[frame_of(fiber) for fiber in track if fiber.is_mirrored],
    )


def _tracks(results: Results) -> dict[str, Track]:
    names = results.answers.dropna(subset="track")["fiber"].unique()
    return tracks_of(list(results.brief(names)))


def _times(track: Track) -> tuple[np.ndarray, str]:
    if any(fiber.time_s is None for fiber in track):
        return np.array([frame_of(fiber) for fiber in track], dtype=float), "Frame"
    return np.array([fiber.time_s for fiber in track]), "Time (s)"


def _parameters(track: Track) -> dict[str, Parameter]:
    return {n: p for fiber in track for n, p in fiber.free_parameters.items() if p.is_load}


def _loads(track: Track) -> dict[str, list[Estimate | None]]:
    """In the reader's units, with None where a frame's answer has no such load."""
    found = [fiber.track_estimates for fiber in track]
    return {
        name: [shown(track[0], own[name]) if name in own else None for own in found]
        for name in main_names(_parameters(track))
    }


def _label(name: str, estimates: list[Estimate | None]) -> str:
    return f"{name} ({next(estimate.unit for estimate in estimates if estimate)})"


def _plot(track: Track) -> Figure:
    loads, (times, clock) = _loads(track), _times(track)
    if not loads:
        raise InputError(f"No frame of the track {track[0].track} has a load to plot.")
    panel = max(_PANEL, 3.0 / len(loads))
    height = len(loads) * (panel + _GAP) - _GAP
    figure = Figure(figsize=(style.WIDTH, height + 0.95))
    is_ok = np.array([fiber.answer.verdict == "ok" for fiber in track])
    margin = 0.04 * np.ptp(times)
    for row, (name, estimates) in enumerate(reversed(loads.items())):
        axes = style.add_axes(figure, 0.95, 0.55 + row * (panel + _GAP), 3.7, panel)
        _draw_load(axes, times, estimates, is_ok)
        axes.set_xlim(times[0] - margin, times[-1] + margin)
        axes.set_ylabel(_label(name, estimates), **style.LITERAL)
        axes.set_xlabel(clock if row == 0 else "")
        axes.tick_params(labelbottom=row == 0)
        if clock == "Frame":
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.add_legend(figure)
    colours = ScalarMappable(Normalize(times[0], times[-1]), _TIME_COLOURS)
    tall = min(height - 0.8, 3.4)
    _draw_shapes(style.add_axes(figure, 5.4, 0.55 + height - tall, 2.8, tall), track, colours)
    bar = style.add_axes(figure, 5.4, height - tall - 0.2, 2.8, 0.12)
    figure.colorbar(colours, bar, orientation="horizontal", label=clock)
    return figure


def _draw_load(
    axes: Axes, times: np.ndarray, estimates: list[Estimate | None], is_ok: np.ndarray
) -> None:
    middle, lower, upper = np.array([e[:3] if e else [np.nan] * 3 for e in estimates]).T
    deciders = np.array([estimate.decided_by if estimate else "" for estimate in estimates])
    axes.fill_between(times, lower, upper, color=style.SKY, alpha=0.3, lw=0, label="90% band")
    axes.vlines(times, lower, upper, color=style.SKY, linewidth=0.8)
    axes.plot(times, middle, color=style.BLUE, linewidth=1)
    is_bound, is_prior = is_ok & (deciders == "lower bound"), is_ok & (deciders == "prior")
    kinds = {
        "estimate": (is_ok & ~is_bound & ~is_prior, "o", style.BLUE),
        "size bounded only from below": (is_bound, "^", style.ORANGE),
        "set by the prior": (is_prior, "s", style.GREY),
        "do not use": (~is_ok, "x", style.VERMILION),
    }
    for label, (which, marker, colour) in kinds.items():
        if np.isfinite(middle[which]).any():
            axes.plot(times[which], middle[which], marker, color=colour, markersize=4, label=label)


def _draw_shapes(axes: Axes, track: Track, colours: ScalarMappable) -> None:
    units = track[0].shown_units
    for fiber, colour in zip(track, colours.to_rgba(_times(track)[0]), strict=True):
        points = units.per_um * fiber.trace.from_pole(fiber.trace.points_um)
        axes.plot(*points.T, color=colour, linewidth=1.1)
        axes.plot(*points[0], "o", color=colour, markersize=4)
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_yaxis()  # as in the image
    axes.set(xlabel=f"x ({units.length})", ylabel=f"y ({units.length})")

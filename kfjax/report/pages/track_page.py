"""The one page for a fiber in a movie: its sentences, a player, its plots and each frame's row."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from kfjax.errors import InputError
from kfjax.io.options import PathLike
from kfjax.movies.fitted import FittedTrack, fitted_tracks
from kfjax.report.overlay import FRAMES_PER_SECOND, Overlay, Scene, write_movie
from kfjax.report.pages.fiber_page import report_path
from kfjax.report.pages.page import (
    link,
    removed_on_failure,
    save_picture,
    warn_of_failure,
    write_page,
)
from kfjax.report.plots import track_plots
from kfjax.report.words import track_text
from kfjax.report.words.wording import decimals
from kfjax.results.files import folder_names
from kfjax.results.results import Results

_PLOTS = {
    "forces": track_plots.plot_forces,
    "changes": track_plots.plot_changes,
    "travel": track_plots.plot_travel,
    "kymograph": track_plots.plot_kymograph,
}


def plot_track(results: Results, track: str | None = None, *, kind: str = "forces") -> Figure:
    """A track, by default the first.

    `kind` is "forces" (each load against time), "changes" (against the reference frame), "travel"
    (against the needle's travel) or "kymograph" (the curvature).
    """
    if kind not in _PLOTS:
        raise InputError(f"There is no plot {kind!r} of a track. Choose from {', '.join(_PLOTS)}.")
    return _PLOTS[kind](_named(results, track))


def save_movie(results: Results, path: PathLike, track: str | None = None) -> Path:
    """Save a track's lines and forces over its images as a `.gif`, or with ffmpeg an `.mp4`."""
    write_movie(Overlay.of(_named(results, track), results.folder), Path(path))
    return Path(path)


def _named(results: Results, track: str | None) -> FittedTrack:
    tracks = fitted_tracks(results)
    name = track or next(iter(tracks), "")
    if name not in tracks:
        choices = f"Choose from {', '.join(tracks)}." if tracks else "These results have none."
        raise InputError(f"There is no track {name!r} of two frames or more. {choices}")
    return tracks[name]


def write_track_pages(results: Results, folder: Path) -> dict[str, str]:
    """Give each track's page by the track's name, as a path from the results `folder`."""
    tracks, links = fitted_tracks(results), {}
    for (name, track), home in zip(tracks.items(), folder_names(list(tracks)), strict=True):
        path = folder / "tracks" / f"{home}.html"
        try:
            with removed_on_failure(path):
                write_page(path, "track.html", **_context(track, path, folder))
            links[name] = link(folder, path)
        except Exception as error:
            warn_of_failure(f"The page of the track {name}", error)
    return links


def _context(track: FittedTrack, path: Path, folder: Path) -> dict[str, Any]:
    loads, overlay = track_text.main_loads(track), Overlay.of(track, folder)
    columns = {"Time (s)": [f"{time:.6g}" for time in track.times]} if track.has_time else {}
    for load in loads:
        estimates = track_text.shown_estimates(track, load)
        columns[track_text.load_label(track, load)] = list(map(track_text.cell_text, estimates))
    if has_needle := np.isfinite(track.travel).any():
        speeds = [frame.fiber.needle_speed_um_s for frame in track.frames]
        columns["Travel (µm)"] = [decimals(travel, 2) for travel in track.travel]
        columns["Speed (µm/s)"] = [decimals(speed, 3) for speed in speeds]
    rows = [
        {
            "frame": frame,
            "cells": [column[index] for column in columns.values()],
            "reason": track_text.reason(frame),
            "report": link(folder, report_path(folder, frame.fiber.folder_name)),
        }
        for index, frame in enumerate(track.frames)
    ]
    names = {kind: f"{path.stem}.{kind}.svg" for kind in _PLOTS} | {"forces": f"{path.stem}.svg"}
    mirrored = [frame.number for frame in track.frames if frame.fiber.is_mirrored]
    first = track_text.first_load(track)
    return {
        "track": track,
        "has_needle": has_needle,
        "is_against_peak": track_text.plotted_reference(track, first) is not track.reference(first),
        "notes": track_text.notes(track),
        "sentences": track_text.sentences(track),
        "basis": track_text.basis(track),
        "pictures": {k: save_picture(path.with_name(names[k]), _PLOTS[k], track) for k in _PLOTS},
        "headings": list(columns),
        "rows": rows,
        "meanings": {load: track.loads[load].meaning for load in loads},
        "mirrored": track_text.frame_list(mirrored) if mirrored else "",
        "player": {
            "name": path.stem,
            "rate": FRAMES_PER_SECOND,
            "view": overlay.view.tolist(),
            "bar": overlay.bar,
            "key": overlay.key,
            "scenes": list(map(_for_player, overlay.scenes)),
        },
    }


def _for_player(scene: Scene) -> dict[str, Any]:
    found: dict[str, Any] = {"caption": scene.caption, "ok": scene.is_ok}
    found |= {"line": scene.line.round(3).tolist(), "arrows": scene.arrows.round(3).tolist()}
    if scene.needle is not None:
        found["needle"] = scene.needle.round(3).tolist()
    if scene.backdrop:
        Image.fromarray(scene.backdrop.pixels).save(content := io.BytesIO(), "JPEG", quality=80)
        found["image"] = f"data:image/jpeg;base64,{base64.b64encode(content.getvalue()).decode()}"
        found["extent"] = scene.backdrop.extent_um.tolist()
    return found

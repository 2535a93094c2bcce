"""What each frame of a movie shows: its image, its line and its forces. Also as a movie file."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from matplotlib import animation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kfjax.errors import InputError
from kfjax.inference.result import UPPER_BOUND
from kfjax.io.images.pixels import Backdrop
from kfjax.movies.fitted import FittedTrack, Frame
from kfjax.movies.needle import needle_place
from kfjax.report.plots import style
from kfjax.report.words.answer import shown
from kfjax.report.words.track_text import cell_text, first_load, moment
from kfjax.report.words.wording import number
from kfjax.results.files import atomic
from kfjax.results.folder import fiber_folder
from kfjax.results.records import read_backdrop
from kfjax.traces.axes import evenly_spaced
from kfjax.traces.trace import Points

FRAMES_PER_SECOND = 8
_ARROW_SHARE = 0.22  # of the fibers' extent, for a large force
_SIDE_INCHES, _DOTS_PER_INCH = 6.0, 120


class Scene(NamedTuple):
    """One frame, in µm in the image's axes. `arrows` holds the x, y, dx and dy of each force."""

    backdrop: Backdrop | None
    line: Points
    arrows: Points
    needle: Points | None
    caption: str
    is_ok: bool


class Overlay(NamedTuple):
    """A track's scenes, with one view (left, top, width, height; µm) and one scale for all.

    Attributes:
        bar: The length (µm) of the scale bar, which `key` explains.
    """

    scenes: list[Scene]
    view: Points
    bar: float
    key: str

    @classmethod
    def of(cls, track: FittedTrack, folder: Path | None) -> "Overlay":
        """The images are those stored in the results `folder`."""
        load, fiber = first_load(track), track.frames[0].fiber
        scenes = [_scene(frame, load, folder) for frame in track.frames]
        lines = np.concatenate([scene.line for scene in scenes])
        extent = np.ptp(lines, axis=0).max()
        sizes = [np.hypot(*own.arrows.T[2:]).max(initial=0.0) for own in scenes if own.is_ok]
        per_force = _ARROW_SHARE * extent / (max(sizes, default=0.0) or 1.0)
        scale = np.array([1.0, 1.0, per_force, per_force])
        scenes = [scene._replace(arrows=scene.arrows * scale) for scene in scenes]
        margins = extent * (_ARROW_SHARE + np.array([0.02, 0.08]))  # text stands above and below
        view = np.append(lines.min(axis=0) - margins, np.ptp(lines, axis=0) + 2.0 * margins)
        bar, units = float(f"{0.2 * extent:.1g}"), fiber.shown_units
        factor, unit = units.converted("1/µm²", fiber.EI)
        key = f"{bar * units.per_um:g} {units.length}"
        if any(sizes):
            key += f", or {number(factor * bar / per_force, 2)} {unit}"
        return cls(scenes, view, bar, key)


def _scene(frame: Frame, load: str, folder: Path | None) -> Scene:
    """A lower bound shows the forces at the bound. An upper one, or a doubt, shows none."""
    fiber, is_ok = frame.fiber, frame.verdict == "ok"
    arrows = np.array([a[1:] for a in frame.lead.arrows] if frame.lead and is_ok else [])
    arrows, caption = arrows.reshape(-1, 4), moment(frame).capitalize()
    if not is_ok:
        caption += f": {frame.verdict}"
    elif load in frame.loads:
        quoted, own = shown(fiber, frame.quoted[load]), frame.estimates[load].estimate
        value = cell_text(quoted).removesuffix(" †")
        caption += f": {load} {value} {quoted.unit}"
        if quoted.decided_by == "prior":
            caption += ", set by the prior"
        if quoted.decided_by == UPPER_BOUND:
            arrows = arrows[:0]
        if bound := frame.quoted[load].least_size:
            arrows[:, 2:] *= bound / own
    backdrop = read_backdrop(fiber_folder(folder, fiber.folder_name)) if folder else None
    line = evenly_spaced(fiber.trace.from_pole(fiber.trace.points_um), 60)
    return Scene(backdrop, line, arrows, needle_place(fiber), caption, is_ok)


def write_movie(overlay: Overlay, path: Path) -> None:
    """A GIF needs nothing more, and an MP4 needs the program ffmpeg."""
    kind = {".gif": "pillow", ".mp4": "ffmpeg"}.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{path}: a movie's name must end in .gif or .mp4.")
    if not animation.writers.is_available(kind):
        raise InputError(f"{path}: an MP4 needs the program ffmpeg. Install it, or write a .gif.")
    figure = Figure(figsize=_SIDE_INCHES * overlay.view[2:] / overlay.view[2:].max(), facecolor="k")
    axes, writer = figure.add_axes((0, 0, 1, 1)), animation.writers[kind](fps=FRAMES_PER_SECOND)
    with TemporaryDirectory() as folder:  # the writers tell a format by the file's name
        with writer.saving(figure, made := Path(folder, f"movie{path.suffix}"), _DOTS_PER_INCH):
            for scene in overlay.scenes:
                _draw(axes, scene, overlay)
                writer.grab_frame(facecolor="k")
        with atomic(path) as scratch:
            scratch.write_bytes(made.read_bytes())


def _draw(axes: Axes, scene: Scene, overlay: Overlay) -> None:
    for artist in (*axes.images, *axes.lines, *axes.collections, *axes.texts):
        artist.remove()
    if own := scene.backdrop:
        axes.imshow(own.pixels, "gray", vmin=0, vmax=255, extent=tuple(own.extent_um))
    colour = style.SKY if scene.is_ok else style.VERMILION
    axes.plot(*scene.line.T, color=colour, linewidth=1.2, marker="o", markevery=[0])
    if len(scene.arrows):
        axes.quiver(*scene.arrows.T, color=style.ORANGE, angles="xy", scale_units="xy", scale=1)
    if scene.needle is not None:
        axes.plot(*scene.needle, "o", color="w", fillstyle="none", markersize=9)
    left, top, width, height = overlay.view
    x, y = left + 0.03 * width, top + 0.96 * height
    axes.plot([x, x + overlay.bar], [y, y], color="w", linewidth=3)
    axes.text(x + overlay.bar, y, f"  {overlay.key}", color="w", va="center", **style.LITERAL)
    axes.text(x, top + 0.03 * height, scene.caption, color="w", va="top", **style.LITERAL)
    axes.set(xlim=(left, left + width), ylim=(top + height, top))
    axes.set_axis_off()

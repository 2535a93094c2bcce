"""A followed fiber's force against time, tied to the viewer's slider."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme

from kfjax.movies.fitted import FittedTrack
from kfjax.report.plots import style
from kfjax.report.plots.track_plots import draw_load
from kfjax.report.words.track_text import main_loads


class ForcePlot(FigureCanvasQTAgg):
    def __init__(self, go_to: Callable[[int], None]) -> None:
        super().__init__(Figure(layout="constrained"))
        self.setFixedHeight(160)
        self.setToolTip("The force in each frame. Click to go to a frame.")
        self.track: FittedTrack | None = None
        self._go_to, self._theme = go_to, ""
        self.mpl_connect("button_press_event", self._clicked)

    def show_track(self, track: FittedTrack, frame: int, theme: str) -> None:
        if track is not self.track or theme != self._theme:
            self.track, self._theme = track, theme
            self._draw_track(track, get_theme(theme).text.as_hex(), get_theme(theme).background)
        times = dict(zip((own.number for own in track.frames), track.times, strict=True))
        self.marker.set_xdata([times.get(frame, np.nan)] * 2)
        self.draw_idle()

    def _draw_track(self, track: FittedTrack, ink: str, paper: Any) -> None:
        self.figure.clear()
        self.figure.set_facecolor(paper.as_hex())
        axes = self.figure.add_subplot(facecolor="none")
        for load in main_loads(track)[:1]:
            draw_load(axes, track, load)
        times = zip(track.frames, track.times, strict=True)
        if doubted := [time for frame, time in times if frame.verdict != "ok"]:
            along, marks = axes.get_xaxis_transform(), np.full(len(doubted), 0.95)
            axes.plot(doubted, marks, "v", color=style.VERMILION, transform=along, label="in doubt")
        self.marker = axes.axvline(track.times[0], color=ink, linewidth=1)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color(ink)
        axes.tick_params(colors=ink, labelsize=style.SMALL)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set(color=ink, size=style.SMALL)
        self.figure.legend(loc="outside right upper", frameon=False, fontsize=8, labelcolor=ink)

    def _clicked(self, event: Any) -> None:
        if self.track and event.xdata is not None:
            self._go_to(self.track.frames[np.abs(self.track.times - event.xdata).argmin()].number)

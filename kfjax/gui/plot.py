"""A followed fiber's force against time, tied to the viewer's slider."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari import Viewer
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt

from kfjax.movies.fitted import FittedTrack
from kfjax.report.plots import style
from kfjax.report.plots.track_plots import draw_load
from kfjax.report.words.track_text import main_loads

_TITLE = "Force against time"


class ForcePlot(FigureCanvasQTAgg):
    def __init__(self, viewer: Viewer, go_to: Callable[[int], None]) -> None:
        super().__init__(Figure(layout="constrained"))
        self.setFixedHeight(160)
        self.setToolTip("The force in each frame. Click to go to a frame.")
        self.track: FittedTrack | None = None
        self._viewer, self._go_to, self._theme = viewer, go_to, ""
        self.mpl_connect("button_press_event", self._clicked)

    def show_track(self, track: FittedTrack | None, frame: int) -> None:
        """In a dock under the slider, which is hidden while there is no track."""
        if track and self.parent() is None:
            dock = self._viewer.window.add_dock_widget(self, name=_TITLE, area="bottom")
            dock.parent().setCorner(Qt.BottomLeftCorner, Qt.LeftDockWidgetArea)
            dock.parent().setCorner(Qt.BottomRightCorner, Qt.RightDockWidgetArea)
        if self.parent() is not None:
            self.parent().setVisible(track is not None)
        if track is None:
            return
        theme = self._viewer.theme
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

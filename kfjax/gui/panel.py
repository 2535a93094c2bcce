"""The panel: six steps from top to bottom. It only shows the session, and passes on clicks."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from qtpy import QtWidgets as widgets
from qtpy.QtCore import QEvent, QObject, QTimer, QUrl
from qtpy.QtGui import QDesktopServices

from kfjax.gui import text, work
from kfjax.gui.jobs import LANES, Job
from kfjax.gui.layers import Layers, foreign
from kfjax.gui.plot import ForcePlot
from kfjax.gui.session import OF_THE_IMAGE, Session
from kfjax.gui.table import StudyTable
from kfjax.io.search import Found
from kfjax.report.words.track_text import sentences

_POLL_MS = 15
_PREVIEW_S = 0.25  # the longest that the window waits for one
_LONG = ("open", "fit")  # the lanes that Cancel stops
_START = (
    "Drop an image or a movie here, with any traces, sheet or results folder. To try it out, "
    "choose File > Open Sample > kfjax."
)
_TRACING = (
    "Press Trace, click along the fiber from its pole, and double-click at its kinetochore. "
    "Then drag any point to correct it."
)
_DELETE = "Delete the chosen fiber, or in a frame that you corrected, that correction."
# For each cell of the sheet that is a number: its suffix, decimals, what 0 means, and its tooltip.
_NUMBERS = {
    "pixel_size": (" µm", 5, "unknown", "The size of a pixel. Every force depends on it."),
    "frame_interval": (" s", 3, "unknown", "The time between frames."),
    "channel": ("", 0, "clearest", "The channel that shows the fiber, from 1."),
    "needle_channel": ("", 0, "none", "The channel that shows the needle, from 1."),
    "EI": (" pN·µm²", 0, "unknown", "The stiffness of all fibers. It turns the loads into pN."),
    "EI_relative_uncertainty": ("", 2, "exact", "How uncertain EI is, as a share of it."),
}


class _Number(widgets.QDoubleSpinBox):
    """It takes a point or a comma as its decimal mark, and no turn of the mouse wheel."""

    def validate(self, text: str, position: int) -> Any:
        return super().validate(re.sub("[.,]", self.locale().decimalPoint(), text), position)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


class Panel(widgets.QWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # A plugin is given a proxy, whose copies of layers would not be found in the viewer.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.session = Session()
        self.layers = Layers(self.viewer, self.session)
        self.plot = ForcePlot(self.viewer, self.layers.go_to)
        self.controls: dict[str, Any] = {}
        self._shown: tuple = ()
        self._html = ""
        self._is_closing = False
        self._awaited: Job | None = None
        self._build()
        self.setAcceptDrops(True)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.tick)
        self._timer.start(_POLL_MS)
        for ended in (self.destroyed, widgets.QApplication.instance().aboutToQuit):
            ended.connect(partial(_abandon, self.session))
        self.session.warm_up()

    def _build(self) -> None:
        session, button, number = self.session, self._button, self._number
        self.setLayout(layout := widgets.QVBoxLayout())
        layout.setContentsMargins(6, 2, 6, 2)
        layout.setSpacing(3)
        self.setMinimumWidth(430)
        self.setStyleSheet("QAbstractSpinBox { min-width: 50px; padding: 1px 4px; }")
        self.images = self._named("images", widgets.QComboBox(), "The image to trace on.")
        self.images.setSizePolicy(widgets.QSizePolicy.Ignored, widgets.QSizePolicy.Fixed)
        self.images.activated.connect(self._choose_image)
        self._row("1 Image", button("Open…", self._open, "Or drop files here."), self.images)
        self._row("", "Pixel", number("pixel_size"), "Interval", number("frame_interval"))
        self._row("", "Channel", number("channel"), "Needle", number("needle_channel"))
        self._row(
            "2 Trace",
            button("Trace", self._trace, _TRACING),
            button("Flip", session.flip, "Make the other end the pole."),
            button("Delete", lambda: session.remove(session.chosen, self.layers.frame), _DELETE),
            self._check("Snap", "measure", "image", "Fit the centre line, and not the clicks."),
        )
        self.models = self._named("model", widgets.QComboBox(), "auto lets the shape choose.")
        self.models.activated.connect(lambda: session.set("models", self.models.currentText()))
        self._row("3 Fit", "EI", number("EI"), "±", number("EI_relative_uncertainty"))
        self._row(
            "",
            button("Fit", session.fit, "Infer the forces on the fibers of this image."),
            self.models,
            self._check("The trace is right", "confirm", "yes", "Vouch for a trace in doubt."),
        )
        self.answer = self._named("answer", widgets.QTextBrowser(), "The chosen fiber's answer.")
        layout.addWidget(self.answer, 5)
        self._row(
            "4 Movie",
            button("Follow", session.follow, "Follow the chosen fiber, and fit every frame."),
            button("◀ Doubt", partial(self._step, -1), "Go to the last frame in doubt."),
            button("Doubt ▶", partial(self._step, 1), "Go to the next frame in doubt."),
        )
        self._row(
            "5 Study",
            button("Compare groups", session.compare, "Fit all fibers, and pool each group."),
            button("Open report", lambda: session.report(_browse), "Fit all, and show the pages."),
        )
        tip = "The sheet. Double-click to type. Text under exclude is the reason to leave it out."
        self.table = self._named("table", StudyTable(session), tip)
        layout.addWidget(self.table, 2)
        for pane in (self.answer, self.table):
            pane.setSizePolicy(widgets.QSizePolicy.Preferred, widgets.QSizePolicy.Ignored)
        self.bar = self._named("progress", widgets.QProgressBar(), "The work in progress.")
        self._row(
            "6 Save",
            button("Save", self._save, "Write the sheet, the traces and the results to a folder."),
            self.bar,
            button("Cancel", partial(session.jobs.cancel, *_LONG), "Stop. Finished fits are kept."),
        )

    def _row(self, step: str, *items: Any) -> None:
        row, heading = widgets.QHBoxLayout(), widgets.QLabel(f"<b>{step}</b>")
        heading.setFixedWidth(68)
        row.addWidget(heading)
        for item in items:
            is_label = isinstance(item, str)
            row.addWidget(widgets.QLabel(item) if is_label else item, 0 if is_label else 1)
        self.layout().addLayout(row)

    def _named(self, name: str, widget: Any, tip: str) -> Any:
        widget.setToolTip(tip)
        self.controls[name] = widget
        return widget

    def _button(self, label: str, action: Callable[[], Any], tip: str) -> Any:
        button = self._named(label, widgets.QPushButton(label), tip)
        button.pressed.connect(button.setFocus)  # so a number needs no Enter, on macOS too
        button.clicked.connect(lambda: action())
        return button

    def _check(self, label: str, key: str, value: str, tip: str) -> Any:
        box = self._named(key, widgets.QCheckBox(label), tip)
        box.clicked.connect(lambda: self.session.set(key, value if box.isChecked() else ""))
        return box

    def _number(self, key: str) -> Any:
        suffix, decimals, nothing, tip = _NUMBERS[key]
        box = self._named(key, _Number(), tip)
        box.setDecimals(decimals)
        box.setRange(0, 1e6)
        box.setSuffix(suffix)
        box.setSpecialValueText(nothing)
        box.setKeyboardTracking(False)
        if "channel" not in key:
            box.setButtonSymbols(widgets.QAbstractSpinBox.NoButtons)
        box.valueChanged.connect(partial(self._set_number, key))
        return box

    def _set_number(self, key: str, value: float) -> None:
        store = partial(self.session.set, key, f"{value:g}" if value else "")
        if key in OF_THE_IMAGE:
            self._with_image(store)
        else:
            store()

    def tick(self) -> None:
        """Take in the user's edits and the threads' results, and show what has changed."""
        session, layers, viewer = self.session, self.layers, self.viewer
        if self._is_closing and not self.window().isVisible():  # its canvas is gone
            return
        if layers.is_edited and not layers.is_in_use:
            layers.take_edits()
        self._await_preview()
        session.poll()
        view = viewer.dims.point, viewer.dims.ndisplay, viewer.theme, layers.is_in_use
        places = [(own.name, *own.scale, *own.translate) for own in viewer.layers]
        if self._shown != (now := (session.revision, view, places)):
            self._shown = now
            self._refresh()
        elif not layers.is_in_use and layers.selected_fiber() not in ("", session.chosen):
            session.show(name=layers.selected_fiber())
        long = session.jobs.of(*_LONG)
        job = next(iter(long or session.jobs.of(*LANES)), None)
        self.bar.setValue(round(100 * job.share) if job else 0)
        self.bar.setFormat(f"{job.label}…" if job else "Unsaved" if session.is_unsaved else "")
        self.controls["Cancel"].setEnabled(bool(long))

    def _await_preview(self) -> None:
        """Drawing takes as long as a preview, and would halve its speed. So draw once, after it."""
        for job in self.session.jobs.of("preview"):
            if job is not self._awaited and work.is_warm.is_set():
                job.has_news.wait(_PREVIEW_S)
            self._awaited = job

    def _refresh(self) -> None:
        session, fiber = self.session, self.session.fiber
        self.layers.refresh()
        frame, outcome = self.layers.frame, session.outcome(fiber)
        shown, track = session.shown(fiber, frame), outcome.track if outcome else None
        fault = session.picture.faults.get(self.layers.indices, "") if session.picture else ""
        html = text.paragraphs([fault, *session.messages])
        if session.comparison:
            html += text.paragraphs(session.comparison[1]) + text.table(session.comparison[0])
        if shown:
            html += text.answer(shown) + text.paragraphs(sentences(track) if track else [])
        elif not fiber:
            html += text.paragraphs([_TRACING if self._images() else _START])
        elif fiber.lines and session.handles(fiber, frame) is None:
            traced = session.frame_of(next(iter(fiber.lines)))
            html += text.paragraphs([f"No line here. {fiber.name} is traced in frame {traced}."])
        if html != self._html:
            self.answer.setHtml(html)
            self._html = html
        caption = text.caption(shown, session.chosen, frame)
        overlay = self.viewer.canvas.overlays.text
        overlay.update({"text": caption, "visible": bool(caption), "position": "top_left"})
        overlay.update({"color": "white", "font_size": 8, "box": True, "box_color": "#000000B0"})
        self.plot.show_track(track, frame)
        for widget in self.controls.values():
            widget.blockSignals(True)
        self._fill_controls()
        self.table.fill()
        for widget in self.controls.values():
            widget.blockSignals(False)

    def _fill_controls(self) -> None:
        session, cells, picture = self.session, self.session.cells, self.session.picture
        images, stated = self._images(), dict[str, Any]()
        if picture:
            pixel_um = picture.stack.pixel_um
            stated = {"pixel_size": pixel_um and pixel_um[0], "frame_interval": picture.interval_s}
        elif layer := self._unchosen_layer():
            stated = foreign(layer).cells
        for key in _NUMBERS:
            value = _as_number(cells.get(key) or stated.get(key))
            if "channel" in key:
                self.controls[key].setMaximum(picture.channels if picture else 0)
            if abs(self.controls[key].value() - value) > 1e-5:  # else it would undo typing
                self.controls[key].setValue(value)
        self.controls["measure"].setChecked(cells.get("measure") == "image")
        self.controls["confirm"].setChecked(bool(session.fiber and session.fiber.says("confirm")))
        models = list(dict.fromkeys(["auto", "pulled", model := cells.get("models", "auto")]))
        _fill_list(self.models, models, models.index(model))
        listed = picture or self._unchosen_layer()
        chosen = images.index(listed) if listed else len(images) - 1
        _fill_list(self.images, [own.name for own in images], chosen)
        is_movie = bool(picture and picture.axes)
        enabled = dict.fromkeys(("Flip", "Delete", "Fit", "confirm"), bool(session.fiber))
        enabled |= dict.fromkeys(("Compare groups", "Open report", "Save"), bool(session.fibers))
        enabled |= dict.fromkeys(("◀ Doubt", "Doubt ▶"), is_movie and bool(self._in_doubt()))
        enabled |= {"Trace": bool(images), "Follow": is_movie and bool(session.fiber)}
        for name, is_enabled in enabled.items():
            self.controls[name].setEnabled(is_enabled)

    def _images(self) -> list[Any]:
        """The session's pictures, and then the layers of other plugins."""
        layers = [own for own in self.viewer.layers if isinstance(own, Image)]
        return [*self.session.pictures.values(), *(n for n in layers if "kfjax" not in n.metadata)]

    def _unchosen_layer(self) -> Image | None:
        """Another plugin's, which the list shows while the session has nothing of its own."""
        if self.session.picture or self.session.fiber:
            return None
        layers = [own for own in self._images() if isinstance(own, Image) and own.visible]
        # The top one, or if that is a channel which is blended with others, the first of those.
        opaque = [own for own in layers if own.blending != "additive"]
        return opaque[-1] if opaque else next(iter(layers), None)

    def _with_image(self, then: Callable[[], None]) -> None:
        if layer := self._unchosen_layer():
            self.layers.choose(layer, then)
        else:
            then()

    def open(self, paths: Sequence[str | Path]) -> None:
        """Traces that come alone lie on the image that is on screen."""
        read = partial(self.session.open, paths)
        if any(Path(own).is_dir() or Found(Path(own), False).is_image for own in paths):
            read()
        elif paths:
            self._with_image(read)

    def _choose_image(self, index: int, then: Callable[[], None] = lambda: None) -> None:
        if isinstance(image := self._images()[index], Image):
            self.layers.choose(image, then)
            return
        if image is not self.session.picture:
            self.session.show(image)
        then()

    def _trace(self) -> None:
        self._choose_image(self.images.currentIndex(), lambda: self.layers.set_mode("add_polyline"))

    def _in_doubt(self) -> list[int]:
        frames = self.session.frames(self.session.fiber)
        return sorted(self.session.frame_of(own.plane) for own in frames if own.is_in_doubt)

    def _step(self, direction: int) -> None:
        frames = self._in_doubt()[::direction]
        ahead = [frame for frame in frames if (frame - self.layers.frame) * direction > 0]
        self.layers.go_to(next(iter(ahead or frames), 0))

    def _open(self) -> None:
        self.open(widgets.QFileDialog.getOpenFileNames(self, "Open")[0])

    def _save(self, with_results: bool = True) -> None:
        home = str(self.session.home or "")
        title = "Save here again, or in an empty folder" if home else "Save in an empty folder"
        if folder := widgets.QFileDialog.getExistingDirectory(self, title, home):
            self.session.save(Path(folder), with_results)

    def dragEnterEvent(self, event: Any) -> None:
        event.setAccepted(any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: Any) -> None:
        self.open([url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()])

    def take_all_drops(self) -> None:
        """Those on the canvas too, where napari's own reader would lose the scale and channels."""
        for widget in self.window().centralWidget().findChildren(widgets.QWidget):
            if widget.acceptDrops():
                widget.installEventFilter(self)

    def showEvent(self, event: Any) -> None:
        self.window().installEventFilter(self)

    def changeEvent(self, event: QEvent) -> None:
        """napari only orphans a panel that is closed. The next one restores its unsaved traces."""
        if event.type() == QEvent.ParentChange and self.parent() is None:
            self._timer.stop()
            self.session.close()
            self.layers.close()
            if self.plot.parent() is not None:
                self.viewer.window.remove_dock_widget(self.plot)
        super().changeEvent(event)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Drop and self.parent() is not None:
            self.dropEvent(event)
            return True
        if event.type() != QEvent.Close or watched is not self.window():
            return False
        self._is_closing = self._may_close()
        event.setAccepted(self._is_closing)
        return not self._is_closing

    def _may_close(self) -> bool:
        if self.session.is_unsaved:
            box, question = widgets.QMessageBox, "Save the traces and the sheet before closing?"
            answer = box.question(self, "kfjax", question, box.Save | box.Discard | box.Cancel)
            if answer == box.Save:
                self._save(with_results=False)
            elif answer == box.Discard:
                self.session.discard_backup()
        return not self.session.is_unsaved


def _abandon(session: Session, *_: Any) -> None:
    session.close()


def _fill_list(box: Any, items: list[str], chosen: int) -> None:
    """One that is open stays as it is, unless its items have changed."""
    if items != [box.itemText(index) for index in range(box.count())]:
        box.clear()
        box.addItems(items)
    box.setCurrentIndex(chosen)


def _browse(page: Path) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(page)))


def _as_number(cell: Any) -> float:
    """A sheet's cell may have its unit after it."""
    try:
        return float(str(cell).split()[0])
    except ValueError:
        return 0.0

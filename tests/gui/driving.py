"""A user of the real viewer, who has a mouse and a keyboard."""

import time

import napari
import numpy as np
from qtpy.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from kfjax.gui.layers import TRACES
from kfjax.gui.plugin import panel_of

SCREEN = (1366, 768)


class User:
    def __init__(self):
        self.viewer = napari.Viewer()
        self.panel = panel_of(self.viewer)
        self.session, self.window = self.panel.session, self.panel.window()
        self.canvas = self.viewer.window._qt_viewer.canvas
        self.window.setGeometry(0, 0, *SCREEN)
        self.longest_stall = self.last_event = 0.0

    def leave(self):
        self.session.is_unsaved = False
        self.viewer.close()
        self.session.close()
        # napari leaves a closed viewer's progress bars listening, and the next viewer would fail.
        napari.utils.progress._all_instances.events.changed.disconnect()

    def wait(self, condition, seconds=150):
        """The seconds until it holds, while the window runs."""
        started = last = time.perf_counter()
        while True:
            QApplication.processEvents()
            time.sleep(0.003)
            now = time.perf_counter()
            self.longest_stall, last = max(self.longest_stall, now - last), now
            if condition():
                return now - started
            assert now - started < seconds, f"Still waiting. The panel says: {self.text}"

    def pause(self, seconds):
        until = time.perf_counter() + seconds
        self.wait(lambda: time.perf_counter() > until)

    def is_busy(self, *lanes):
        return any(job.lane in lanes for job in self.session.jobs.running)

    def settle(self, *lanes):
        """Until the work has ended, and the window shows it."""
        self.panel.tick()
        self.wait(lambda: not self.is_busy("open", "preview", "fit", *lanes))
        self.panel.tick()
        QApplication.processEvents()

    @property
    def text(self):
        return self.panel.answer.toPlainText()

    def press(self, name):
        control = self.panel.controls[name]
        assert control.isEnabled(), name
        self.last_event = time.perf_counter()
        QTest.mouseClick(control, Qt.LeftButton, pos=QPoint(8, control.height() // 2))
        self.panel.tick()

    def type(self, name, text):
        box = self.panel.controls[name]
        box.selectAll()
        QTest.keyClicks(box, text)
        QTest.keyClick(box, Qt.Key_Return)
        self.panel.tick()

    def drop(self, *paths, on=None):
        files = QMimeData()
        files.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        held = (Qt.CopyAction, files, Qt.LeftButton, Qt.NoModifier)
        QApplication.sendEvent(on or self.panel, QDragEnterEvent(QPoint(9, 9), *held))
        QApplication.sendEvent(on or self.panel, QDropEvent(QPointF(9, 9), *held))

    def click(self, pixels):
        """At each column and row of the image."""
        for pixel in pixels:
            self._mouse(QEvent.MouseMove, pixel, Qt.NoButton, Qt.NoButton)
            self._mouse(QEvent.MouseButtonPress, pixel, Qt.LeftButton, Qt.LeftButton)
            self._mouse(QEvent.MouseButtonRelease, pixel, Qt.LeftButton, Qt.NoButton)

    def end_line(self, pixel):
        self._mouse(QEvent.MouseButtonDblClick, pixel, Qt.LeftButton, Qt.LeftButton)
        self._mouse(QEvent.MouseButtonRelease, pixel, Qt.LeftButton, Qt.NoButton)

    def trace(self, pixels):
        self.press("Trace")
        self.settle()
        self.click(pixels)
        self.end_line(pixels[-1])

    def drag(self, start, end):
        self._mouse(QEvent.MouseMove, start, Qt.NoButton, Qt.NoButton)
        self._mouse(QEvent.MouseButtonPress, start, Qt.LeftButton, Qt.LeftButton)
        for pixel in np.linspace(start, end, 3):
            self._mouse(QEvent.MouseMove, pixel, Qt.NoButton, Qt.LeftButton)
        self._mouse(QEvent.MouseButtonRelease, end, Qt.LeftButton, Qt.NoButton)

    def _mouse(self, kind, pixel, button, held):
        if kind == QEvent.MouseMove:  # vispy drops a move that comes too soon after another
            self.pause(0.03)
        y, x = self.viewer.layers[TRACES].data_to_world(np.array(pixel)[::-1])
        camera, widget = self.viewer.scene.camera, self.canvas.native
        offset = (np.array([x, y]) - camera.center[:0:-1]) * camera.zoom
        place = QPointF(*(offset + np.array([widget.width(), widget.height()]) / 2))
        self.last_event = time.perf_counter()
        QApplication.sendEvent(widget, QMouseEvent(kind, place, place, button, held, Qt.NoModifier))
        if kind == QEvent.MouseMove:
            self.pause(0.03)

    def photograph(self, path):
        self.settle()
        self.pause(0.5)
        QApplication.primaryScreen().grabWindow(self.window.winId()).save(str(path))

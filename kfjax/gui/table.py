"""The sheet's labels and each fiber's verdict, as a table to type in."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from kfjax.gui import text
from kfjax.gui.fibers import LABELS, Fiber
from kfjax.gui.session import Session

_COLUMNS = ("name", *LABELS, "verdict")
_WIDTHS = (68, 52, 68, 112)  # pixels; the name has the rest


class StudyTable(QTableWidget):
    def __init__(self, session: Session) -> None:
        super().__init__(0, len(_COLUMNS))
        self.session = session
        self.setHorizontalHeaderLabels(_COLUMNS)
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.Stretch)
        for column, width in enumerate(_WIDTHS, start=1):
            self.setColumnWidth(column, width)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(20)
        self.setTextElideMode(Qt.ElideLeft)
        self.setWordWrap(False)
        self.itemChanged.connect(self._typed)
        self.cellClicked.connect(lambda row, _: session.show(name=[*session.fibers][row]))

    def fill(self) -> None:
        self.setRowCount(len(self.session.fibers))
        for row, fiber in enumerate(self.session.fibers.values()):
            cells = fiber.cells | {"verdict": self._verdict(fiber)}
            for column, key in enumerate(_COLUMNS):
                if (item := self.item(row, column)) is None:
                    self.setItem(row, column, item := QTableWidgetItem())
                    if key not in LABELS:
                        item.setFlags(item.flags() & ~Qt.ItemIsEditable)
                cell, font = cells.get(key, ""), item.font()
                font.setBold(fiber is self.session.fiber)
                if (item.text(), item.font().bold()) != (cell, font.bold()):
                    item.setText(cell)
                    item.setToolTip(text.paragraphs([cell]))
                    item.setFont(font)

    def _verdict(self, fiber: Fiber) -> str:
        if fiber.cells.get("exclude", "no").casefold() not in ("no", "false", "0"):
            return "excluded"
        frames = self.session.frames(fiber)
        return ", ".join(dict.fromkeys(own.verdict for own in frames if own.verdict))

    def _typed(self, item: QTableWidgetItem) -> None:
        name = [*self.session.fibers][item.row()]
        self.session.set(_COLUMNS[item.column()], item.text().strip(), name)

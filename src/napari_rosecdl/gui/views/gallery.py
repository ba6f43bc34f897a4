"""The events as a grid of pictures, under a title for each pattern. Only the cells in view cost anything."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, QPoint, QRect, Qt
from qtpy.QtGui import QColor, QKeyEvent, QPainter, QPalette, QPen, QResizeEvent
from qtpy.QtWidgets import QAbstractItemView, QSizePolicy, QStyledItemDelegate, QStyleOptionViewItem, QTableView

from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.colours import GREEN, VERMILION
from napari_rosecdl.gui.state.gallery_layout import GalleryLayout
from napari_rosecdl.gui.state.session import Group, Session
from napari_rosecdl.gui.views.thumbnails import Thumbnails
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.events import ACCEPTED, REJECTED, UNREVIEWED

_PICTURE, _CELL, _TITLE, _BADGE = 50, 56, 22, 15
_SCROLL_BAR = 14
# A tick and a cross as strokes within a badge, so that colour is not the only sign, and no font is needed.
_BADGES = {
    ACCEPTED: (GREEN, [(3, 8, 6, 11), (6, 11, 12, 4)]),
    REJECTED: (VERMILION, [(4, 4, 11, 11), (4, 11, 11, 4)]),
}


class _Cells(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.grid = GalleryLayout([], 1)

    def rowCount(self, parent: Any = None) -> int:
        return self.grid.n_rows

    def columnCount(self, parent: Any = None) -> int:
        return self.grid.n_columns

    def data(self, index: QModelIndex, role: int = 0) -> None:
        """The delegate draws from the session itself."""


class _Delegate(QStyledItemDelegate):
    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: QModelIndex) -> None:
        painter.save()
        self.parent().paint_cell(painter, option.rect, index)
        painter.restore()


class Gallery(QTableView):
    def __init__(self) -> None:
        super().__init__()
        self._session: Session | None = None
        self._folded: set[int] = set()
        self._cells = _Cells(self)
        self.thumbnails = Thumbnails(_PICTURE, self.viewport().update, self)
        self.setModel(self._cells)
        self.setItemDelegate(_Delegate(self))
        for header in (self.horizontalHeader(), self.verticalHeader()):
            header.hide()
            header.setMinimumSectionSize(_TITLE)
            header.setDefaultSectionSize(_CELL)
        self.setShowGrid(False)
        self.setAutoScroll(False)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumHeight(_TITLE + _CELL + 4)
        self.pressed.connect(self._on_press)

    def refresh(self, session: Session | None, what: str) -> None:
        self._session = session
        self.thumbnails.use(None if session is None else session.review.run)
        if what in ("session", "result"):
            self._folded.clear()
            self.scrollToTop()
        event = None if session is None else session.current_event
        if what == "visit" and event is not None:
            self._folded.discard(event["pattern"])
        self._lay_out()
        if what == "visit" and session is not None and event is not None:
            self.scrollTo(self.index_of(session.current_row))

    def index_of(self, item: int) -> QModelIndex:
        return self._cells.index(*self._cells.grid.cell_of(item))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        if self._n_columns() != self._cells.grid.n_columns:
            self._lay_out()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """The arrows move among the events. Other keys go on to napari, which knows those that judge."""
        width = self._cells.grid.n_columns
        steps = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1, Qt.Key.Key_Up: -width, Qt.Key.Key_Down: width}
        if self._session is not None and event.key() in steps:
            self._session.step(steps[Qt.Key(event.key())])
        else:
            event.ignore()

    def paint_cell(self, painter: QPainter, cell: QRect, index: QModelIndex) -> None:
        session, grid = self._session, self._cells.grid
        if session is None:
            return
        if index.row() in grid.title_rows:
            self._paint_title(painter, cell, grid.group_at(index.row()))
        elif (item := grid.item_at(index.row(), index.column())) is not None:
            self._paint_event(painter, cell, session, item)

    def _paint_title(self, painter: QPainter, cell: QRect, group: Group) -> None:
        painter.fillRect(cell.left() + 3, cell.center().y() - 4, 10, 10, QColor(pattern_colour(group.pattern)))
        painter.setPen(self.palette().color(QPalette.ColorRole.Text))
        tail = f"  ({wording.tally(group)}{', folded' if group.pattern in self._folded else ''})"
        room = cell.adjusted(18, 0, 0, 0)
        metrics = painter.fontMetrics()
        title = metrics.elidedText(
            group.title, Qt.TextElideMode.ElideRight, room.width() - metrics.horizontalAdvance(tail)
        )
        painter.drawText(room, Qt.AlignmentFlag.AlignVCenter, title + tail)

    def _paint_event(self, painter: QPainter, cell: QRect, session: Session, item: int) -> None:
        frame, verdict = cell.adjusted(3, 3, -3, -3), session.verdict_at(item)
        if session.events.index[item] == session.current:
            painter.fillRect(cell, QColor(pattern_colour(session.events["pattern"].iat[item])))
        painter.fillRect(frame, Qt.GlobalColor.black)
        if picture := self.thumbnails.get(session.place_at(item)):
            painter.setOpacity(0.4 if verdict == REJECTED else 1)
            painter.drawPixmap(frame.topLeft(), picture)
            painter.setOpacity(1)
        if verdict != UNREVIEWED:
            colour, strokes = _BADGES[verdict]
            painter.translate(frame.bottomRight() - QPoint(_BADGE - 1, _BADGE - 1))
            painter.fillRect(0, 0, _BADGE, _BADGE, QColor(colour))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor("white"), 2))
            for stroke in strokes:
                painter.drawLine(*stroke)

    def _n_columns(self) -> int:
        return max((self.width() - _SCROLL_BAR) // _CELL, 1)

    def _lay_out(self) -> None:
        grid = GalleryLayout([] if self._session is None else self._session.groups, self._n_columns(), self._folded)
        earlier, self._cells.grid = self._cells.grid, grid
        # Most verdicts move no cell, and Qt would measure every row again.
        if (grid.title_rows, grid.n_rows, grid.n_columns) == (earlier.title_rows, earlier.n_rows, earlier.n_columns):
            self.viewport().update()
            return
        scrolled = self.verticalScrollBar().value()
        self._cells.beginResetModel()
        self._cells.endResetModel()
        self.clearSpans()
        for row in grid.title_rows:
            self.setRowHeight(row, _TITLE)
            if grid.n_columns > 1:
                self.setSpan(row, 0, 1, grid.n_columns)
        self.updateGeometries()
        self.verticalScrollBar().setValue(scrolled)

    def _on_press(self, index: QModelIndex) -> None:
        grid = self._cells.grid
        if index.row() in grid.title_rows:
            self._folded ^= {grid.group_at(index.row()).pattern}
            self._lay_out()
        elif self._session is not None and (item := grid.item_at(index.row(), index.column())) is not None:
            self._session.visit(int(self._session.events.index[item]))

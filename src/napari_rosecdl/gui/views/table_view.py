"""A table of any length that sorts by a click on a column's title."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from psygnal import Signal
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTableView

from napari_rosecdl.gui.views.controls import tooltip

if TYPE_CHECKING:
    import pandas as pd

Columns = Mapping[str, tuple[str, str]]
"""By the name of each column: its title, and the format of its values."""
_LINE_HEIGHT, _MOST_ROWS, _PADDING = 16, 6, 18


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.table: Any = ()
        self.columns: list[tuple[str, str, str]] = []

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.table)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        is_title = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.columns[section][1] if is_title else None

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole):
            return None
        name, _, spelling = self.columns[index.column()]
        cell = self.table[name].iloc[[index.row()]]
        text = "" if cell.isna().all() else format(cell.iloc[0], spelling)
        return text if role == Qt.ItemDataRole.DisplayRole else tooltip(text)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self.columns):
            self.beginResetModel()
            is_rising = order == Qt.SortOrder.AscendingOrder
            self.table = self.table.sort_values(self.columns[column][0], ascending=is_rising, kind="stable")
            self.endResetModel()


class TableView(QTableView):
    chosen = Signal(object)
    """With the row that was clicked."""

    def __init__(self, wide: str, lines: int = 1) -> None:
        """The column `wide` takes the spare width. A row has room for so many `lines`."""
        super().__init__()
        self._model, self._wide = _Model(self), wide
        self.setModel(self._model)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWordWrap(lines > 1)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(lines * _LINE_HEIGHT + 6)
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.DescendingOrder)
        self.horizontalHeader().setStyleSheet("QHeaderView::section { padding: 2px 0; }")
        self.setSortingEnabled(True)
        self.clicked.connect(lambda index: self.chosen.emit(self.rows.iloc[index.row()]))

    @property
    def rows(self) -> pd.DataFrame:
        """In the order that is shown."""
        return self._model.table

    @property
    def selected(self) -> Any:
        """The index of the chosen row, or None."""
        return next((self.rows.index[index.row()] for index in self.selectionModel().selectedRows()), None)

    def show_table(self, table: pd.DataFrame, columns: Columns) -> None:
        """Those of the `columns` that it has. The order and the chosen row stay."""
        model, header, selected = self._model, self.horizontalHeader(), self.selected
        model.beginResetModel()
        model.table, model.columns = table, [(name, *look) for name, look in columns.items() if name in table]
        model.endResetModel()
        model.sort(header.sortIndicatorSection(), header.sortIndicatorOrder())
        # Qt's own fit to the contents pads each title so much that the wide column would have no room.
        for n, (name, title, _) in enumerate(model.columns):
            texts = [title, *(model.data(model.index(row, n)) for row in range(min(len(table), _MOST_ROWS)))]
            header.resizeSection(n, max(map(self.fontMetrics().horizontalAdvance, texts)) + _PADDING)
            mode = QHeaderView.ResizeMode
            header.setSectionResizeMode(n, mode.Stretch if name == self._wide else mode.Fixed)
        if selected in self.rows.index:
            self.selectRow(self.rows.index.get_loc(selected))
        rows_height = min(len(table), _MOST_ROWS) * self.verticalHeader().defaultSectionSize()
        self.setFixedHeight(rows_height + header.sizeHint().height() + 4)
        self.setVisible(len(table) > 0)

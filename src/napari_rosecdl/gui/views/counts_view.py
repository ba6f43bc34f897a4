"""How many events there are of each pattern, how dense they lie, and how many each plane has."""

from __future__ import annotations

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTableWidget, QTableWidgetItem, QWidget

from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.views.controls import column, label
from napari_rosecdl.gui.views.small_plots import BarChart
from napari_rosecdl.review.colours import pattern_colour

_COLUMNS = {"events": "Events", "accepted": "Accepted", "density": "Density"}
_ROW_HEIGHT, _MAX_ROWS = 22, 6


class CountsView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.table = QTableWidget(0, 1 + len(_COLUMNS))
        self.table.setHorizontalHeaderLabels(["Pattern", *_COLUMNS.values()])
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.table.setWordWrap(False)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        header = self.table.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.note = label()
        self._frames = BarChart(90)
        column(self, self.table, self.note, self._frames)

    def refresh(self, session: Session) -> None:
        counts = session.review.counts()
        self.table.setRowCount(len(counts))
        self.table.setFixedHeight((min(len(counts), _MAX_ROWS) + 1) * _ROW_HEIGHT + 6)
        for index, (pattern, values) in enumerate(counts.iterrows()):
            title = QTableWidgetItem(session.title_of(pattern))
            title.setData(Qt.ItemDataRole.DecorationRole, QColor(pattern_colour(pattern)))
            self.table.setItem(index, 0, title)
            for place, name in enumerate(_COLUMNS, start=1):
                cell = QTableWidgetItem(format(values[name], ".3g" if name == "density" else ","))
                cell.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.table.setItem(index, place, cell)
        notes = ["Rejected events are not counted."]
        if len(counts):
            notes.append(f"Density is {counts['density_unit'].iloc[0]}.")
        is_stack = "per_frame" in counts
        if is_stack:
            heights = session.review.counts_per_frame()["events"].to_numpy()
            self._frames.show_counts(heights)
            notes.append(f"Events per plane, {heights.mean():.3g} on average:")
        self._frames.setVisible(is_stack)
        self.note.setText("\n".join(notes))

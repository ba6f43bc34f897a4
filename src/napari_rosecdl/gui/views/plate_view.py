"""A plate as a heat map of the share of rare objects in each well."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from napari.utils.colormaps import ensure_colormap
from psygnal import Signal
from qtpy.QtCore import QRectF, QSize, Qt
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_rosecdl.detection.regions.rates import with_shares
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.colours import GREY

if TYPE_CHECKING:
    import pandas as pd

_PLATES = ((2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (16, 24))
_WIDTH, _LARGEST_WELL = 290, 34


class PlateView(QWidget):
    chosen = Signal(str)
    """With the well that was clicked."""

    def __init__(self) -> None:
        super().__init__()
        self.setMouseTracking(True)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._wells: dict[tuple[int, int], tuple[str, QColor, str]] = {}
        self._shape, self._side = _PLATES[0], _LARGEST_WELL
        self.highest = 0.0
        """The share that is shown brightest."""

    def show_rates(self, rates: pd.DataFrame) -> None:
        """The fields of one `well` count together."""
        wells = with_shares(rates.groupby("well")[["objects", "rare_objects"]].sum())
        self.highest = float(wells["share"].fillna(0).max())
        colours = ensure_colormap("viridis").map(wells["share"].fillna(0).to_numpy() / (self.highest or 1))
        self._wells = {
            (ord(well[0]) - ord("A"), int(well[1:]) - 1): (
                well,
                QColor.fromRgbF(*colour) if row["objects"] else QColor(GREY),
                f"{well}: {wording.share(row)}",
            )
            for (well, row), colour in zip(wells.iterrows(), colours.tolist(), strict=True)
        }
        self._shape = next(plate for plate in _PLATES if (np.max([*self._wells], axis=0) < plate).all())
        self._side = min(_WIDTH // (self._shape[1] + 1), _LARGEST_WELL)
        self.updateGeometry()
        self.update()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, self._side * (self._shape[0] + 1))

    def place_of(self, row: int, column: int) -> QRectF:
        return QRectF((column + 1) * self._side, (row + 1) * self._side, self._side, self._side)

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, font, (rows, columns) = QPainter(self), self.font(), self._shape
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        font.setPixelSize(min(11, self._side - 3))
        painter.setFont(font)
        titles = [(row, -1, chr(ord("A") + row)) for row in range(rows)]
        for row, column, title in titles + [(-1, column, str(column + 1)) for column in range(columns)]:
            painter.drawText(self.place_of(row, column), Qt.AlignmentFlag.AlignCenter, title)
        painter.setPen(QColor(GREY))
        for place in np.ndindex(self._shape):
            painter.setBrush(self._wells[place][1] if place in self._wells else Qt.BrushStyle.NoBrush)
            painter.drawEllipse(self.place_of(*place).adjusted(1, 1, -1, -1))

    def _under(self, event: QMouseEvent) -> tuple[str, QColor, str] | None:
        return self._wells.get((event.pos().y() // self._side - 1, event.pos().x() // self._side - 1))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.setToolTip(well[2] if (well := self._under(event)) else "")

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if well := self._under(event):
            self.chosen.emit(well[0])

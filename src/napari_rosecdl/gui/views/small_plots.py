"""Plots to look at and not to zoom, on the theme's own ground.

They are painted here, since loading pyqtgraph and making three of its plots would hold up the opening of the panel.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_rosecdl.gui.state.colours import GREY, ORANGE, SKY

_BAR_SHARE = 0.85
_GAP = 4
_GRAB_PIXELS = 6


class _Plot(QWidget):
    def __init__(self, height: int) -> None:
        super().__init__()
        self.setFixedHeight(height)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setStyleSheet("font-size: 8pt;")

    def paintEvent(self, event: QPaintEvent) -> None:
        painter = QPainter(self)
        painter.setPen(QColor(GREY))
        try:
            self._paint(painter)
        finally:
            painter.end()

    def _paint(self, painter: QPainter) -> None:
        raise NotImplementedError


class Histogram(_Plot):
    """Bars on either side of a line that can be dragged. Places and heights run from 0 to 1."""

    dragged = Signal(float)

    def __init__(self, height: int, margin: int) -> None:
        super().__init__(height)
        self.setContentsMargins(margin, 0, margin, 0)
        self.setMouseTracking(True)
        self._heights, self._place, self._is_held = np.zeros(0), 0.0, False

    def show_bars(self, heights: NDArray[np.float64], place: float) -> None:
        self._heights, self._place = heights, place
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._is_held = event.button() == Qt.MouseButton.LeftButton and self._is_on_line(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._is_held = False

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._is_held:
            area = self.contentsRect()
            self.dragged.emit(float(np.clip((event.pos().x() - area.left()) / area.width(), 0, 1)))
        else:
            self.setCursor(Qt.CursorShape.SizeHorCursor if self._is_on_line(event) else Qt.CursorShape.ArrowCursor)

    @property
    def line_x(self) -> float:
        return self.contentsRect().left() + self._place * self.contentsRect().width()

    def _is_on_line(self, event: QMouseEvent) -> bool:
        return abs(event.pos().x() - self.line_x) <= _GRAB_PIXELS

    def _paint(self, painter: QPainter) -> None:
        for bar in _bars(QRectF(self.contentsRect()), self._heights):
            painter.fillRect(bar, QColor(GREY if bar.center().x() < self.line_x else ORANGE))
        painter.setPen(QPen(QColor(SKY), 2))
        painter.drawLine(QLineF(self.line_x, 0, self.line_x, self.height()))


class Curve(_Plot):
    """Values one after another, from the least to the greatest, under a title."""

    def __init__(self, title: str, width: int, height: int) -> None:
        super().__init__(height)
        self.setFixedWidth(width)
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self._title, self.values = title, np.zeros(0)

    def show_values(self, values: Sequence[float]) -> None:
        self.values = np.array(values)[np.isfinite(values)]
        self.update()

    def _paint(self, painter: QPainter) -> None:
        area = QRectF(self.rect()).adjusted(_GAP, _GAP, -_GAP, -_GAP)
        painter.drawText(area, Qt.AlignmentFlag.AlignHCenter, self._title)
        if len(self.values) > 1:
            area.adjust(0, self.fontMetrics().height() + _GAP, 0, 0)
            xs = np.linspace(area.left(), area.right(), len(self.values))
            ys = area.bottom() - area.height() * (self.values - self.values.min()) / (np.ptp(self.values) or 1)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(SKY), 2))
            painter.drawPolyline(QPolygonF([QPointF(x, y) for x, y in zip(xs.tolist(), ys.tolist(), strict=True)]))


class BarChart(_Plot):
    """A count for each index, with both axes."""

    def __init__(self, height: int) -> None:
        super().__init__(height)
        self.counts = np.zeros(1, dtype=np.int64)

    def show_counts(self, counts: NDArray[np.int64]) -> None:
        self.counts = counts
        self.update()

    def _paint(self, painter: QPainter) -> None:
        metrics, most, n_bars = self.fontMetrics(), max(int(self.counts.max()), 1), len(self.counts)
        line, left = metrics.height(), metrics.horizontalAdvance(str(most)) + 2 * _GAP
        index_width = metrics.horizontalAdvance(str(n_bars)) + _GAP
        area = QRectF(self.rect()).adjusted(left, line / 2, -index_width / 2, -line - _GAP)
        # Where the bars outnumber the pixels, each pixel shows its tallest.
        firsts = np.linspace(0, n_bars, min(n_bars, max(int(area.width()), 1)), endpoint=False).astype(int)
        for bar in _bars(area, np.maximum.reduceat(self.counts, firsts) / most):
            painter.fillRect(bar, QColor(ORANGE))
        painter.drawPolyline(QPolygonF([area.topLeft(), area.bottomLeft(), area.bottomRight()]))
        for value in _ticks(most, 3):
            box = QRectF(0, area.bottom() - area.height() * value / most - line / 2, left - _GAP, line)
            painter.drawText(box, Qt.AlignmentFlag.AlignRight, str(value))
        for index in _ticks(n_bars - 1, 6):
            x = area.left() + area.width() * (index + 0.5) / n_bars
            box = QRectF(x - index_width / 2, area.bottom() + _GAP, index_width, line)
            painter.drawText(box, Qt.AlignmentFlag.AlignHCenter, str(index))


def _bars(area: QRectF, heights: NDArray[np.float64]) -> list[QRectF]:
    """Side by side across the area. A height of 1 fills it."""
    pitch = area.width() / max(len(heights), 1)
    width = max(_BAR_SHARE * pitch, 1)
    return [
        QRectF(area.left() + (index + 0.5) * pitch - width / 2, area.bottom() - height, width, height)
        for index, height in enumerate((area.height() * heights).tolist())
        if height
    ]


def _ticks(last: int, most_steps: int) -> range:
    """Round numbers from 0 to at most `last`."""
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    return range(0, last + 1, next(step for step in steps if last // step <= most_steps))

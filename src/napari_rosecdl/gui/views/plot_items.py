"""The two pieces of the signal plot that pyqtgraph lacks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyqtgraph as pg
from qtpy.QtCore import QRectF
from qtpy.QtGui import QColor, QPainter

from napari_rosecdl.gui.state.colours import GREY
from napari_rosecdl.gui.state.traces import time_labels
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.events import ACCEPTED, REJECTED, UNREVIEWED

_OPACITIES = {UNREVIEWED: 70, ACCEPTED: 120, REJECTED: 35}
_MIN_BAND_PIXELS = 3


class TimeAxis(pg.AxisItem):
    """The plot counts samples, and this axis reads them as time."""

    def __init__(self) -> None:
        super().__init__("bottom")
        self.enableAutoSIPrefix(False)
        self.dataset: Dataset | None = None

    def tickValues(self, low: float, high: float, size: float) -> Any:
        step = 1.0 if self.dataset is None else abs(self.dataset.scale[self.dataset.axes.index("X")]) or 1.0
        levels = super().tickValues(low * step, high * step, size)
        return [(spacing / step, [tick / step for tick in ticks]) for spacing, ticks in levels]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [""] * len(values) if self.dataset is None else time_labels(self.dataset, values, spacing)


class EventBands(pg.GraphicsObject):
    """All the events as one item, which paints only those in view, and one band per screen pixel at most."""

    def __init__(self) -> None:
        super().__init__()
        self.setZValue(-1)
        self.show_events(None, None)

    def show_events(self, events: pd.DataFrame | None, current: int | None) -> None:
        self.spans = np.empty((0, 2)) if events is None else events[["x_start", "x_stop"]].to_numpy() - 0.5
        self._kinds = np.empty((0, 2)) if events is None else events[["pattern", "verdict"]].to_numpy()
        self._current = np.empty(0, int) if events is None else np.flatnonzero(events.index == current)
        self.update()

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def viewTransformChanged(self) -> None:
        self.prepareGeometryChange()
        super().viewTransformChanged()

    def paint(self, painter: QPainter, *_args: object) -> None:
        view, pixel = self.boundingRect(), self.pixelWidth() or 1.0
        seen = np.flatnonzero((self.spans[:, 1] >= view.left()) & (self.spans[:, 0] <= view.right()))
        _, first = np.unique(self.spans[seen, 0] // (_MIN_BAND_PIXELS * pixel), return_index=True)
        for index in np.union1d(seen[first], self._current):
            (start, stop), (pattern, verdict) = self.spans[index], self._kinds[index]
            band = QRectF(start, view.top(), max(stop - start, _MIN_BAND_PIXELS * pixel), view.height())
            colour = QColor(GREY if verdict == REJECTED else pattern_colour(pattern))
            colour.setAlpha(_OPACITIES[verdict])
            painter.fillRect(band, colour)
            if index in self._current:
                painter.setPen(pg.mkPen("w"))
                painter.drawRect(band)

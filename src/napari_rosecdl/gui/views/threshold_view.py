"""The threshold: a slider under the histogram of the events' scores."""

from __future__ import annotations

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QDoubleSpinBox, QSlider, QWidget

from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.colours import GREY, ORANGE, SKY
from napari_rosecdl.gui.state.score_scale import ScoreScale
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.views.controls import button, column, label, row, small_plot, tooltip

_STEPS = 1000
_HANDLE_RADIUS = 8
_HELP = "Events that score at least this are shown, and so are all that you judged. A score counts standard deviations."


class ThresholdView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._session: Session | None = None
        self._scale = ScoreScale(0, 1)
        self._bars = np.zeros(0), np.zeros(0)
        self.count = label(wrap=False, bold=True)
        self.number = QDoubleSpinBox(decimals=1, maximum=1e9, prefix="score ≥ ", keyboardTracking=False)
        self.number.setFixedWidth(150)
        self.number.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.number.valueChanged.connect(self._set)
        # While the box has the focus, it takes the keys that judge events.
        self.number.editingFinished.connect(self.setFocus)
        self.number.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.auto = button("Auto", "Go back to the threshold that the run chose.", self._set_auto)
        self.slider = QSlider(Qt.Orientation.Horizontal, maximum=_STEPS, pageStep=_STEPS // 20)
        self.slider.valueChanged.connect(lambda step: self._set(self._scale.score(step / _STEPS)))
        plot = small_plot(46)
        plot.setRange(xRange=(0, 1), yRange=(0, 1), padding=0)
        plot.getPlotItem().layout.setContentsMargins(_HANDLE_RADIUS, 0, _HANDLE_RADIUS, 0)
        self._below, self._above = (
            pg.BarGraphItem(x=[], height=[], width=0, brush=colour, pen=pg.mkPen(None)) for colour in (GREY, ORANGE)
        )
        self._line = pg.InfiniteLine(pen=pg.mkPen(SKY, width=2), movable=True, bounds=(0, 1))
        self._line.sigDragged.connect(lambda line: self._set(self._scale.score(line.value())))
        for item in (self._below, self._above, self._line):
            plot.addItem(item)
        for widget in (self.number, self.slider, plot):
            widget.setToolTip(tooltip(_HELP))
        column(self, row(self.count, self.number, self.auto, stretch=0), plot, self.slider).setSpacing(0)

    def refresh(self, session: Session, is_new: bool) -> None:
        self._session, review = session, session.review
        if is_new:
            self._scale = ScoreScale.spanning(review.scores, review.run.suggested_threshold)
            self._bars = self._scale.histogram(review.scores)
        place = float(self._scale.place(review.threshold))
        with QSignalBlocker(self.number), QSignalBlocker(self.slider):
            self.number.setValue(review.threshold)
            self.slider.setValue(round(place * _STEPS))
        self._line.setValue(place)
        places, heights = self._bars
        for bars, side in ((self._below, places < place), (self._above, places >= place)):
            bars.setOpts(x=places, height=heights * side, width=0.85 / len(places))
        self.count.setText(wording.count(len(session.events), "event"))
        self.auto.setEnabled(review.threshold != review.run.suggested_threshold)

    def _set(self, threshold: float) -> None:
        if self._session is not None:
            self._session.review.threshold = threshold

    def _set_auto(self) -> None:
        if self._session is not None:
            self._set(self._session.review.run.suggested_threshold)

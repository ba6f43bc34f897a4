"""The threshold: a slider under the histogram of the events' scores."""

from __future__ import annotations

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QDoubleSpinBox, QSlider, QWidget

from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.score_scale import ScoreScale
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.views.controls import button, column, label, row, tooltip
from napari_rosecdl.gui.views.small_plots import Histogram

_STEPS = 1000
_HANDLE_RADIUS = 8
_HELP = "Events that score at least this are shown, and so are all that you judged. A score counts standard deviations."


class ThresholdView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._session: Session | None = None
        self._scale = ScoreScale(0, 1)
        self._heights = np.zeros(0)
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
        self.histogram = Histogram(46, margin=_HANDLE_RADIUS)
        self.histogram.dragged.connect(lambda place: self._set(self._scale.score(place)))
        for widget in (self.number, self.slider, self.histogram):
            widget.setToolTip(tooltip(_HELP))
        column(self, row(self.count, self.number, self.auto, stretch=0), self.histogram, self.slider).setSpacing(0)

    def refresh(self, session: Session, is_new: bool) -> None:
        self._session, review = session, session.review
        if is_new:
            self._scale = ScoreScale.spanning(review.scores, review.run.suggested_threshold)
            self._heights = self._scale.histogram(review.scores)
        place = float(self._scale.place(review.threshold))
        with QSignalBlocker(self.number), QSignalBlocker(self.slider):
            self.number.setValue(review.threshold)
            self.slider.setValue(round(place * _STEPS))
        self.histogram.show_bars(self._heights, place)
        self.count.setText(wording.count(len(session.events), "event"))
        self.auto.setEnabled(review.threshold != review.run.suggested_threshold)

    def _set(self, threshold: float) -> None:
        if self._session is not None:
            self._session.review.threshold = threshold

    def _set_auto(self) -> None:
        if self._session is not None:
            self._set(self._session.review.run.suggested_threshold)

"""How far the run can be trusted, and why not if it cannot."""

from __future__ import annotations

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from napari_rosecdl.gui.state.colours import GREEN, ORANGE
from napari_rosecdl.gui.views.controls import NOTE_STYLE, column, label, tooltip
from napari_rosecdl.review.confidence import MEANING, is_low, spell_confidence
from napari_rosecdl.review.run import Run


class ConfidenceView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.value, self.reason = label(wrap=False), label()
        self.reason.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.reason.setStyleSheet(NOTE_STYLE.format(ORANGE))
        self.value.setToolTip(tooltip(MEANING))
        column(self, self.value, self.reason).setSpacing(0)

    def show_run(self, run: Run) -> None:
        self.setVisible(run.confidence is not None)
        if run.confidence is None:
            return
        low = is_low(run.confidence)
        self.value.setText(f"Confidence {spell_confidence(run.confidence)}")
        self.value.setStyleSheet(NOTE_STYLE.format(ORANGE if low else GREEN) + "font-weight: bold;" * low)
        self.reason.setText(" ".join(run.notes) if low else "")
        self.reason.setVisible(bool(self.reason.text()))

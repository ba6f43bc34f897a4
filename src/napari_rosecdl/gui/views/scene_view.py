"""What the image was searched as, with a button that searches it as the other scene."""

from __future__ import annotations

from psygnal import Signal
from qtpy.QtWidgets import QWidget

from napari_rosecdl.gui.views.controls import button, column, label, row, tooltip
from napari_rosecdl.review.run import Run

_MEANING = "In a sky, stars are ordinary, and hits and trails are sought. In a specimen, what has no look-alikes is."


class SceneView(QWidget):
    overruled = Signal(str)
    """With the scene that the user asks for."""

    def __init__(self) -> None:
        super().__init__()
        self.text, self._other = label(wrap=False), ""
        self.text.setToolTip(tooltip(_MEANING))
        self.change = button("", f"Detect again. {_MEANING}", lambda: self.overruled.emit(self._other))
        column(self, row(self.text, self.change, stretch=0))

    def show_run(self, run: Run) -> None:
        self.setVisible(run.result is not None and not run.is_signal)
        if run.result is not None:
            self._other = "specimen" if run.result.scene == "sky" else "sky"
            self.text.setText(f"Searched as a {run.result.scene}")
            self.change.setText(f"It is a {self._other}")

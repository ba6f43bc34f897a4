"""The current event: data, reconstruction and difference, side by side."""

from __future__ import annotations

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from napari_rosecdl.gui.jobs import Worker
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.crops import closeup
from napari_rosecdl.gui.state.pictures import Picture
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.views.controls import column, label, pixmap, row, tooltip

_SIDE, _LEAST_HEIGHT = 92, 48
_VIEWS = {
    "Data": "The data round the event.",
    "Reconstruction": "What the common patterns make of it.",
    "Difference": "What they cannot explain. In an image, orange is brighter than expected and blue is darker.",
}


class CloseupView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.caption = label(wrap=False)
        self.pictures = [label() for _ in _VIEWS]
        titles = [label(title, wrap=False) for title in _VIEWS]
        for picture, title, help_text in zip(self.pictures, titles, _VIEWS.values(), strict=True):
            # In a low window the rim is cut off, and the event in the middle stays.
            picture.setMinimumHeight(_LEAST_HEIGHT)
            picture.setToolTip(tooltip(help_text))
            for widget in (picture, title):
                widget.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
        column(self, row(*titles), row(*self.pictures), self.caption).setSpacing(0)
        self.worker = Worker(self.caption.setText, self)
        self._shown: object = None

    def refresh(self, session: Session) -> None:
        if (event := session.current_event) is None:
            return
        run, place = session.review.run, session.place_at(session.current_row)
        self.caption.setText(wording.event(event, run))
        self.caption.setToolTip(tooltip(self.caption.text()))
        if self._shown != (wanted := (id(run), run.result is None, place)):
            self._shown = wanted
            self.worker.start(lambda _: closeup(run, place, _SIDE), self._show)

    def _show(self, pictures: list[Picture]) -> None:
        for index, view in enumerate(self.pictures):
            if index < len(pictures):
                view.setPixmap(pixmap(pictures[index]))
            else:
                view.clear()

"""The current event: data, reconstruction and difference, side by side, and its ordinary look-alikes."""

from __future__ import annotations

from itertools import zip_longest

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QWidget

from napari_rosecdl.gui.jobs import Worker
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.crops import closeup, look_alikes
from napari_rosecdl.gui.state.pictures import Picture
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.views.controls import column, label, pixmap, row, tooltip

_SIDE, _LEAST_HEIGHT, _LOOK_ALIKE_SIDE = 92, 28, 44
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
        self.look_alikes = [QLabel() for _ in range(3)]
        self._ordinary = row(label("Closest ordinary places", wrap=False), *self.look_alikes, stretch=0)
        self._ordinary.setToolTip(
            tooltip("What is most like this event, and not rare. It differs in what makes it so.")
        )
        for picture in self.look_alikes:
            picture.setFixedWidth(_LOOK_ALIKE_SIDE)
            picture.setMinimumHeight(_LOOK_ALIKE_SIDE // 2)
        column(self, row(*titles), row(*self.pictures), self.caption, self._ordinary).setSpacing(0)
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
            self.worker.start(
                lambda _: (closeup(run, place, _SIDE), look_alikes(run, place, _LOOK_ALIKE_SIDE)), self._show
            )

    def _show(self, drawn: tuple[list[Picture], list[Picture]]) -> None:
        for views, pictures in zip((self.pictures, self.look_alikes), drawn, strict=True):
            for view, picture in zip_longest(views, pictures):
                if picture is None:
                    view.clear()
                else:
                    view.setPixmap(pixmap(picture))

"""The foot of the panel: progress and Cancel during a task, and its outcome after."""

from __future__ import annotations

import time
from functools import cache

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QProgressBar, QWidget

from napari_rosecdl.detection.progress import Progress
from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.jobs import Report, Worker
from napari_rosecdl.gui.state.colours import ORANGE, SKY
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.views.controls import NOTE_STYLE, button, column, label, row
from napari_rosecdl.gui.views.plot_dock import load_plot

# A progress bar repaints the whole window at each change, which without a graphics card slows the run.
_REDRAW_MS = 250
# Loading the solver keeps Python busy, so it waits until the panel has been drawn.
_FIRST_PAINT_SECONDS = 0.3
_STAGES = {
    "downloading": "downloading the network",
    "preparing": "reading the data",
    "learning": "learning the patterns",
    "encoding": "going through the data",
    "counting": "outlining the objects",
}


class StatusView(QWidget):
    def __init__(self, tasks: Tasks) -> None:
        super().__init__()
        self.message, self.notice = label(), label()
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.notice.setStyleSheet(NOTE_STYLE.format(SKY))
        self.bar = QProgressBar()
        self.bar.setStyleSheet("QProgressBar::chunk { background: #0072b2; }")
        self.bar.setTextVisible(False)
        self.cancel = button("Cancel", "Stop, and leave everything as it was.", tasks.cancel)
        self._running = row(self.bar, self.cancel, stretch=0)
        self._title = ""
        self._progress: Progress | None = None
        self._redraw = QTimer(self, interval=_REDRAW_MS, timeout=self._draw_progress)
        column(self, self.notice, self.message, self._running)
        for widget in (self.notice, self.message, self._running):
            widget.hide()
        tasks.started.connect(self._on_started)
        tasks.progressed.connect(self._on_progress)
        tasks.ended.connect(self._on_ended)
        # A failure here comes again, with its message, at the first run.
        self._warmer = Worker(lambda _: self.notice.hide(), self)

    @property
    def is_warming_up(self) -> bool:
        return self._warmer.busy

    def warm_up(self) -> None:
        """Load the solver while the user is still choosing."""
        self._warmer.start(_warm_up, lambda _: self.notice.hide(), self._announce)

    def _announce(self, notice: str) -> None:
        self.notice.setText(f"{notice} You can go on meanwhile.")
        self.notice.show()

    def say(self, text: str, is_problem: bool = False) -> None:
        self.message.setText(text)
        self.message.setStyleSheet(NOTE_STYLE.format(ORANGE) if is_problem else "")
        self.message.setVisible(bool(text))

    def _on_started(self, title: str, can_cancel: bool) -> None:
        self._title, self._progress = title, None
        self.say(f"{title}…")
        self.bar.setRange(0, 100)
        self.bar.reset()
        self._redraw.start()
        self.cancel.setVisible(can_cancel)
        self._running.show()

    def _on_progress(self, progress: Progress) -> None:
        self.message.setText(f"{self._title}: {_STAGES.get(progress.stage, progress.stage)}…")
        self._progress = progress

    def _draw_progress(self) -> None:
        self.bar.setRange(0, 0 if self._progress is None else 100)
        if self._progress is not None:
            self.bar.setValue(round(100 * self._progress.fraction))

    def _on_ended(self, text: str, is_problem: bool) -> None:
        self._redraw.stop()
        self._running.hide()
        self.say(text, is_problem)


@lasting_objects
def _warm_up(announce: Report) -> None:
    time.sleep(_FIRST_PAINT_SECONDS)
    from napari_rosecdl.detection.warmup import compiling_notice
    from napari_rosecdl.engine.compiling import is_compiled

    if not is_compiled():
        announce(compiling_notice())
    _load_kernels()
    load_plot()


@cache
def _load_kernels() -> None:
    """Once, however often the panel is opened."""
    from napari_rosecdl.detection.warmup import warm_up

    warm_up()

"""The dock under the canvas that holds the signal plot. It is there only while a signal is the subject."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari.utils.notifications import show_warning
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QWidget

from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.jobs import TURN_MS, Worker
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.dataset import Dataset

if TYPE_CHECKING:
    from napari_rosecdl.gui.views.signal_plot import SignalPlot

_NAME = "Signal (RoseCDL)"
_SHARE_OF_WINDOW = 0.66


class PlotDock:
    def __init__(self, workspace: Workspace, panel: QWidget) -> None:
        self._workspace = workspace
        self.plot: SignalPlot | None = None
        self._waiting: tuple[Dataset, Session | None] | None = None
        self._loader = Worker(show_warning, panel)
        self._built = QTimer(panel, singleShot=True, interval=TURN_MS, timeout=self._show_waiting)

    def window_shown(self) -> dict[str, slice] | None:
        return self.plot.window_shown() if self.plot is not None and self.plot.isVisible() else None

    def show(self, dataset: Dataset, session: Session | None, what: str) -> None:
        if self.plot is None or self._waiting is not None:
            # The first plot comes in three steps, between which the window answers.
            self._waiting = dataset, session
            if self.plot is None and not self._loader.busy:
                self._loader.start(lambda _: load_plot(), self._build)
            return
        dock = self.plot.parentWidget()
        if dock is None:
            dock = self._workspace.viewer.window.add_dock_widget(self.plot, name=_NAME, area="bottom")
            self._make_room(dock)
        elif dock.isHidden() and what == "session":
            dock.show()
            self._make_room(dock)
        self.plot.refresh(dataset, session, what)

    def hide(self) -> None:
        self._waiting = None
        if self.plot is not None and (dock := self.plot.parentWidget()) is not None:
            dock.hide()

    def remove(self) -> None:
        self._waiting = None
        if self.plot is not None and self.plot.parentWidget() is not None:
            self.plot.worker.cancel()
            self._workspace.viewer.window.remove_dock_widget(self.plot)

    @lasting_objects
    def _build(self, kind: type[SignalPlot]) -> None:
        self.plot = kind(self._workspace)
        self._built.start()

    def _show_waiting(self) -> None:
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            self.show(*waiting, "session")

    def _make_room(self, dock: QDockWidget) -> None:
        window = dock.parentWidget()
        # The side docks keep their full height, and the plot lies between them.
        window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
        window.resizeDocks([dock], [round(_SHARE_OF_WINDOW * window.height())], Qt.Orientation.Vertical)
        QTimer.singleShot(0, self._workspace.viewer.fit_to_view)


@lasting_objects
def load_plot() -> type[SignalPlot]:
    """For a thread, since pyqtgraph is slow to load."""
    from napari_rosecdl.gui.views.signal_plot import SignalPlot

    return SignalPlot

"""The dock under the canvas that holds the signal plot. It is there only while a signal is the subject."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget

from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.dataset import Dataset

if TYPE_CHECKING:
    from napari_rosecdl.gui.views.signal_plot import SignalPlot

_NAME = "Signal (RoseCDL)"
_SHARE_OF_WINDOW = 0.66


class PlotDock:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.plot: SignalPlot | None = None

    def window_shown(self) -> dict[str, slice] | None:
        return self.plot.window_shown() if self.plot is not None and self.plot.isVisible() else None

    def show(self, dataset: Dataset, session: Session | None, what: str) -> None:
        if self.plot is None:
            with lasting_objects:
                # pyqtgraph is slow to load, and only signals need it.
                from napari_rosecdl.gui.views.signal_plot import SignalPlot

                self.plot = SignalPlot(self._workspace)
        dock = self.plot.parentWidget()
        if dock is None:
            dock = self._workspace.viewer.window.add_dock_widget(self.plot, name=_NAME, area="bottom")
            self._make_room(dock)
        elif dock.isHidden() and what == "session":
            dock.show()
            self._make_room(dock)
        self.plot.refresh(dataset, session, what)

    def hide(self) -> None:
        if self.plot is not None and (dock := self.plot.parentWidget()) is not None:
            dock.hide()

    def remove(self) -> None:
        if self.plot is not None and self.plot.parentWidget() is not None:
            self.plot.worker.cancel()
            self._workspace.viewer.window.remove_dock_widget(self.plot)

    def _make_room(self, dock: QDockWidget) -> None:
        window = dock.parentWidget()
        # The side docks keep their full height, and the plot lies between them.
        window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
        window.resizeDocks([dock], [round(_SHARE_OF_WINDOW * window.height())], Qt.Orientation.Vertical)
        QTimer.singleShot(0, self._workspace.viewer.fit_to_view)

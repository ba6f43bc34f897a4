"""Keep napari from crashing after a layer is removed, which would take every unsaved verdict with it.

napari deletes the layer's OpenGL objects in whichever context is current. After a repaint of the window that is Qt's
own, and the canvas is left with objects that are gone.
"""

from __future__ import annotations

from napari.components import ViewerModel
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QMainWindow, QOpenGLWidget


class CrashGuard(QObject):
    """A child of napari's window, so it stays when the panel is closed."""

    def __init__(self, window: QMainWindow, viewer: ViewerModel) -> None:
        super().__init__(window)
        # napari deletes before any plugin hears of the removal; or, in a batch, after the last one.
        viewer.layers.events.removing.connect(self._make_canvas_current)
        viewer.layers.events.removed.connect(self._make_canvas_current)

    def _make_canvas_current(self) -> None:
        for canvas in self.parent().centralWidget().findChildren(QOpenGLWidget):
            if canvas.isValid():
                canvas.makeCurrent()

"""Keep napari from crashing after a layer is removed, which would take every unsaved verdict with it.

vispy never switches off a layer's vertex arrays. Once the garbage collector has freed those of a removed Points layer,
Mesa reads them for the next image that it draws, and the process dies.
"""

from __future__ import annotations

from napari.components import ViewerModel
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QMainWindow, QOpenGLWidget
from vispy.gloo import gl

# What every OpenGL has, and more than vispy uses.
_N_ARRAYS = 16


class CrashGuard(QObject):
    """A child of napari's window, so it stays when the panel is closed."""

    def __init__(self, window: QMainWindow, viewer: ViewerModel) -> None:
        super().__init__(window)
        viewer.layers.events.removed.connect(self._switch_off_arrays)

    def _switch_off_arrays(self) -> None:
        """Each layer switches its own on again as it is drawn."""
        for canvas in self.parent().centralWidget().findChildren(QOpenGLWidget):
            if canvas.isValid():
                canvas.makeCurrent()
                for index in range(_N_ARRAYS):
                    gl.glDisableVertexAttribArray(index)

"""Ask before a window is closed on verdicts that are not saved, and end the automatic saving with it."""

from __future__ import annotations

from weakref import ref

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QMainWindow, QWidget

from napari_rosecdl.gui.views.dialogs import confirm
from napari_rosecdl.gui.workspace import Workspace


class CloseGuard(QObject):
    """A child of napari's window, so it stays when the panel is closed."""

    def __init__(self, window: QMainWindow, workspace: Workspace) -> None:
        super().__init__(window)
        self._workspace = ref(workspace)
        window.installEventFilter(self)
        window.destroyed.connect(workspace.autosave.stop)

    def eventFilter(self, window: QMainWindow, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close or (workspace := self._workspace()) is None:
            return False
        workspace.autosave.save_now()
        # A script is not there to answer. When one closes the viewer, napari has closed the canvas by now.
        if not any(child.isVisible() for child in window.centralWidget().findChildren(QWidget)):
            return False
        unsaved = [*workspace.unsaved().values(), *workspace.autosave.folders_behind()]
        question = (
            f"The review of {', '.join(unsaved)} is not saved. To keep it, cancel and press Save review under Export."
        )
        if unsaved and not confirm(window, question, "Close without saving"):
            event.ignore()
            return True
        return False

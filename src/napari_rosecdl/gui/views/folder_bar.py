"""The files of the open folder: which is in view, which are done, and the way to the others."""

from __future__ import annotations

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtGui import QHideEvent, QPaintEvent, QShowEvent
from qtpy.QtWidgets import QComboBox, QLabel, QSizePolicy, QStyle, QStyleOptionComboBox, QStylePainter, QWidget

from napari_rosecdl.gui.folder_tasks import FolderTasks
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.views.controls import button, column, row, tooltip
from napari_rosecdl.gui.views.keys import FOLDER_KEYS, Keys
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.folder_files import Item
from napari_rosecdl.io.folder_job import FolderJob

_JOINT = "  ·  "
_ARROW_WIDTH, _FRAME_WIDTH = 26, 44
_LIST_WIDTH, _ROWS_SHOWN = 420, 24


class _FileList(QComboBox):
    """Closed, it has room only for the mark and the name, of which the end says most."""

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, look = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(look)
        name, room = look.currentText.rpartition(_JOINT)[0], self.width() - _FRAME_WIDTH
        look.currentText = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, room)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, look)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, look)


class FolderBar(QWidget):
    def __init__(self, workspace: Workspace, tasks: Tasks, folder_tasks: FolderTasks) -> None:
        super().__init__()
        self._folder, self._tasks, self._folder_tasks = workspace.folder, tasks, folder_tasks
        self._items: list[Item] = []
        self.keys = Keys(workspace.viewer, {key: partial(folder_tasks.step, by) for key, by in FOLDER_KEYS.items()})
        self.back = button("‹", "The file before. Key: Shift-G", partial(folder_tasks.step, -1))
        self.next = button("›", "The next file. Key: G", partial(folder_tasks.step, 1))
        for arrow in (self.back, self.next):
            arrow.setFixedWidth(_ARROW_WIDTH)
        self.files = _FileList()
        self.files.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        # With the focus it would take the keys that judge for the first letters of a name.
        self.files.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.files.setMaxVisibleItems(_ROWS_SHOWN)
        self.files.view().setMinimumWidth(_LIST_WIDTH)
        self.files.activated.connect(lambda index: folder_tasks.go_to(self._items[index]))
        self.done = QLabel()
        column(self, row(self.back, self.files, self.next, self.done, stretch=1))
        tasks.started.connect(self.refresh)
        tasks.ended.connect(self.refresh)

    def refresh(self) -> None:
        job = self._folder.job
        self.setVisible(job is not None)
        if job is None:
            return
        self._items = items = job.items
        if self.files.count() != len(items):
            self.files.clear()
            self.files.addItems([""] * len(items))
        for index, item in enumerate(items):
            if self.files.itemText(index) != (text := _line(job, item)):
                self.files.setItemText(index, text)
                self.files.setItemData(index, tooltip(job.faults.get(item, text)), Qt.ItemDataRole.ToolTipRole)
        if not self._tasks.busy:
            self.files.setCurrentIndex(items.index(self._folder.item) if self._folder.item in items else -1)
        self.files.setToolTip(tooltip(f"The files of {job.folder}. Their reviews are saved as you go."))
        self.done.setText("{:,}/{:,} done".format(*job.tally()))
        for widget in (self.back, self.files, self.next):
            widget.setEnabled(self._tasks.can_move_on)

    def showEvent(self, event: QShowEvent) -> None:
        self.keys.bind()

    def hideEvent(self, event: QHideEvent) -> None:
        self.keys.release()


def _line(job: FolderJob, item: Item) -> str:
    if item in job.faults:
        return f"✕ {item.title}{_JOINT}skipped"
    card = job.card(item)
    return f"{'✓' if job.is_done(item) else '●' if card else '○'} {item.title}{_JOINT}{wording.standing(card)}"

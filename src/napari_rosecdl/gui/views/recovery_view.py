"""Offer the work that an earlier viewer left unsaved."""

from __future__ import annotations

from qtpy.QtWidgets import QWidget

from napari_rosecdl.gui.recovery import Recovery
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.colours import SKY
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.views import dialogs
from napari_rosecdl.gui.views.controls import NOTE_STYLE, button, column, label, row


class RecoveryView(QWidget):
    def __init__(self, recovery: Recovery, tasks: Tasks) -> None:
        super().__init__()
        self._recovery, self._tasks = recovery, tasks
        self.text = label()
        self.text.setStyleSheet(NOTE_STYLE.format(SKY))
        self.restore = button("Restore", "Open it again, with its verdicts.", tasks.restore)
        self.later = button("Later", "Ask again the next time that napari starts.", self._put_off)
        self.discard = button("Discard…", "Delete the reviews that were not saved.", self._discard)
        column(self, self.text, row(self.restore, self.later, self.discard))
        tasks.started.connect(self.refresh)
        tasks.ended.connect(self.refresh)

    def refresh(self) -> None:
        titles, folder = self._recovery.titles, self._recovery.folder
        left = [f"unsaved verdicts on {wording.listed(titles)}"] * bool(titles)
        left += [] if folder is None else [f"the folder {folder.name} open"]
        self.text.setText(f"napari ended with {', and with '.join(left)}.")
        self.discard.setVisible(bool(titles))
        self.setEnabled(not self._tasks.busy)
        self.setVisible(bool(left))

    def _put_off(self) -> None:
        self._recovery.put_off()
        self.refresh()

    def _discard(self) -> None:
        question = f"The verdicts on {wording.listed(self._recovery.titles)} will be lost."
        if dialogs.confirm(self, question, "Discard them"):
            self._recovery.discard()
            self.refresh()

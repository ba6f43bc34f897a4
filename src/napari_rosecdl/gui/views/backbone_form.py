"""The choice of a pretrained network, which says what it will download."""

from __future__ import annotations

from psygnal import Signal
from qtpy.QtWidgets import QComboBox, QLineEdit, QWidget

from napari_rosecdl.detection.features.network.choice import AUTO
from napari_rosecdl.gui.views import dialogs
from napari_rosecdl.gui.views.controls import button, column, label, row, tooltip
from napari_rosecdl.review.recipe import backbone_folder

SMALL, NONE, OTHER = "A small network, where it helps", "No network", "Another network"
_USUAL = "facebook/dinov2-small"


class BackboneForm(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.kind = QComboBox()
        self.kind.addItems([SMALL, NONE, OTHER])
        self.kind.setToolTip(tooltip("A network trained on photographs tells which places of an image look alike."))
        self.name = QLineEdit(_USUAL, placeholderText=_USUAL)
        self.name.setToolTip(tooltip("A name on the Hugging Face hub, or a folder with the network's files."))
        self.browse = button("Folder…", "Choose a folder that holds a network.", self._browse)
        self.cost = label()
        self._choice = row(self.name, self.browse, stretch=0)
        column(self, self.kind, self._choice, self.cost).setContentsMargins(0, 0, 0, 8)
        self.kind.currentTextChanged.connect(self._on_change)
        self.name.textChanged.connect(self._on_change)
        self._on_change()

    @property
    def value(self) -> str | None:
        return {SMALL: AUTO, NONE: None}.get(self.kind.currentText(), self.name.text().strip() or _USUAL)

    def _browse(self) -> None:
        if folder := dialogs.folder_to_open(self, "Pretrained network"):
            self.name.setText(str(folder))

    def _on_change(self) -> None:
        self._choice.setVisible(self.kind.currentText() == OTHER)
        if self.value is None:
            self.cost.setText("Nothing is downloaded. It finds less in cells and textures.")
        elif backbone_folder(self.value):
            self.cost.setText("Read from this folder. Nothing is downloaded.")
        else:
            size = {AUTO: ", 47 MB", _USUAL: ", about 90 MB"}.get(self.value, "")
            more = " Several controls add 88 MB." * (self.value == AUTO)
            self.cost.setText(f"Detect downloads it once{size}, from Hugging Face.{more}")
        self.changed.emit()

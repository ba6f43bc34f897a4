"""The choice of a pretrained network, which says what it will download."""

from __future__ import annotations

from psygnal import Signal
from qtpy.QtWidgets import QCheckBox, QLineEdit, QWidget

from napari_rosecdl.gui.views import dialogs
from napari_rosecdl.gui.views.controls import button, column, label, row, tooltip
from napari_rosecdl.review.recipe import backbone_folder

_USUAL = "facebook/dinov2-small"


class BackboneForm(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.use = QCheckBox("Use a pretrained network")
        self.use.setToolTip(tooltip("Also looks for what is rare in the features of a network trained on photographs."))
        self.name = QLineEdit(_USUAL, placeholderText=_USUAL)
        self.name.setToolTip(tooltip("A name on the Hugging Face hub, or a folder with the network's files."))
        self.browse = button("Folder…", "Choose a folder that holds a network.", self._browse)
        self.cost = label()
        self._choice = row(self.name, self.browse, stretch=0)
        column(self, self.use, self._choice, self.cost).setContentsMargins(0, 0, 0, 8)
        self.use.toggled.connect(self._on_change)
        self.name.textChanged.connect(self._on_change)
        self._on_change()

    @property
    def value(self) -> str | None:
        return (self.name.text().strip() or _USUAL) if self.use.isChecked() else None

    def _browse(self) -> None:
        if folder := dialogs.folder_to_open(self, "Pretrained network"):
            self.name.setText(str(folder))

    def _on_change(self) -> None:
        self._choice.setVisible(self.use.isChecked())
        if self.value is None:
            self.cost.setText("Choosing it downloads about 90 MB, once.")
        elif backbone_folder(self.value):
            self.cost.setText("Read from this folder. Nothing is downloaded.")
        else:
            self.cost.setText(f"Detect downloads it once{', about 90 MB' * (self.value == _USUAL)}, from Hugging Face.")
        self.changed.emit()

"""The model's settings, folded away, with the atom size shown on the image on request."""

from __future__ import annotations

from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from qtpy.QtWidgets import QWidget

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.canvas.size_box import SizeBox
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.state.settings import AUTO, SETTINGS, Setting, parse_settings
from napari_rosecdl.gui.views.backbone_form import SMALL, BackboneForm
from napari_rosecdl.gui.views.controls import button, column, label, tooltip
from napari_rosecdl.gui.views.forms import Fold, Form
from napari_rosecdl.gui.workspace import Workspace

# The box that stands for "auto" before any run has chosen a size.
_FIRST_BOX = 24


class SettingsForm(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._selection: Selection | None = None
        self._box: SizeBox | None = None
        self.fields = {setting.name: _field(setting) for setting in SETTINGS}
        self.show_box = CheckBox(text="Show the size on the image")
        self.show_box.tooltip = tooltip("Draws a box of the atom size. Drag its corners to set the size.")
        self._size_text = label()
        form = Form(*self.fields.values())
        for field in form.fields:
            field.changed.connect(self._on_change)
        form.rows.insertRow(2, self._size_text)
        form.rows.insertRow(3, self.show_box.native)
        self.backbone = BackboneForm()
        self.reset = button("Back to auto", 'Set every setting to "auto".', self._reset)
        self.fold = Fold("Settings", self.backbone, form, self.reset)
        column(self, self.fold)
        self.backbone.changed.connect(self._on_change)
        self.show_box.changed.connect(self._on_change)

    def values(self) -> dict[str, Any]:
        values = parse_settings({name: field.value for name, field in self.fields.items()})
        return values | {"backbone": self.backbone.value} if self._uses_backbone else values

    @property
    def _is_image(self) -> bool:
        return self._selection is not None and "y" in self._selection.extent()

    @property
    def _uses_backbone(self) -> bool:
        return self._is_image and self.backbone.value != AUTO

    def refresh(self, selection: Selection | None) -> None:
        self._selection = selection
        self._on_change()

    def _reset(self) -> None:
        for field in self.fields.values():
            field.value = AUTO
        self.backbone.kind.setCurrentText(SMALL)

    def _atom_size(self, selection: Selection) -> tuple[int, ...] | None:
        """The one that was typed, or else the one that the last run on this layer chose."""
        n_sides = 2 if "y" in selection.extent() else 1
        try:
            size = parse_settings({"atom_size": self.fields["atom_size"].value}).get("atom_size")
        except RoseCDLError:
            return None
        if size is None and (display := self._workspace.display_of(selection.layer)):
            size = display.review.run.atom_size
        size = (size,) * n_sides if isinstance(size, int) else size
        return size if size and len(size) == n_sides else None

    def _on_change(self) -> None:
        n_set = sum(field.value.strip().lower() not in ("", AUTO) for field in self.fields.values())
        n_set += self._uses_backbone
        self.fold.title.setText(f"Settings ({n_set} changed)" if n_set else "Settings (all auto)")
        self.reset.setVisible(n_set > 0)
        selection = self._selection
        size = None if selection is None else self._atom_size(selection)
        self._size_text.setText(wording.size(size, selection.first_dataset()) if selection and size else "")
        self._size_text.setVisible(bool(size))
        self.show_box.native.setVisible(self._is_image)
        self.backbone.setVisible(self._is_image)
        wanted = selection if self._is_image and self.show_box.value else None
        if self._box is not None and self._box.selection != wanted:
            box, self._box = self._box, None
            box.remove()
        if wanted is not None:
            self._box = self._box or SizeBox(self._workspace.viewer, wanted, self._on_resize)
            self._box.show((size[0], size[1]) if size else (_FIRST_BOX, _FIRST_BOX))

    def _on_resize(self, size: tuple[int, int]) -> None:
        self.fields["atom_size"].value = f"{size[0]} x {size[1]}"


def _field(setting: Setting) -> Any:
    options: dict[str, Any] = {"label": setting.label, "tooltip": tooltip(setting.tooltip), "value": AUTO}
    return ComboBox(choices=(AUTO, *setting.choices), **options) if setting.choices else LineEdit(**options)

"""Forms that stay narrow, whatever the names of the layers in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import ComboBox
from magicgui.widgets.bases import ValueWidget
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QComboBox, QFormLayout, QLabel, QToolButton, QWidget

from napari_rosecdl.gui.views.controls import Backstage, column, tooltip

_MIN_CHARACTERS = 8
_LABEL_WIDTH = 88


def choice(label: str, help_text: str) -> ComboBox:
    box = ComboBox(label=label, tooltip=tooltip(help_text))
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(_MIN_CHARACTERS)
    return box


def set_choices(box: ComboBox, choices: Sequence[tuple[str, Any]]) -> None:
    """Keep the value if it is still offered, even under another name. Emits nothing."""
    earlier = box.value
    with box.changed.blocked():
        box.choices = []
        box.choices = list(choices)
        if earlier in box.choices:
            box.value = earlier


class Form(QWidget):
    """Fields beside their labels. magicgui's own form takes milliseconds over each label."""

    def __init__(self, *fields: ValueWidget[Any]) -> None:
        super().__init__()
        self.fields: list[ValueWidget[Any]] = []
        self.rows = QFormLayout(self, fieldGrowthPolicy=QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setVerticalSpacing(3)
        for field in fields:
            self.add(field)

    def add(self, field: ValueWidget[Any]) -> None:
        self.fields.append(field)
        self.rows.addRow(QLabel(field.label, minimumWidth=_LABEL_WIDTH), field.native)

    def clear(self) -> None:
        """Without destroying the fields, which their magicgui widgets would not survive."""
        while self.fields:
            with self.fields.pop().changed.blocked():
                row = self.rows.takeRow(len(self.fields))
                for item in (row.labelItem, row.fieldItem):
                    item.widget().setParent(None)


class Fold(QWidget):
    """Widgets that stay hidden until their title is clicked."""

    def __init__(self, title: str, *widgets: QWidget) -> None:
        super().__init__()
        self.title = QToolButton(text=title, checkable=True)
        self.title.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.title.setStyleSheet("QToolButton { background: transparent; }")
        self.title.setIconSize(QSize(9, 9))
        self.title.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._folded = Backstage()
        column(self._folded.content, *widgets)
        column(self, self.title, self._folded)
        self.title.toggled.connect(self._open)
        self._open(False)

    def _open(self, is_open: bool) -> None:
        self.title.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
        self._folded.setVisible(is_open)

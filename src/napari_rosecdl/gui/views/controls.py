"""The plain Qt pieces that the views are made of."""

from __future__ import annotations

import html
from collections.abc import Callable

import numpy as np
from magicgui.widgets import PushButton
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QImage, QPixmap, QShowEvent
from qtpy.QtWidgets import QHBoxLayout, QLabel, QPushButton, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from napari_rosecdl.gui.jobs import FIRST_PAINT_MS
from napari_rosecdl.gui.state.pictures import Picture

NOTE_STYLE = "border-left: 3px solid {}; padding-left: 4px;"
_SPACING = 4
_MAIN_BUTTON_STYLE = """
QPushButton:enabled { background: #0072b2; color: white; }
QPushButton:hover { background: #1585c5; }
QPushButton { font-weight: bold; }
"""


def label(text: str = "", *, wrap: bool = True, bold: bool = False) -> QLabel:
    """It shows text as it is, markup too, and a long word does not widen the panel."""
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setWordWrap(wrap)
    policy = widget.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    widget.setSizePolicy(policy)
    if bold:
        widget.setStyleSheet("font-weight: bold;")
    return widget


def tooltip(text: str) -> str:
    """Qt wraps a tooltip only if it is markup."""
    return f"<p>{html.escape(text)}</p>"


def button(text: str, help_text: str, action: Callable[[], object], *, is_main: bool = False) -> QPushButton:
    widget = QPushButton(text)
    _set_up(widget, help_text, is_main)
    widget.clicked.connect(lambda: action())
    return widget


class Command(PushButton):
    """A button that a script presses too, by calling it."""

    def __init__(self, text: str, help_text: str, action: Callable[[], object], *, is_main: bool = False) -> None:
        super().__init__(text=text)
        _set_up(self.native, help_text, is_main)
        # A script can emit the signal of a button that is disabled.
        self.changed.connect(lambda: action() if self.enabled else None)

    def __call__(self) -> None:
        self.native.click()


def _set_up(widget: QPushButton, help_text: str, is_main: bool) -> None:
    widget.setToolTip(tooltip(help_text))
    # Space pans napari's view, and would press the button that was last clicked.
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    set_main(widget, is_main)


def set_main(widget: QPushButton, is_main: bool) -> None:
    """Mark a button as the natural next step."""
    style = _MAIN_BUTTON_STYLE if is_main else ""
    if widget.styleSheet() != style:
        widget.setStyleSheet(style)


def row(*widgets: QWidget, stretch: int | None = None) -> QWidget:
    """Side by side. The widget at `stretch` takes the spare width, or else all share it."""
    box = QWidget()
    layout = QHBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_SPACING)
    for index, widget in enumerate(widgets):
        layout.addWidget(widget, int(stretch in (None, index)))
    return box


def column(owner: QWidget, *widgets: QWidget, stretch: QWidget | None = None) -> QVBoxLayout:
    layout = QVBoxLayout(owner)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_SPACING)
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretch))
    return layout


class Backstage(QWidget):
    """For what is out of sight when the panel opens. Its `content` joins it a moment later, or as soon as it is shown.

    Qt styles all the widgets of a new dock before it draws any, the hidden ones too.
    """

    def __init__(self) -> None:
        super().__init__()
        self.content = QWidget()
        column(self)
        QTimer(self, singleShot=True, timeout=self._take_content).start(FIRST_PAINT_MS)

    def showEvent(self, event: QShowEvent) -> None:
        self._take_content()

    def _take_content(self) -> None:
        if self.content.parentWidget() is None:
            self.layout().addWidget(self.content)
            self.content.show()


def scrolling(*widgets: QWidget) -> QScrollArea:
    """A column that scrolls when the window is too low for it."""
    content, scroll = QWidget(), QScrollArea(widgetResizable=True)
    column(content, *widgets).addStretch()
    scroll.setWidget(content)
    scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return scroll


def pixmap(picture: Picture) -> QPixmap:
    rgb = np.ascontiguousarray(picture)
    height, width, _ = rgb.shape
    return QPixmap.fromImage(QImage(rgb.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888).copy())

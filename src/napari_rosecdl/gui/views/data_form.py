"""Choose the layer to search, and say what its axes and channels are."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QWidget

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.canvas.covering import data_layers
from napari_rosecdl.gui.state.origin import is_misread, is_signal
from napari_rosecdl.gui.state.selection import ROLES, STACK, Selection, axes_of_roles, level_shapes
from napari_rosecdl.gui.views.controls import button, column, label, row, tooltip
from napari_rosecdl.gui.views.forms import Fold, Form, choice, set_choices

_CHANNEL_LIST_HEIGHT = 72
_MISREAD = ". napari's own reader flipped this FITS file and dropped its WCS: open it again with Open…"


class DataForm(QWidget):
    changed = Signal()
    picked = Signal(object)
    """Emits the layer that was chosen in the list, but not by `choose`."""

    def __init__(
        self,
        viewer: ViewerModel,
        open_file: Callable[[], None],
        open_folder: Callable[[], None],
        earlier: Callable[[Layer], Selection | None],
    ) -> None:
        super().__init__()
        self._viewer, self._earlier = viewer, earlier
        self._shown: tuple[Layer, tuple[int, ...]] | None = None
        self._first_axes = ""
        self._others: list[Layer] = []
        self.image = choice("Image", "The image, stack or signal to search.")
        self.open = button("Open…", "Open an image, a signal, a saved review or a saved model.", open_file)
        self.open_folder = button("Folder…", "Open a folder, to search its files and go through them.", open_folder)
        self.summary = label()
        self.level = choice("Level", "The level of the pyramid to search. A coarser one is quicker.")
        self.axes = Form()
        self.channels = QListWidget()
        self.channels.setMaximumHeight(_CHANNEL_LIST_HEIGHT)
        self.channels.setToolTip(tooltip("The ticked layers are searched with the image, as its further channels."))
        self._channels_title = label("Further channels")
        self._level_form = Form(self.level)
        self.details = Fold("Axes and channels", self.axes, self._channels_title, self.channels)
        source = row(self.image.native, self.open, self.open_folder, stretch=0)
        column(self, source, self.summary, self._level_form, self.details)
        self.image.changed.connect(self._on_image)
        self.image.changed.connect(self.picked.emit)
        self.level.changed.connect(self._on_change)
        self.channels.itemChanged.connect(self._on_change)

    @property
    def layer(self) -> Layer | None:
        return self.image.value

    def selection(self) -> Selection:
        if (layer := self.layer) is None:
            raise RoseCDLError("There is no image. Open one, or try File > Open Sample > RoseCDL.")
        if self._shown != (layer, tuple(layer.level_shapes[0])):
            self._on_image()
        axes = axes_of_roles([role.value for role in self.axes.fields], self._first_axes)
        return Selection((layer, *self._ticked()), axes, self.level.value)

    def choose(self, layer: Layer) -> None:
        if layer in self.image.choices:
            with self.picked.blocked():
                self.image.value = layer

    def refresh(self) -> None:
        """Follow the viewer's list of layers."""
        set_choices(self.image, [(layer.name, layer) for layer in data_layers(self._viewer)])
        if self._shown is None or self._shown[0] is not self.layer:
            self._on_image()
        else:
            self._list_channels(self._ticked())
            self._on_change()

    def _on_image(self) -> None:
        layer = self.layer
        self._shown = None if layer is None else (layer, tuple(layer.level_shapes[0]))
        self.axes.clear()
        self.details.setVisible(layer is not None and not is_signal(layer))
        shapes = [] if layer is None else level_shapes(layer)
        set_choices(self.level, [(" × ".join(map(str, shape)), level) for level, shape in enumerate(shapes)])
        self._level_form.setVisible(len(shapes) > 1)
        if layer is not None:
            earlier = self._earlier(layer)
            start = earlier if earlier and len(earlier.layer_axes) == layer.ndim else Selection.of(layer)
            self._first_axes = start.layer_axes
            for dim, (axis, side) in enumerate(zip(start.layer_axes, shapes[0], strict=True)):
                role = choice(
                    f"Axis {dim} ({side})", "Channels are seen together. A stack's planes are searched one by one."
                )
                self.axes.add(role)
                set_choices(role, [(text, key) for key, text in ROLES.items()])
                role.value = axis if axis in ROLES else STACK
                role.changed.connect(self._on_change)
            with self.level.changed.blocked():
                self.level.value = min(start.level, len(shapes) - 1)
            self._list_channels(start.layers[1:])
        self._on_change()

    def _list_channels(self, ticked: Sequence[Layer]) -> None:
        layer = self.layer
        self._others = [
            other
            for other in data_layers(self._viewer)
            if layer is not None
            and other is not layer
            and isinstance(other, Image)
            and not other.rgb
            and np.array_equal(other.level_shapes, layer.level_shapes)
            and not getattr(layer, "rgb", False)
        ]
        self.channels.clear()
        for other in self._others:
            item = QListWidgetItem(other.name)
            item.setCheckState(Qt.CheckState.Checked if other in ticked else Qt.CheckState.Unchecked)
            self.channels.addItem(item)
        self.channels.setVisible(bool(self._others))
        self._channels_title.setVisible(bool(self._others))

    def _ticked(self) -> list[Layer]:
        states = [self.channels.item(index).checkState() for index in range(len(self._others))]
        return [other for other, state in zip(self._others, states, strict=True) if state == Qt.CheckState.Checked]

    def _on_change(self) -> None:
        try:
            selection = self.selection()
            self.summary.setText(selection.summary() + (_MISREAD if is_misread(selection.layer) else ""))
        except RoseCDLError as error:
            self.summary.setText(str(error))
        self.changed.emit()

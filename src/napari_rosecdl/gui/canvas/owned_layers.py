"""A set of layers that the plugin makes, each with a role. It serves one source layer at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.state import maps

MOSAICS = "atoms", "rare atoms"
LINES, MARKS, PREVIEW, SIZE_BOX = "lines", "detections", "found so far", "atom size"
OBJECTS, TRACKS, OUTLINE = "objects", "tracks", "outline"
_UPWARDS = (*maps.ROLES, OBJECTS, OUTLINE, *MOSAICS, TRACKS, LINES, MARKS, PREVIEW, SIZE_BOX)
_KEY = "rosecdl_role"


def is_owned(layer: Layer) -> bool:
    return _KEY in layer.metadata


class OwnedLayers:
    def __init__(self, viewer: ViewerModel, source: Layer) -> None:
        self._viewer, self._source = viewer, source
        self._layers: dict[str, Layer] = {}
        self._links: dict[tuple[str, str], tuple[Any, Callable[..., None]]] = {}
        self._put_away: set[str] | None = None
        """While the set is hidden, the roles that were visible."""

    @property
    def present(self) -> list[Layer]:
        return [layer for layer in self._layers.values() if layer in self._viewer.layers]

    def serve(self, source: Layer) -> None:
        """Go over to another source. That keeps the user's changes, and napari is slow to remove a layer."""
        self._source = source
        self.rename()

    def get(self, role: str) -> Any:
        """None unless the layer is in the viewer, from which the user may have deleted it."""
        layer = self._layers.get(role)
        return layer if layer is not None and layer in self._viewer.layers else None

    def put(self, role: str, kind: type[Layer], data: Any, settings: dict[str, Any], **first_look: Any) -> Any:
        """Update the role's layer, or make it. `first_look` is for a new one only, so the user's changes stay."""
        if (layer := self.get(role)) is not None and layer.ndim != len(settings["scale"]):
            first_look["visible"] = layer.visible or role in (self._put_away or ())
            self.remove(role)
        if (layer := self.get(role)) is not None:
            layer.data = data
            self.update(role, settings)
        elif self._source in self._viewer.layers:
            layer = self._add(role, kind, data, settings | first_look)
        return layer

    def pass_on(self, role: str, other: OwnedLayers, new_role: str) -> None:
        """Let another set have the role's layer, in a role that it lacks."""
        layer = other._layers[new_role] = self._layers.pop(role)
        layer.metadata[_KEY] = new_role
        other.rename()

    def update(self, role: str, settings: dict[str, Any]) -> None:
        if (layer := self.get(role)) is not None:
            for name, value in settings.items():
                # Each change redraws the layer, and most images lie where the last one did.
                if not np.array_equal(getattr(layer, name) if name != "affine" else layer.affine.affine_matrix, value):
                    setattr(layer, name, value)

    def listen(self, role: str, event: str, callback: Callable[..., None]) -> None:
        """Hear one kind of event of the role's layer, until `stop_listening`."""
        if (layer := self.get(role)) is not None:
            self._links[role, event] = layer.events[event], callback
            layer.events[event].connect(callback)

    def stop_listening(self) -> None:
        while self._links:
            signal, callback = self._links.popitem()[1]
            signal.disconnect(callback)

    def hide(self) -> None:
        if self._put_away is None:
            self._put_away = {role for role, layer in self._layers.items() if layer.visible}
            for role in self._put_away:
                self.update(role, {"visible": False})

    def show(self) -> None:
        """Undo `hide`."""
        roles, self._put_away = self._put_away or (), None
        for role in roles:
            self.update(role, {"visible": True})

    def lift(self, channels: Sequence[Layer]) -> None:
        """Move any layer that lies under one of the source's channels to just above them."""
        layers, present = self._viewer.layers, self.present
        top = max((index for index, layer in enumerate(layers) if layer in channels), default=0)
        if under := [index for index in range(top) if layers[index] in present]:
            selected = list(layers.selection)
            layers.move_multiple(under, top + 1)
            layers.selection = selected

    def rename(self) -> None:
        for role in self._layers:
            self.update(role, {"name": self._name(role)})

    def remove(self, *roles: str) -> None:
        """With no role, all of them."""
        gone = [layer for role in roles or list(self._layers) if (layer := self.get(role)) is not None]
        for role in roles or list(self._layers):
            self._layers.pop(role, None)
            if self._put_away is not None:
                self._put_away.discard(role)
        if gone:
            # Outside a batch, napari collects all garbage once for each layer.
            with self._viewer.layers.batched_update():
                for layer in gone:
                    self._viewer.layers.remove(layer)

    @lasting_objects
    def _add(self, role: str, kind: type[Layer], data: Any, settings: dict[str, Any]) -> Layer:
        layer = self._layers[role] = kind(data, name=self._name(role), metadata={_KEY: role}, **settings)
        if self._put_away is not None and layer.visible:
            self._put_away.add(role)
            layer.visible = False
        layers, selected = self._viewer.layers, list(self._viewer.layers.selection)
        above = [other for higher in _UPWARDS[_UPWARDS.index(role) :] if (other := self.get(higher)) is not None]
        # napari selects a new layer, and would redraw its controls for that and again for the way back.
        with layers.selection.events.blocker_all():
            layers.insert(min(map(layers.index, above), default=len(layers)), layer)
            layers.selection = selected
        return layer

    def _name(self, role: str) -> str:
        return f"{role.capitalize()} ({self._source.name})"

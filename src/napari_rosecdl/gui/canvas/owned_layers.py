"""The layers that the plugin makes for one source layer, each with a role."""

from __future__ import annotations

from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

MARKS = "detections"
"""The role of the layer that stays on top."""
_KEY = "rosecdl_role"


def is_owned(layer: Layer) -> bool:
    return _KEY in layer.metadata


class OwnedLayers:
    def __init__(self, viewer: ViewerModel, source: Layer) -> None:
        self._viewer, self._source = viewer, source
        self._layers: dict[str, Layer] = {}

    @property
    def present(self) -> list[Layer]:
        return [layer for layer in self._layers.values() if layer in self._viewer.layers]

    def get(self, role: str) -> Any:
        """None unless the layer is in the viewer, from which the user may have deleted it."""
        layer = self._layers.get(role)
        return layer if layer is not None and layer in self._viewer.layers else None

    def put(self, role: str, kind: type[Layer], data: Any, settings: dict[str, Any], **first_look: Any) -> Any:
        """Update the role's layer, or make it. `first_look` is for a new one only, so the user's changes stay."""
        if (layer := self.get(role)) is not None:
            layer.data = data
            self.update(role, settings)
        elif self._source in self._viewer.layers:
            layer = self._layers[role] = kind(
                data, name=self._name(role), metadata={_KEY: role}, **settings, **first_look
            )
            selected = list(self._viewer.layers.selection)
            self._viewer.layers.append(layer)
            if (marks := self.get(MARKS)) is not None:
                self._viewer.layers.move(self._viewer.layers.index(marks), len(self._viewer.layers))
            self._viewer.layers.selection = selected
        return layer

    def update(self, role: str, settings: dict[str, Any]) -> None:
        if (layer := self.get(role)) is not None:
            for name, value in settings.items():
                setattr(layer, name, value)

    def rename(self) -> None:
        for role in self._layers:
            self.update(role, {"name": self._name(role)})

    def remove(self, *roles: str) -> None:
        """With no role, all of them."""
        for role in roles or list(self._layers):
            if (layer := self.get(role)) is not None:
                self._viewer.layers.remove(layer)
            self._layers.pop(role, None)

    def _name(self, role: str) -> str:
        return f"{role.capitalize()} ({self._source.name})"

"""The keys that judge events. napari uses none of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from napari.utils.key_bindings import coerce_keybinding

from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.review.events import ACCEPTED, REJECTED

KEYS: dict[str, Callable[[Session], None]] = {
    "K": lambda session: session.judge(ACCEPTED),
    "J": lambda session: session.judge(REJECTED),
    "N": lambda session: session.step(1),
    "U": lambda session: session.undo(),
    "Shift-K": lambda session: session.judge_pattern(ACCEPTED),
    "Shift-J": lambda session: session.judge_pattern(REJECTED),
    "Shift-N": lambda session: session.step(-1),
}


class Keys:
    """Borrows the keys from the viewer, and gives back any that the user had bound."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._borrowed: dict[str, Any] = {}

    def press(self, key: str) -> None:
        if self._workspace.current is not None:
            KEYS[key](self._workspace.current.session)

    def bind(self) -> None:
        viewer = self._workspace.viewer
        for key in KEYS.keys() - self._borrowed.keys():
            self._borrowed[key] = viewer.keymap.get(coerce_keybinding(key))
            viewer.bind_key(key, lambda _, key=key: self.press(key), overwrite=True)

    def release(self) -> None:
        while self._borrowed:
            self._workspace.viewer.bind_key(*self._borrowed.popitem(), overwrite=True)

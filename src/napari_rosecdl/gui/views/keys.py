"""The keys that judge events, and those that go through a folder. napari uses none of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from napari.components import ViewerModel
from napari.utils.key_bindings import coerce_keybinding

from napari_rosecdl.gui.state.session import Session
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
FOLDER_KEYS = {"G": 1, "Shift-G": -1}


class Keys:
    """Borrows the keys from the viewer, and gives back any that the user had bound."""

    def __init__(self, viewer: ViewerModel, actions: Mapping[str, Callable[[], None]]) -> None:
        self._viewer, self._actions = viewer, actions
        self._borrowed: dict[str, Any] = {}

    def bind(self) -> None:
        for key in self._actions.keys() - self._borrowed.keys():
            self._borrowed[key] = self._viewer.keymap.get(coerce_keybinding(key))
            self._viewer.bind_key(key, lambda _, key=key: self._actions[key](), overwrite=True)

    def release(self) -> None:
        while self._borrowed:
            self._viewer.bind_key(*self._borrowed.popitem(), overwrite=True)

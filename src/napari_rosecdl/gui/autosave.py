"""Save what is not saved, as it changes and off the interface thread."""

from __future__ import annotations

import atexit
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple
from weakref import WeakSet

from napari.utils.notifications import show_warning
from qtpy.QtCore import QTimer

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.jobs import Worker, describe
from napari_rosecdl.io.data_folder import new_shelf, shelf_path
from napari_rosecdl.io.shelf import Shelf
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.state import Moment

# A crash costs at most the verdicts of this long, and a quick hand does not cause a write at every key.
_INTERVAL_MS = 1000
# A disk that is full is not tried again every second.
_RETRY_MS = 15_000
_RUNNING: WeakSet[Autosave] = WeakSet()


class _Place(NamedTuple):
    shelf: Shelf
    name: str
    moment: Moment | None = None
    """That of the review which was put there."""


class Autosave:
    """Holds the shelves of one viewer, and lets go of each once it is written and no longer in use."""

    def __init__(self, unsaved: Callable[[], Mapping[Review, str]]) -> None:
        """`unsaved` gives the reviews that a crash would lose, with their titles."""
        self._unsaved = unsaved
        self._own = new_shelf()
        self._shelves = [self._own]
        self._in_use = {self._own}
        self._places: dict[Review, _Place] = {}
        self._has_warned = False
        self._worker = Worker(self._warn)
        # A timer and not a signal, since nothing is emitted when a review is saved.
        self._timer = QTimer(interval=_INTERVAL_MS, timeout=self._save_in_thread)

    @property
    def is_running(self) -> bool:
        return self in _RUNNING

    def start(self) -> None:
        _RUNNING.add(self)
        self._timer.start()

    def open_shelf(self, folder: Path) -> Shelf:
        """That of a folder job. It may still be held, with reviews that wait to be written."""
        path = shelf_path(folder)
        shelf = next((shelf for shelf in self._shelves if shelf.path == path), None) or Shelf(path)
        if not shelf.claim():
            raise RoseCDLError(f"{folder.name} is open in another viewer. Close it there, and open it again here.")
        self.hold(shelf)
        shelf.describe(folder=str(folder), is_open=True)
        return shelf

    def hold(self, shelf: Shelf) -> None:
        self._shelves += [] if shelf in self._shelves else [shelf]
        self._in_use.add(shelf)

    def let_go(self, shelf: Shelf) -> None:
        if shelf.about.get("is_open"):
            shelf.describe(is_open=False)
        self._in_use.discard(shelf)

    def adopt(self, review: Review, shelf: Shelf, name: str) -> None:
        """Go on saving a restored review where it was found, so that there is never a moment without a copy."""
        self._places[review] = _Place(shelf, name, review.moment)

    def folders_behind(self) -> list[str]:
        """The names of the folders with verdicts that could not be written."""
        shelves = [shelf for shelf in self._shelves if "folder" in shelf.about]
        return [Path(shelf.about["folder"]).name for shelf in shelves if shelf.is_behind and shelf.has_work()]

    def save_now(self) -> None:
        """On this thread, for when there may be no later."""
        self._take_note()
        if fault := _write(self._shelves):
            self._warn(fault)

    def stop(self) -> None:
        """Whatever is still unsaved stays, and is offered by the next viewer."""
        if self.is_running:
            _RUNNING.remove(self)
            self._take_note()
            self._shelves, shelves = [], self._shelves
            for shelf in shelves:
                self.let_go(shelf)
            _write(shelves)
            for shelf in shelves:
                shelf.release()

    def _take_note(self) -> None:
        unsaved = self._unsaved()
        for review in self._places.keys() - unsaved.keys():
            shelf, name, _ = self._places.pop(review)
            shelf.remove(name)
        for review, title in unsaved.items():
            place = self._places.get(review) or _Place(self._own, secrets.token_hex(4))
            if place.moment != review.moment:
                place.shelf.put(place.name, review, title)
                self._places[review] = place._replace(moment=review.moment)

    def _save_in_thread(self) -> None:
        if not self.is_running:
            self._timer.stop()
        elif not self._worker.busy:
            self._take_note()
            for shelf in [shelf for shelf in self._shelves if shelf not in self._in_use and not shelf.is_behind]:
                self._shelves.remove(shelf)
                shelf.release()
            if behind := [shelf for shelf in self._shelves if shelf.is_behind]:
                self._worker.start(lambda _: _write(behind), self._on_written)

    def _on_written(self, fault: str) -> None:
        if fault:
            self._warn(fault)
        self._timer.setInterval(_RETRY_MS if fault else _INTERVAL_MS)

    def _warn(self, fault: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            show_warning(fault)


def _write(shelves: list[Shelf]) -> str:
    """Returns what went wrong, if anything did."""
    fault = ""
    for shelf in shelves:
        try:
            shelf.write()
        # Lazy data raises whatever its library does.
        except Exception as error:
            fault = describe(error)
    return fault


@atexit.register
def _stop_all() -> None:
    for autosave in list(_RUNNING):
        autosave.stop()

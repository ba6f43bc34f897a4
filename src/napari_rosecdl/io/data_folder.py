"""The shelves in the user's data folder: one for each viewer's unsaved reviews, and one for each folder job."""

from __future__ import annotations

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

from platformdirs import user_data_path

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.shelf import Shelf

_UNSAVED, _FOLDERS = "unsaved", "folders"
# What is left of a viewer is offered at every start, so whatever lies past these has been passed over many times.
_MOST_SHELVES, _MOST_BYTES = 10, 2**31


def data_folder() -> Path:
    chosen = os.environ.get("ROSECDL_DATA_DIR")
    return Path(chosen).expanduser().absolute() if chosen else user_data_path("napari-rosecdl", appauthor=False)


def new_shelf() -> Shelf:
    """For the unsaved reviews of one viewer. Nothing is on disk until it is written."""
    return Shelf(data_folder() / _UNSAVED / secrets.token_hex(8))


def shelf_path(folder: Path) -> Path:
    """Where the reviews of a folder's files are, by whichever path or link it is opened."""
    return data_folder() / _FOLDERS / hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()[:16]


def claim_unsaved() -> list[Shelf]:
    """The shelves of viewers that have ended, the newest first. Those past the limits are deleted."""
    kept: list[Shelf] = []
    size = 0
    for shelf in _shelves(_UNSAVED):
        with suppress(OSError, RoseCDLError):
            if shelf.claim():
                size += sum(file.stat().st_size for file in shelf.path.iterdir())
                if shelf.names() and (not kept or (len(kept) < _MOST_SHELVES and size <= _MOST_BYTES)):
                    kept.append(shelf)
                else:
                    shelf.release(discard=True)
    return kept


def interrupted_folder() -> Shelf | None:
    """The shelf of the newest folder job with verdicts, if its viewer ended without closing it."""
    for shelf in _shelves(_FOLDERS):
        if shelf.about.get("is_open") and shelf.has_work():
            with suppress(RoseCDLError):
                if shelf.claim():
                    return shelf
    return None


def abandoned_shelves() -> list[Shelf]:
    """Of the folder jobs whose folders are no longer where they were, the newest first. They are only to be read."""
    return [shelf for shelf in _shelves(_FOLDERS) if not os.path.isdir(str(shelf.about.get("folder", ".")))]  # noqa: PTH112


def prune_folders() -> None:
    """Of the folder jobs in which nobody has judged anything, keep the newest. A new run brings the others back."""
    for shelf in [shelf for shelf in _shelves(_FOLDERS) if not shelf.has_work()][_MOST_SHELVES:]:
        with suppress(RoseCDLError):
            if shelf.claim():
                shelf.release(discard=True)


def _shelves(kind: str) -> list[Shelf]:
    dated = []
    with suppress(OSError):
        for path in (data_folder() / kind).iterdir():
            # Another viewer may delete it meanwhile.
            with suppress(OSError):
                dated += [(path.stat().st_mtime_ns, path)] if path.is_dir() else []
    return [Shelf(path) for _, path in sorted(dated, reverse=True)]

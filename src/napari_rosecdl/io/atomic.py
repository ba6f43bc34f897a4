"""Write a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_rosecdl.errors import RoseCDLError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which takes the place of `path` if the block succeeds."""
    # A link is followed, so that it goes on pointing at the new content.
    target = Path(os.path.realpath(Path(path).expanduser()))
    temporary = target.parent / f".rosecdl-{secrets.token_hex(8)}{target.suffix}"
    try:
        if target.is_dir():
            raise RoseCDLError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if not target.parent.is_dir():
            raise RoseCDLError(f"Cannot write {path}: its folder does not exist. Make it, or choose another.")
        yield temporary
        # Without this a power cut can leave the new name on an empty file.
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise RoseCDLError(
            f"Cannot write {path}: {error.strerror or error}. Choose a folder that you may write to and that has "
            "room, and close any program that holds the file."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()

"""The folder of `--out`. One command writes in it at a time, and nothing in it is lost unless it is ours to replace."""

from __future__ import annotations

import hashlib
import itertools
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from napari_rosecdl.cli.exits import writing
from napari_rosecdl.cli.terminal import Terminal

RECORDS = ".rosecdl"
_EARLIER = "earlier"


class OutputFolder:
    def __init__(self, path: Path, terminal: Terminal) -> None:
        self.path, self._terminal = path, terminal
        self._drafts = path / RECORDS / "drafts"
        self.aside: Path | None = None
        """Where this command has moved files to, if it has."""

    @contextmanager
    def held(self) -> Iterator[None]:
        """Make the folder, and wait until no other command is at work in it."""
        # The system frees it when its process dies.
        lock = FileLock(self.path / RECORDS / "lock")
        with writing():
            (self.path / RECORDS).mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                self._terminal.aside(f"Another rosecdl is writing to {self.path}. Waiting for it to finish.")
                lock.acquire()
        try:
            with writing():
                # It holds what a killed run was writing.
                shutil.rmtree(self._drafts, ignore_errors=True)
                self._drafts.mkdir(exist_ok=True)
            yield
        finally:
            shutil.rmtree(self._drafts, ignore_errors=True)
            lock.release()

    def draft(self, name: str) -> Path:
        """Where to write an output until it is whole."""
        return self._drafts / name

    def publish(self, name: str, new: str, written: str | None) -> None:
        """Put a draft in its place. `new` is its checksum, and `written` that of what we put there last."""
        target = self.path / name
        if (present := checksum(target)) in (new, written) and present is not None:
            if target.is_dir():
                shutil.rmtree(target)
        elif os.path.lexists(target):
            place = self.set_aside(name)
            self._terminal.warn(str(target), f"rosecdl did not write this as it is, so it was moved to {place}.")
        self.draft(name).replace(target)

    def set_aside(self, name: str) -> Path:
        """Move a file into this command's own folder of earlier files."""
        if self.aside is None:
            stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
            names = itertools.chain([stamp], (f"{stamp}-{number}" for number in itertools.count(2)))
            self.aside = next(place for own in names if not (place := self.path / _EARLIER / own).exists())
            self.aside.mkdir(parents=True)
        return (self.path / name).rename(self.aside / name)


def checksum(path: Path) -> str | None:
    """Of a file, or of all in a folder. None for what we never write, such as a link."""
    if path.is_symlink() or not (path.is_file() or path.is_dir()):
        return None
    if path.is_dir():
        members = [(member.name, checksum(member)) for member in sorted(path.iterdir())]
        return hashlib.sha256(ascii(members).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

"""Lazy arrays that are read through a library's own file object. It cannot be sent, so each process opens its own."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.readers.lazy import FileArray

Box = tuple[slice, ...]
"""One slice per dimension, with a start and a stop inside the array, and no step."""
Opener = Callable[[Path], AbstractContextManager[Any]]
BoxReader = Callable[[Any, Box], NDArray[Any]]


def reopened_array(
    path: Path, opener: Opener, read_box: BoxReader, shape: tuple[int, ...], dtype: Any, *, keep_open: bool = True
) -> FileArray:
    """`keep_open` is for formats whose index takes far longer to parse than a slice takes to read."""
    native = np.dtype(dtype).newbyteorder("=")
    modified = path.stat().st_mtime_ns
    return FileArray(_Slices(path, modified, opener, read_box, shape, native, keep_open), shape, native)


def from_frames(read_frame: Callable[[tuple[int, ...]], NDArray[Any]], n_outer: int, box: Box) -> NDArray[Any]:
    """A box of an array that is stored as one frame for each place along its first `n_outer` dimensions."""
    places = product(*(range(side.start, side.stop) for side in box[:n_outer]))
    # Copied, so that neither whole frames nor a mapping of the file stay alive.
    pieces = [read_frame(place)[box[n_outer:]].copy() for place in places]
    return np.stack(pieces).reshape([side.stop - side.start for side in box])


@dataclass(frozen=True)
class _Slices:
    path: Path
    modified: int
    opener: Opener
    read_box: BoxReader
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    keep_open: bool

    def __call__(self, key: Any) -> NDArray[Any]:
        box, within = _bounding_box(key, self.shape)
        if any(side.start == side.stop for side in box):
            return np.empty([side.stop - side.start for side in box], self.dtype)[within]
        if key is Ellipsis or not self.keep_open:
            with self.opener(self.path) as file:
                return self.read_box(file, box)[within]
        held = _held_open(self.opener, self.path, self.modified, os.getpid())
        with held.lock:
            return self.read_box(held.file, box)[within]


class _OpenFile:
    def __init__(self, opener: Opener, path: Path) -> None:
        stack = ExitStack()
        self.file, self.lock = stack.enter_context(opener(path)), threading.Lock()
        weakref.finalize(self, stack.close)


@lru_cache(maxsize=8)
def _held_open(opener: Opener, path: Path, modified: int, process: int) -> _OpenFile:
    """A forked process would share its parent's place in the file, so it opens its own too."""
    return _OpenFile(opener, path)


def _bounding_box(key: Any, shape: tuple[int, ...]) -> tuple[Box, tuple[Any, ...]]:
    """The box around what a key of integers and slices picks, and the key that picks the same from that box."""
    given = () if key is Ellipsis else key if isinstance(key, tuple) else (key,)
    box: list[slice] = []
    within: list[Any] = []
    for index, side in zip(given + (slice(None),) * (len(shape) - len(given)), shape, strict=True):
        picked = range(side)[index]
        if isinstance(picked, range):
            first, last = sorted((picked[0], picked[-1])) if picked else (0, -1)
            box.append(slice(first, last + 1))
            within.append(slice(None, None, picked.step))
        else:
            box.append(slice(picked, picked + 1))
            within.append(0)
    return tuple(box), tuple(within)

"""Go through an array of any size in pieces, and put such pieces in their places in a file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import dask
import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from numpy.typing import NDArray

from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.review.pixels import Window

# A piece is copied several times on its way to a file or a picture, so dask's usual 128 MiB is too much.
_CHUNK = "16MiB"
# Lazy pieces are computed this many at a time, which keeps several cores busy in little memory.
_BATCH = 8


def as_lazy(array: Any) -> Any:
    return array if isinstance(array, da.Array) else da.from_array(array, _CHUNK, name=False, asarray=False)


def stage(progress: ProgressCallback, number: int, of: int) -> ProgressCallback:
    """The callback for one of several equal passes, counted from 0."""
    return lambda step: progress(Progress(step.stage, (number + step.fraction) / of))


def pieces(array: Any, progress: ProgressCallback) -> Iterator[tuple[Window, NDArray[Any]]]:
    """Each chunk's place and values. Those of masked pixels are given like any other."""
    lazy = as_lazy(array)
    windows = slices_from_chunks(lazy.chunks)
    for first in range(0, len(windows), _BATCH):
        progress(Progress("writing", first / len(windows)))
        batch = windows[first : first + _BATCH]
        source = array if isinstance(array, np.ndarray) else lazy
        for window, values in zip(batch, dask.compute(*(source[window] for window in batch)), strict=True):  # type: ignore[attr-defined]
            yield window, np.asarray(np.ma.getdata(values))


def write_piece(file: BinaryIO, start: int, shape: Sequence[int], window: Window, values: NDArray[Any]) -> None:
    """Write into the array of `shape` that begins at byte `start`. A memory map would crash on a full disk."""
    cut = max((axis for axis, side in enumerate(shape) if values.shape[axis] < side), default=0)
    strides = [math.prod(shape[axis + 1 :]) * values.itemsize for axis in range(len(shape))]
    corner = start + sum(part.start * stride for part, stride in zip(window, strides, strict=True))
    for index in np.ndindex(values.shape[:cut]):
        file.seek(corner + sum(at * stride for at, stride in zip(index, strides, strict=False)))
        file.write(values[index].tobytes())

"""Lazy arrays over files. They hold a path and no open file, so they travel to a cluster's workers cheaply."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.readers.sizes import EAGER_BYTES, check_complete, check_shape

# Small enough that a window reads little beyond itself, large enough to keep dask's graph short.
_CHUNK_SIDE = 512
_SIGNAL_CHUNK = 2**18
_MAX_CHUNKS = 20_000
# dask lists every chunk of an axis, and a damaged header may claim a billion planes.
_MAX_CHUNKS_OF_STACK = 100_000


@dataclass(frozen=True)
class FileArray:
    """An array whose slices come from `read(key)`."""

    read: Callable[[Any], NDArray[Any]]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.asarray(self.read(key), dtype=self.dtype)


@dataclass(frozen=True)
class _MappedBytes:
    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"]

    def __call__(self, key: Any) -> NDArray[Any]:
        # Mapping anew for each slice lets the system take the pages back, so memory use stays flat.
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[key], dtype=self.dtype.newbyteorder("="), order="C")


def mapped_array(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], order: Literal["C", "F"] = "C"
) -> FileArray:
    """The uncompressed array that starts `offset` bytes into a file."""
    check_complete(shape, offset + math.prod(shape) * dtype.itemsize, path.stat().st_size)
    check_shape(shape)
    return FileArray(_MappedBytes(path, offset, shape, dtype, order), shape, dtype.newbyteorder("="))


def is_small(*arrays: Any) -> bool:
    """Whether these arrays, the parts of one file, are better loaded at once."""
    return sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays) <= EAGER_BYTES


def as_dask(array: Any, axes: str, stored_chunks: Sequence[int] | None = None) -> Any:
    """`array` in dask, cut into whole multiples of the pieces that its file stores."""
    import dask.array as da

    side = _CHUNK_SIDE if "Y" in axes else _SIGNAL_CHUNK
    side = max(side, math.isqrt(math.prod(array.shape) // _MAX_CHUNKS))
    chunks = []
    for axis, size, stored in zip(axes, array.shape, stored_chunks or [1] * len(axes), strict=True):
        wanted = {"Y": side, "X": side, "C": size}.get(axis, size / _MAX_CHUNKS_OF_STACK)
        chunks.append(min(size, math.ceil(wanted / stored) * stored))
    meta = np.empty((0,) * len(axes), array.dtype)
    # Inlined, the graph stays symbolic, and a slice costs the same however large the array is.
    return da.from_array(array, chunks=tuple(chunks), name=False, meta=meta, fancy=False, inline_array=True)

"""The tiles of a CZI file. czifile was rewritten in 2026 for Python 3.12 and later, and 3.11 still gets the old one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

COLOURS = "0"
_RAW, _JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 4, 5, 6
# Cameras' own packings have numbers from 100 on.
_PUBLISHED_COMPRESSIONS = range(8)
_LOW_BYTES_FIRST = b"\3\1\1"


@dataclass(frozen=True)
class Tile:
    entry: Any
    scene: int
    start: dict[str, int]
    size: dict[str, int]
    """Of the area that it covers."""
    stored: dict[str, int]
    """Smaller than `size` in a pyramid or a fast Airyscan, and larger in PALM."""
    dtype: np.dtype[Any]


def tiles_of(file: Any) -> list[Tile]:
    """In the order in which they are laid over each other."""
    entries = sorted(file.subblock_directory, key=lambda entry: entry.mosaic_index or 0)
    if any(entry.file_part for entry in entries):
        raise NotImplementedError("it is spread over several files")
    readable = (_RAW, _JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER)
    for entry in entries:
        if entry.compression not in (readable if _is_old(entry) else _PUBLISHED_COMPRESSIONS):
            raise NotImplementedError(f"it uses compression number {int(entry.compression)}")
    return [_tile(entry) for entry in entries]


def segment_of(file: Any, tile: Tile) -> Any:
    return tile.entry.data_segment() if _is_old(tile.entry) else tile.entry.read_segment_data(file)


def pixels_of(file: Any, tile: Tile) -> NDArray[Any]:
    """As stored, with colours as red, green and blue."""
    segment, shape = segment_of(file, tile), tuple(tile.stored.values())
    if not _is_old(tile.entry):
        return segment.data().reshape(shape)
    if tile.entry.compression in (_RAW, _JPEG_XR):
        return segment.data(resize=False).reshape(shape)
    packed = segment.data(raw=True)
    if tile.entry.compression == _JPEG:
        return imagecodecs.jpeg8_decode(packed).reshape(shape)
    header = packed[: packed[0]] if tile.entry.compression == _ZSTD_WITH_HEADER else b""
    n_bytes = math.prod(shape) * tile.dtype.itemsize
    unpacked = np.frombuffer(imagecodecs.zstd_decode(packed[len(header) :], out=n_bytes), np.uint8)
    if header == _LOW_BYTES_FIRST:
        unpacked = unpacked.reshape(2, -1).T.ravel()
    pixels = unpacked.view(tile.dtype).reshape(shape)
    return pixels[..., 2::-1] if shape[-1] > 1 else pixels


def _is_old(entry: Any) -> bool:
    return hasattr(entry, "data_segment")


def _tile(entry: Any) -> Tile:
    letters = [*(entry.axes if _is_old(entry) else entry.dims)[:-1], COLOURS]
    start, size, stored = (
        dict(zip(letters, values, strict=True)) for values in (entry.start, entry.shape, entry.stored_shape)
    )
    if "complex" in getattr(entry.pixel_type, "name", entry.pixel_type).lower():
        raise NotImplementedError("it holds complex numbers")
    scene = start.pop("S", 0) if _is_old(entry) else max(entry.scene_index, 0)
    size.pop("S", None)
    stored.pop("S", None)
    return Tile(entry, scene, start, size, stored, np.dtype(entry.dtype).base)

"""JPEG 2000, through imagecodecs. Pillow would cut deep colour to 8 bits, and stretch 12 bits to 16."""

from __future__ import annotations

import math
import struct
from pathlib import Path

import imagecodecs

from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import dataset
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable

_CODESTREAM = b"\xff\x4f\xff\x51"
# OpenJPEG decodes every sample into this many bytes.
_WORKING_BYTES = 4
# The markers that open a tile and its data.
_SMALLEST_TILE_BYTES = 14


def read(path: Path) -> list[Dataset]:
    check_loadable(path.stat().st_size)
    content = path.read_bytes()
    start = content.index(_CODESTREAM, 0 if content.startswith(_CODESTREAM) else content.index(b"jp2c"))
    right, bottom, left, top, tile_width, tile_height, n_channels = struct.unpack_from(">8x6I8xH", content, start)
    shape = (bottom - top, right - left, n_channels)
    n_tiles = math.ceil(shape[0] / tile_height) * math.ceil(shape[1] / tile_width)
    check_complete(shape, n_tiles * _SMALLEST_TILE_BYTES, len(content))
    check_loadable(math.prod(shape) * _WORKING_BYTES)
    data = imagecodecs.jpeg2k_decode(content, planar=False)
    return [dataset(data, "YXC"[: data.ndim])]

"""MRC and CCP4 maps, stacks and tilt series. mrcfile reads the header, and the values follow it uncompressed."""

from __future__ import annotations

import io
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile import utils
from mrcfile.mrcinterpreter import MrcInterpreter

from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.content import Content
from napari_rosecdl.io.readers.formats import wrong_ending
from napari_rosecdl.io.readers.layout import UNNAMED, Steps, by_dimension, spanned
from napari_rosecdl.io.readers.lazy import mapped_array
from napari_rosecdl.io.readers.sizes import check_complete, check_shape
from napari_rosecdl.io.readers.stored import Stored, datasets

_HEADER_BYTES = 1024
_EXTENSION_LENGTH = slice(92, 96)
_MAP_ID = slice(208, 211)
_UNREAD_MODES = {3: "complex integers", 16: "colours", 101: "values of four bits"}
# IMOD's stamp, and its flags, of which the first says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817
_NM_PER_ANGSTROM = 0.1


def read(path: Path) -> list[Dataset]:
    content = Content.of(path)
    with content.open() as file:
        head = file.read(_HEADER_BYTES)
        header = _header(head)
        dtype, shape = _dtype(header, head), utils.data_shape_from_header(header)
        check_shape(shape)
        offset = _HEADER_BYTES + int(header.nsymbt)
        check_complete(shape, offset + math.prod(shape) * dtype.itemsize, content.length)
        array: Any
        if content.is_zipped:
            file.seek(offset)
            array = np.frombuffer(file.read(), dtype, math.prod(shape)).reshape(shape).astype(dtype.newbyteorder("="))
        else:
            array = mapped_array(path, offset, shape, dtype)
    # The particles of an .mrcs file lie at no depth.
    axes = ("YX" if path.name.lower().endswith(".mrcs") else "ZYX")[-len(shape) :].rjust(len(shape), UNNAMED)
    return datasets([Stored(array, spanned(axes, shape), by_dimension(_steps(header), axes))])


def _header(head: bytes) -> Any:
    """mrcfile would allocate whatever length the extended header claims, so it is shown none."""
    plain = bytearray(head)
    plain[_EXTENSION_LENGTH] = bytes(4)
    # Many microscopes leave out the marks that the standard of 2014 asks for.
    with warnings.catch_warnings(action="ignore"):
        layout = MrcInterpreter(io.BytesIO(plain), permissive=True, header_only=True).header.dtype
    return np.frombuffer(head, layout).reshape(()).view(np.recarray)


def _dtype(header: Any, head: bytes) -> np.dtype[Any]:
    if int(header.mode) in _UNREAD_MODES:
        raise NotImplementedError(f"mode {header.mode}, {_UNREAD_MODES[int(header.mode)]}")
    try:
        dtype = utils.data_dtype_from_header(header)
    except ValueError:
        if head[_MAP_ID] == b"MAP":
            raise
        raise wrong_ending("MRC") from None
    stamp, flags = np.frombuffer(head, header.mode.dtype, 2, _IMOD_OFFSET)
    return np.dtype("u1") if header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1 else dtype


def _steps(header: Any) -> Steps:
    """The columns, rows and sections may each run along any edge of the cell."""
    edges = [int(header.mapc), int(header.mapr), int(header.maps)]
    lengths, counts = header.cella.item(), (int(header.mx), int(header.my), int(header.mz))
    return {
        letter: (lengths[edge - 1] / counts[edge - 1] * _NM_PER_ANGSTROM, "nm")
        for letter, edge in zip("XYZ", edges if sorted(edges) == [1, 2, 3] else [1, 2, 3], strict=True)
        if counts[edge - 1] > 0
    }

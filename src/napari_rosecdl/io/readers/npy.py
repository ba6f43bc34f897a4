"""NumPy's own format. Arrays of objects are refused, so nothing is ever unpickled."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import check_dtype, guess_axes
from napari_rosecdl.io.readers.lazy import FileArray, mapped_array
from napari_rosecdl.io.readers.signal import Column, counts_up, record_dataset, signal_dataset
from napari_rosecdl.io.readers.sizes import check_loadable
from napari_rosecdl.io.readers.stored import Stored, datasets

# Enough samples to tell a clock from a measurement.
_PROBE_SAMPLES = 1000


def read(path: Path) -> list[Dataset]:
    array = _map(path)
    if array.dtype.names:
        check_loadable(path.stat().st_size)
        return [record_dataset(array[...])]
    check_dtype(array.dtype)
    axes = guess_axes(array.shape)
    if axes in ("XC", "CX") and _starts_with_time(array, axes):
        check_loadable(path.stat().st_size)
        return [signal_dataset([Column("", values) for values in np.moveaxis(array[...], axes.index("C"), 0)])]
    return datasets([Stored(array, axes)])


def _map(path: Path) -> FileArray:
    with path.open("rb") as file:
        version = npy_format.read_magic(file)
        read_header = npy_format.read_array_header_1_0 if version == (1, 0) else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        if dtype.hasobject:
            raise RoseCDLError("holds Python objects, and loading those could run code. Save a plain numeric array.")
        return mapped_array(path, file.tell(), shape, dtype, "F" if fortran_order else "C")


def _starts_with_time(array: FileArray, axes: str) -> bool:
    key: dict[str, Any] = {"X": slice(_PROBE_SAMPLES), "C": 0}
    return counts_up(array[tuple(key[axis] for axis in axes)])

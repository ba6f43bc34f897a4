"""MATLAB's files: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import matlab

from napari_rosecdl.detection.limits import LEAST_SIDE
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.containers import chosen
from napari_rosecdl.io.readers.layout import UNNAMED, guess_axes
from napari_rosecdl.io.readers.matlab_elements import check_version_4, check_version_5
from napari_rosecdl.io.readers.reopening import Box
from napari_rosecdl.io.readers.sizes import check_loadable
from napari_rosecdl.io.readers.stored import Stored

_VERSION_5, _VERSION_7_3 = 1, 2
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def read(path: Path) -> list[Dataset]:
    with path.open("rb") as file:
        if file.read(12) == b"# Created by":
            raise RoseCDLError("is Octave's text format, which cannot be read. Save it there with -v7.")
    version = matlab.matfile_version(str(path), appendmat=False)[0]
    return chosen(_mapped(path) if version == _VERSION_7_3 else _loaded(path, version))


def _loaded(path: Path, version: int) -> list[Stored]:
    check_loadable(path.stat().st_size)
    (check_version_5 if version == _VERSION_5 else check_version_4)(path.read_bytes())
    with warnings.catch_warnings(action="ignore"):
        variables = matlab.loadmat(str(path), appendmat=False)
    return [
        Stored(array.astype(array.dtype.newbyteorder("="), order="C"), _axes(array.shape), name=name)
        for variable, value in variables.items()
        if not variable.startswith("__")
        for name, array in _arrays(variable, value)
    ]


def _arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The numeric arrays of a variable, those in its structs and cells too."""
    if not isinstance(value, np.ndarray) or isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction):
        return
    if value.dtype.kind in "biufc":
        if value.size > 1:
            yield name, value
    elif value.dtype.hasobject:
        for number, element in enumerate(value.ravel(order="F"), 1):
            place = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names or ():
                yield from _arrays(f"{place}/{field}", element[field])
            if not value.dtype.names:
                yield from _arrays(place, element)


def _mapped(path: Path) -> list[Stored]:
    from napari_rosecdl.io.readers import hdf5_arrays  # brings h5py, which the older versions do without

    parts = []
    with hdf5_arrays.open_file(path) as file:
        inside, outside = hdf5_arrays.contents(file)
        hdf5_arrays.check_self_contained(outside)
        for name, node in inside.items():
            is_numeric = hdf5_arrays.text(node.attrs.get("MATLAB_class")).startswith(_NUMERIC_CLASSES)
            is_own = not name.startswith("#subsystem#") and "MATLAB_empty" not in node.attrs
            if is_numeric and is_own and hdf5_arrays.has_values(node):
                shape, chunks = node.shape[::-1], node.chunks and node.chunks[::-1]
                array = hdf5_arrays.array_of(path, node, _read_transposed, shape)
                parts.append(Stored(array, _axes(shape), name=name.replace("#refs#", "cell"), chunks=chunks))
    return parts


def _read_transposed(node: Any, box: Box) -> NDArray[Any]:
    """MATLAB stores column by column, so HDF5 sees the dimensions in reverse."""
    return np.ascontiguousarray(node[box[::-1]].T)


def _axes(shape: tuple[int, ...]) -> str:
    """MATLAB has rows and columns first, then colours, then frames. An array too narrow for that came from NumPy."""
    if math.prod(shape[2:]) == 1 or min(shape[:2]) < LEAST_SIDE:
        return guess_axes(shape)
    has_channels = shape[2] in (3, 4) or guess_axes(shape[:3]) == "YXC"
    return ("YXC" if has_channels else "YX").ljust(len(shape), UNNAMED)

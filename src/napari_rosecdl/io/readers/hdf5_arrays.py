"""The arrays inside an HDF5 file, for every format that is built on it. Nothing outside the file is ever opened."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.readers.lazy import FileArray
from napari_rosecdl.io.readers.reopening import Box, reopened_array
from napari_rosecdl.io.readers.sizes import check_loadable, check_shape

ELSEWHERE = "links to other files are not followed"


def open_file(path: Path) -> Any:
    # It registers Blosc, LZ4, bitshuffle and more. It is large, so it is asked for only when a file needs it.
    with suppress(ImportError):
        import_module("hdf5plugin")
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "unable to lock" in str(error) or "already open for write" in str(error):
            raise RoseCDLError("is being written by a program. Close it there, or open a copy.") from error
        raise


def contents(file: Any) -> tuple[dict[str, Any], list[str]]:
    """The datasets by name, and the names of what lies in other files."""
    inside: dict[str, Any] = {}
    outside: list[str] = []

    def note_link(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            outside.append(name)

    def note_object(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            if node.is_virtual or node.external:
                outside.append(name)
            else:
                inside[name] = node

    file.visititems_links(note_link)
    file.visititems(note_object)
    return inside, outside


def check_self_contained(outside: list[str]) -> None:
    """`outside` is as `contents` gives it."""
    if outside:
        raise RoseCDLError(f"keeps {outside[0]} in another file, and {ELSEWHERE}. Open that file itself.")


def has_values(node: Any) -> bool:
    """Whether it holds more than one value, of a type that NumPy has."""
    try:
        return node.dtype.kind in "biufcV" and math.prod(node.shape or ()) > 1
    except TypeError:
        return False


def array_of(
    path: Path,
    node: Any,
    read_box: Callable[[Any, Box], NDArray[Any]] | None = None,
    shape: tuple[int, ...] | None = None,
    dtype: Any = None,
) -> FileArray:
    """The dataset as it is stored, or with the `shape` and `dtype` in which `read_box(dataset, box)` gives it."""
    check_shape(node.shape)
    check_loadable(math.prod(node.chunks or ()) * node.dtype.itemsize, "one chunk")
    read = partial(_read_box, node.name, read_box or h5py.Dataset.__getitem__)
    # An open HDF5 file is locked against its writer, and opening one is quick.
    return reopened_array(path, open_file, read, shape or node.shape, dtype or node.dtype, keep_open=False)


def _check_filters(node: Any) -> None:
    settings = node.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            label = name.decode(errors="replace").partition(";")[0].strip() or f"filter {code}"
            raise RoseCDLError(f"is compressed with {label!r}, which h5py lacks. Run: pip install hdf5plugin")


def text(value: Any) -> str:
    """Attributes hold text as str or as bytes, alone or in an array of one."""
    value = value.item() if getattr(value, "size", 0) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_box(name: str, read_box: Callable[[Any, Box], NDArray[Any]], file: Any, box: Box) -> NDArray[Any]:
    try:
        return read_box(file[name], box)
    except OSError:
        _check_filters(file[name])
        raise

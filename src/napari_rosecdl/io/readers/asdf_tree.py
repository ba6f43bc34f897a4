"""ASDF, through asdf, with no converter but its own. Each array of the tree is a part."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import asdf
import numpy as np
from asdf.tags.core import NDArrayType
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.companions import is_companion
from napari_rosecdl.io.readers.containers import chosen
from napari_rosecdl.io.readers.layout import guess_axes
from napari_rosecdl.io.readers.reopening import Box, reopened_array
from napari_rosecdl.io.readers.sizes import check_loadable, check_shape
from napari_rosecdl.io.readers.stored import Stored

_ARRAY_TAG = "tag:stsci.edu:asdf/core/ndarray-"


def read(path: Path) -> list[Dataset]:
    for name, node in _nodes(asdf.util.load_yaml(path, tagged=True), set()):
        is_array = isinstance(node, dict) and str(asdf.tagged.get_tag(node)).startswith(_ARRAY_TAG)
        if is_array and isinstance(node.get("source"), str):
            raise RoseCDLError(f"keeps {name} in another file, which is not opened. Run: asdftool implode")
    with _open(path) as arrays:
        names = [name for name, array in arrays.items() if math.prod(array.shape) > 1]
        # The WCS has tables of its own, and a quantity keeps its array as "value".
        science = [name for name in names if not is_companion(_last(name)) and "wcs" not in name.split("/")]
        found = [_stored(path, name, arrays[name]) for name in science or names]
    return chosen(found)


@contextmanager
def _open(path: Path) -> Iterator[dict[str, Any]]:
    with warnings.catch_warnings(action="ignore"), asdf.config_context() as config:
        config.validate_on_read = config.legacy_fill_schema_defaults = False
        # Other packages' converters would turn the tree into their own objects, and run their code on it.
        for extension in list(config.extensions):
            if extension.package_name != "asdf" and extension.converters:
                config.remove_extension(extension)
        file = asdf.open(path, memmap=True, lazy_tree=False, ignore_missing_extensions=True)
    with file:
        yield {name: node for name, node in _nodes(file.tree, set()) if isinstance(node, NDArrayType | np.ndarray)}


def _nodes(node: Any, seen: set[int], name: str = "") -> Iterator[tuple[str, Any]]:
    """Each once, since YAML's aliases may repeat a node without end."""
    if id(node) in seen:
        return
    seen.add(id(node))
    yield name, node
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        yield from _nodes(child, seen, f"{name}/{key}".lstrip("/"))


def _last(name: str) -> str:
    return name.removesuffix("/value").rpartition("/")[2]


def _stored(path: Path, name: str, node: Any) -> Stored:
    shape = tuple(node.shape)
    check_shape(shape)
    if (n_bytes := math.prod(shape) * node.dtype.itemsize) > path.stat().st_size:
        check_loadable(n_bytes, "a compressed array")
    try:
        # Maps the block, or unpacks it, and so fails now if it is cut.
        values = node[...]
    except ValueError as error:
        if "compression type" in str(error):
            raise NotImplementedError(error) from error
        raise
    is_masked = isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf"
    dtype = np.result_type(values.dtype, np.float32) if is_masked else values.dtype
    array = reopened_array(path, _open, partial(_read_box, name, dtype), shape, dtype)
    return Stored(array, guess_axes(shape), name=name.removesuffix("/value"))


def _read_box(name: str, dtype: np.dtype[Any], arrays: dict[str, Any], box: Box) -> NDArray[Any]:
    values = arrays[name][box].astype(dtype)
    return np.array(np.ma.filled(values, np.nan) if dtype.kind == "f" else values)

"""Zarr and OME-Zarr 2 and 3. Always in dask, so that each tile is read by the thread or worker that codes it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.formats import ZARR_METADATA, is_zarr
from napari_rosecdl.io.readers.layout import AXIS_LETTERS, UNNAMED, Calibration, dataset, guess_axes, named_axes
from napari_rosecdl.io.readers.lazy import FileArray, as_dask
from napari_rosecdl.io.readers.sizes import check_loadable, check_shape, spell_shape

_TYPE_LETTERS = {"channel": "C", "time": "T"}
_METADATA = {*ZARR_METADATA, ".zattrs", ".zmetadata"}


def read(path: Path) -> list[Dataset]:
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    parts = list(_images(root, path))
    if not parts:
        raise RoseCDLError("holds no array of numbers. Check that it was written to the end.")
    # Beside an image, one-dimensional arrays are its coordinates.
    return [part for part in parts if "Y" in part.axes] or parts


def _images(node: Any, root: Path) -> Iterator[Dataset]:
    if isinstance(node, zarr.Array):
        if node.ndim == 0 or node.dtype.kind not in "biufc":
            return
        _check(node, root)
        names: Any = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS", ())
        axes = named_axes(names) or guess_axes(node.shape)
        yield dataset(_lazy(node, axes, root), axes, name=node.path)
        return
    attributes = node.attrs.get("ome", node.attrs)
    if attributes.get("multiscales"):
        yield _ome_image(node, attributes, root)
        return
    for name, child in sorted(node.members(), key=lambda member: (len(member[0]), member[0])):
        if name not in ("labels", "OME"):
            yield from _images(child, root)


def _ome_image(group: Any, attributes: Any, root: Path) -> Dataset:
    multiscale = attributes["multiscales"][0]
    data, *levels = (group[level["path"]] for level in multiscale["datasets"])
    _check(data, root)
    for level in levels:
        _check_codecs(level)
    # Before version 0.4 an axis was a bare name, and before 0.3 there were always these five.
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in multiscale.get("axes", "tczyx")]
    described = described[-data.ndim :]
    axes = _typed_axes(described) or guess_axes(data.shape)
    scale, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for owner in (multiscale["datasets"][0], multiscale):
        for transform in owner.get("coordinateTransformations", ()):
            factor = np.asarray(transform.get("scale", 1.0), float)
            scale, origin = scale * factor, origin * factor + transform.get("translation", 0.0)
    calibration: Calibration = {at: (scale[at], axis.get("unit"), origin[at]) for at, axis in enumerate(described)}
    names = tuple(str(channel.get("label", "")) for channel in attributes.get("omero", {}).get("channels", ()))
    named = "C" in axes and all(names) and len(names) == data.shape[axes.index("C")] > 1
    data, *levels = (_lazy(array, axes, root) for array in (data, *levels))
    return dataset(data, axes, calibration, levels=levels, name=group.path, channel_names=names if named else ())


def _lazy(array: Any, axes: str, root: Path) -> Any:
    return as_dask(FileArray(partial(_read_slice, array, root), array.shape, array.dtype), axes, array.chunks)


def _read_slice(array: Any, root: Path, key: Any) -> NDArray[Any]:
    # Zarr gives zeros for every chunk of a store that is not there.
    if not is_zarr(root):
        raise RoseCDLError(f"{root} is gone, or a worker cannot see it. Keep it at that path on every machine.")
    return array[key]


def _typed_axes(described: list[dict[str, Any]]) -> str | None:
    """An axis may have any name, so its type decides. Axes of space lie as ZYX, unless their names say otherwise."""
    letters = [AXIS_LETTERS.get(str(axis["name"]).lower(), UNNAMED) for axis in described]
    space = [index for index, axis in enumerate(described) if axis.get("type") == "space"]
    if {letters[index] for index in space} not in ({"Y", "X"}, {"Z", "Y", "X"}):
        for index, letter in zip(reversed(space), "XYZ", strict=False):
            letters[index] = letter
    axes = "".join(_TYPE_LETTERS.get(axis.get("type", ""), letters[index]) for index, axis in enumerate(described))
    return axes if "X" in axes and ("Y" in axes or space) else None


def _check(array: Any, root: Path) -> None:
    _check_codecs(array)
    check_shape(array.shape)
    check_loadable(math.prod(array.chunks) * array.dtype.itemsize, "one chunk")
    if not any(set(files) - _METADATA for _, _, files in os.walk(root / array.path, followlinks=True)):
        raise RoseCDLError(
            f"claims {spell_shape(array.shape)} values, but stores no chunk. Check that it was written to the end."
        )


def _check_codecs(array: Any) -> None:
    metadata = array.metadata.to_dict()
    if any("pickle" in str(metadata.get(field)).lower() for field in ("compressor", "filters", "codecs")):
        raise RoseCDLError("its chunks are pickled, and loading those could run code. Save it with another codec.")

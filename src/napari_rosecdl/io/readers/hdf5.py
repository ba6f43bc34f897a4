"""Plain HDF5 and NeXus, through h5py. Each array is a part. HyperSpy's files are left to `hyperspy`."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers import hyperspy
from napari_rosecdl.io.readers.containers import chosen
from napari_rosecdl.io.readers.formats import wrong_ending
from napari_rosecdl.io.readers.hdf5_arrays import (
    ELSEWHERE,
    array_of,
    check_self_contained,
    contents,
    has_values,
    open_file,
    text,
)
from napari_rosecdl.io.readers.layout import UNNAMED, Calibration, even_step, guess_axes, named_axes
from napari_rosecdl.io.readers.lazy import is_small
from napari_rosecdl.io.readers.stored import Stored, datasets, warn_of_unread

_HDF4_SIGNATURE = b"\x0e\x03\x13\x01"


def read(path: Path) -> list[Dataset]:
    _check_signature(path)
    with open_file(path) as file:
        inside, outside = contents(file)
        if signals := hyperspy.signals(path, inside):
            return datasets(signals)
        nodes = {name: node for name, node in inside.items() if has_values(node)}
        coordinates = {name: _coordinates(node, inside) for name, node in nodes.items()}
        of_axes = {vector.name for vectors in coordinates.values() for vector in vectors.values()}
        found = [_stored(path, node, coordinates[name]) for name, node in nodes.items() if node.name not in of_axes]
    if not found:
        check_self_contained(outside)
    warn_of_unread(path, outside, ELSEWHERE)
    return chosen(found)


def _check_signature(path: Path) -> None:
    if not h5py.is_hdf5(path):
        with path.open("rb") as file:
            if file.read(4) == _HDF4_SIGNATURE:
                raise RoseCDLError("is HDF4, which cannot be read. Convert it, as with h4toh5.")
        raise wrong_ending("HDF5")


def _stored(path: Path, node: Any, coordinates: dict[int, Any]) -> Stored:
    calibration: Calibration = {}
    # Fiji's and ilastik's attribute, for the last axes.
    sizes = np.ravel(node.attrs.get("element_size_um", []))
    axes = _stated_axes(node) or guess_axes(node.shape)
    if sizes.dtype.kind in "iuf":
        places = [index for index, axis in enumerate(axes) if axis not in "CT"]
        calibration |= {index: (size, "µm") for index, size in zip(places[::-1], sizes[::-1], strict=False)}
    for index, vector in coordinates.items():
        values = np.asarray(vector[...], float)
        centres = values if len(values) == node.shape[index] else (values[:-1] + values[1:]) / 2
        calibration[index] = (even_step(values), text(vector.attrs.get("units", "")), centres)
    return Stored(array_of(path, node), axes, calibration, name=node.name.lstrip("/"), chunks=node.chunks)


def _stated_axes(node: Any) -> str | None:
    if text(node.attrs.get("INTERLACE_MODE")) == "INTERLACE_PLANE" and node.ndim == 3:
        return "CYX"
    names = [text(name) for name in np.ravel(node.attrs.get("DIMENSION_LABELS", []))] or _nexus_axes(node)
    with suppress(LookupError, TypeError, ValueError):
        names = [axis["key"] for axis in json.loads(text(node.attrs["axistags"]))["axes"]]
    if len(names) == node.ndim and (axes := named_axes(names)):
        return axes
    if text(node.attrs.get("interpretation")) == "spectrum" and node.ndim == 2:
        return UNNAMED + "X"
    return None


def _nexus_axes(node: Any) -> list[str]:
    """Named by the group for its signal, or by the signal itself in older files."""
    is_signal = text(node.parent.attrs.get("signal")) == node.name.rpartition("/")[2]
    stated = node.parent.attrs.get("axes", []) if is_signal else node.attrs.get("axes", [])
    return [name for entry in np.ravel(stated) for name in text(entry).replace(",", ":").split(":")]


def _coordinates(node: Any, inside: dict[str, Any]) -> dict[int, Any]:
    """The vector of positions along each dimension that has one: a NeXus axis, or a dimension scale."""
    group = node.parent.name.strip("/")
    vectors = {index: inside.get(f"{group}/{name}".lstrip("/")) for index, name in enumerate(_nexus_axes(node))}
    if "DIMENSION_LIST" in node.attrs:
        for index, references in enumerate(node.attrs["DIMENSION_LIST"]):
            if len(references):
                vectors[index] = inside.get(node.file[references[0]].name.lstrip("/"))
    return {
        index: vector
        for index, vector in vectors.items()
        if vector is not None and index < node.ndim and vector.name != node.name and _is_axis(vector, node.shape[index])
    }


def _is_axis(vector: Any, side: int) -> bool:
    # A histogram's axis lists the edges of its bins.
    return vector.shape in ((side,), (side + 1,)) and vector.dtype.kind in "iuf" and is_small(vector)

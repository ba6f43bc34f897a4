"""HyperSpy's signals, which are HDF5 groups of an array and the attributes of its axes."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.readers.hdf5_arrays import array_of, text
from napari_rosecdl.io.readers.hyperspy_axes import COLOUR, calibration_of, lettered_axes
from napari_rosecdl.io.readers.layout import check_dtype
from napari_rosecdl.io.readers.reopening import Box
from napari_rosecdl.io.readers.stored import Stored

_SIGNAL = re.compile(r"Experiments/([^/]+)/data")


def signals(path: Path, inside: dict[str, Any]) -> list[Stored]:
    """Empty if these datasets are not those of a HyperSpy file."""
    found = {match[1]: node for name, node in inside.items() if (match := _SIGNAL.fullmatch(name))}
    if not path.name.lower().endswith(".hspy") and not any("axis-0" in list(node.parent) for node in found.values()):
        return []
    return [_stored(path, node, title.replace("__unnamed__", "")) for title, node in found.items()]


def _stored(path: Path, node: Any, title: str) -> Stored:
    if node.dtype.kind == "O":
        raise RoseCDLError("holds a ragged signal, whose rows differ in length. Save a regular one.")
    described = [_axis(node.parent, index) for index in range(node.ndim)]
    # A signal of one dimension is a spectrum, and every other axis is navigated.
    of_spectra = [axis.get("navigate") for axis in described].count(False) == 1
    if "R" in (node.dtype.names or ()):
        array = array_of(path, node, _read_colours, (*node.shape, 3), node.dtype["R"])
        described, chunks = [*described, {"name": COLOUR}], node.chunks and (*node.chunks, 3)
    else:
        check_dtype(node.dtype)
        array, chunks = array_of(path, node), node.chunks
    axes = lettered_axes(described, array.shape, of_spectra=of_spectra)
    return Stored(array, axes, calibration_of(described), name=title, chunks=chunks)


def _axis(signal: Any, index: int) -> dict[str, Any]:
    """An axis that lists its positions, or computes them from a formula, has no scale."""
    name = f"axis-{index}"
    if name not in list(signal) or not isinstance(signal.get(name, getlink=True), h5py.HardLink):
        return {}
    attributes = signal[name].attrs
    scale, offset = attributes.get("scale"), attributes.get("offset")
    return {
        "scale": scale if isinstance(scale, np.number) and "expression" not in attributes else None,
        "offset": offset if isinstance(offset, np.number) else None,
        "units": text(attributes.get("units", "")),
        "navigate": bool(attributes["navigate"]) if "navigate" in attributes else None,
    }


def _read_colours(node: Any, box: Box) -> NDArray[Any]:
    pixels = node[box[:-1]]
    return np.stack([pixels[name] for name in "RGB"], axis=-1)[..., box[-1]]

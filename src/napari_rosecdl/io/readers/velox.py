"""The images of a Velox EMD, through h5py. RosettaSciIO gives none from a file with a spectrum image, unless the
`sparse` package is there, and then only the first frame of each."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import Steps, by_dimension, dataset, steps_from_metres
from napari_rosecdl.io.readers.lazy import FileArray, as_dask, is_small
from napari_rosecdl.io.readers.sizes import check_loadable, check_shape

_AXES = "TYX"


def read_images(path: Path) -> list[Dataset]:
    """The detectors' images, then the maps made from spectra. Empty for any other kind of EMD."""
    with h5py.File(path, "r") as file:
        if "Version" not in file or "Data/Image" not in file:
            return []
        # Fourier transforms are stored as pairs of numbers.
        groups = [group for group in file["Data/Image"].values() if group["Data"].dtype.kind in "biuf"]
        groups.sort(key=lambda group: "DetectorIndex" not in _metadata(group).get("BinaryResult", {}))
        load, labels = is_small(*(group["Data"] for group in groups)), dict(_labels(file))
        return [_dataset(path, group, labels.get(group.name), load) for group in groups]


def _dataset(path: Path, group: Any, label: str | None, load: bool) -> Dataset:
    stored, metadata = group["Data"], _metadata(group)
    check_shape(stored.shape)
    height, width, n_frames = stored.shape
    check_loadable(math.prod(stored.chunks or ()) * stored.dtype.itemsize, "one chunk")
    array = FileArray(partial(_read_slice, path, stored.name), (n_frames, height, width), stored.dtype)
    data = array[:, :, :] if load else as_dask(array, _AXES, (1, *(stored.chunks or (1, 1))[:2]))
    result = metadata.get("BinaryResult", {})
    steps = _pixel_steps(result) | {"T": (_frame_time(metadata), "s")}
    return dataset(data, _AXES, by_dimension(steps, _AXES), name=label or result.get("Detector", ""))


def _read_slice(path: Path, name: str, key: tuple[Any, Any, Any]) -> NDArray[Any]:
    frames, rows, columns = key
    with h5py.File(path, "r") as file:
        stored = file[name]
        if not isinstance(frames, slice):
            return stored[rows, columns, frames]
        # The frames are the last axis, and HDF5 is very slow to interleave several.
        numbers = range(stored.shape[2])[frames]
        planes = [stored[rows, columns, number] for number in numbers or [0]]
        return np.stack(planes)[: len(numbers)]


def _metadata(group: Any) -> dict[str, Any]:
    """Each frame has a column of JSON, padded with zeros."""
    return json.loads(group["Metadata"][:, 0].tobytes().rstrip(b"\0"))


def _pixel_steps(result: dict[str, Any]) -> Steps:
    if "PixelSize" not in result:
        return {}
    height, width = (float(result["PixelSize"][side]) for side in ("height", "width"))
    unit = result.get("PixelUnitX", "")
    if unit == "1/m":
        return {"Y": (height * 1e-9, "1/nm"), "X": (width * 1e-9, "1/nm")}
    return steps_from_metres(height, width) if unit == "m" else {"Y": (height, unit), "X": (width, unit)}


def _frame_time(metadata: dict[str, Any]) -> str | None:
    """A camera scans nothing, and has its exposure instead."""
    with suppress(KeyError, TypeError):
        return metadata["Scan"]["FrameTime"]
    with suppress(KeyError, TypeError):
        return metadata["Detectors"][f"Detector-{metadata['BinaryResult']['DetectorIndex']}"]["ExposureTime"]
    return None


def _labels(file: Any) -> Iterator[tuple[str, str]]:
    """Each image's place in the file, and the title under which Velox shows it. Version 11 moved these."""
    for entry in file.get("Presentation/Displays/ImageDisplay", {}).values():
        with suppress(LookupError, ValueError):
            display = json.loads(entry[0])
            yield display["dataPath"], unquote(display["display"]["label"])
    for entry in file.get("Displays/ImageDisplay", {}).values():
        with suppress(LookupError, ValueError):
            display = json.loads(entry[0])
            yield json.loads(file[display["data"]][0])["dataPath"], display["title"]

"""The images of a Velox EMD, through h5py. RosettaSciIO gives none from a file with a spectrum image, unless the
`sparse` package is there, and then only the first frame of each."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.readers.hdf5_arrays import array_of
from napari_rosecdl.io.readers.layout import Steps, by_dimension, steps_from_metres
from napari_rosecdl.io.readers.reopening import Box
from napari_rosecdl.io.readers.stored import Stored

_AXES = "TYX"


def images(path: Path, file: Any) -> list[Stored]:
    """The detectors' images, then the maps made from spectra. Empty for any other kind of EMD."""
    if "Version" not in file or "Data/Image" not in file:
        return []
    # Fourier transforms are stored as pairs of numbers.
    found = [(group, _metadata(group)) for group in file["Data/Image"].values() if group["Data"].dtype.kind in "biuf"]
    found.sort(key=lambda image: "DetectorIndex" not in image[1].get("BinaryResult", {}))
    labels = dict(_labels(file))
    return [_stored(path, group["Data"], metadata, labels.get(group.name)) for group, metadata in found]


def _stored(path: Path, node: Any, metadata: dict[str, Any], label: str | None) -> Stored:
    height, width, n_frames = node.shape
    result = metadata.get("BinaryResult", {})
    return Stored(
        array_of(path, node, _read_frames, (n_frames, height, width)),
        _AXES,
        by_dimension(_pixel_steps(result) | {"T": (_frame_time(metadata), "s")}, _AXES),
        name=label or result.get("Detector", ""),
        chunks=node.chunks and (1, *node.chunks[:2]),
    )


def _read_frames(node: Any, box: Box) -> NDArray[Any]:
    """The frames are the last axis, and HDF5 is very slow to interleave several."""
    frames, rows, columns = box
    return np.stack([node[rows, columns, number] for number in range(frames.start, frames.stop)])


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

"""FEI's TIA, through RosettaSciIO. A SER file holds one detector's data, and an EMI file stands for those beside it."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any

import numpy as np
from rsciio.tia import file_reader

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.file_sets import series_of
from napari_rosecdl.io.readers.hyperspy_axes import calibration_of, lettered_axes
from napari_rosecdl.io.readers.layout import dataset
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable

_LAST_32_BIT_VERSION = 0x0210
# The calibration and the tag of a spectrum with no values.
_SMALLEST_ELEMENT_BYTES = 34
_NM_PER_METRE = 1e9


def read(path: Path) -> list[Dataset]:
    files = series_of(path) if path.name.lower().endswith(".emi") else [path]
    if not files:
        raise RoseCDLError(f"its data is in {path.stem}_1.ser, which is missing. Put that file beside it.")
    check_loadable(sum(file.stat().st_size for file in files))
    if filled := [file for file in files if _has_elements(file)]:
        return [_dataset(file) for file in filled]
    raise NotImplementedError("its series is empty, as when TIA keeps a single spectrum inside the EMI file")


def _has_elements(path: Path) -> bool:
    with path.open("rb") as file:
        version, n_elements = struct.unpack("<4xH12xI", file.read(22))
        offsets = struct.Struct("<I" if version <= _LAST_32_BIT_VERSION else "<Q")
        (start,), (n_dimensions,) = offsets.unpack(file.read(offsets.size)), struct.unpack("<I", file.read(4))
    # Where the list of offsets is cut, RosettaSciIO leaves the later elements as it found them in memory.
    needed = max(start + (n_elements + 1) * offsets.size, n_elements * _SMALLEST_ELEMENT_BYTES)
    check_complete((n_elements,), needed if n_elements else 0, path.stat().st_size)
    if n_elements and not n_dimensions:
        raise NotImplementedError("its series has no dimensions")
    return n_elements > 0


def _dataset(path: Path) -> Dataset:
    # Asked for lazily only to learn its size: a map that was stopped early is filled up to what its header claims.
    (signal,) = file_reader(str(path), lazy=True)
    check_loadable(signal["data"].nbytes)
    data = np.ascontiguousarray(signal["data"].compute(scheduler="synchronous"))
    described = [_with_true_unit(axis) for axis in signal["axes"]]
    axes = lettered_axes(described, data.shape)
    return dataset(data, axes, calibration_of(described), name=path.stem.rpartition("_")[2])


def _with_true_unit(axis: dict[str, Any]) -> dict[str, Any]:
    """SER names no unit for pixels, and RosettaSciIO takes metres. No pixel is that wide: it is diffraction, in 1/m."""
    if axis["units"] != "nm" or abs(axis["scale"]) < _NM_PER_METRE:
        return axis
    if abs(axis["scale"]) == _NM_PER_METRE:
        return axis | {"scale": None}
    return axis | {
        "scale": axis["scale"] / _NM_PER_METRE**2,
        "offset": axis["offset"] / _NM_PER_METRE**2,
        "units": "1/nm",
    }

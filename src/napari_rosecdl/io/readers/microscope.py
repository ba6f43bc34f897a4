"""Electron microscopes' DM3, DM4 and EMD, through RosettaSciIO."""

from __future__ import annotations

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import UNNAMED, dataset
from napari_rosecdl.io.readers.lazy import FileArray, as_dask, is_small
from napari_rosecdl.io.readers.sizes import check_complete, check_shape

_ENERGY_UNITS = ("eV", "keV")


def read(path: Path) -> list[Dataset]:
    signals = _signals(path)
    # Beside its images, a file may hold their Fourier transforms.
    numbers = [number for number, signal in enumerate(signals) if signal["data"].dtype.kind in "biuf"]
    if not numbers:
        raise RoseCDLError("holds no image of real numbers. Export the image itself, not its Fourier transform.")
    load = is_small(*(signals[number]["data"] for number in numbers))
    return [_dataset(path, number, signals[number], load) for number in numbers]


def _is_emd(path: Path) -> bool:
    return path.name.lower().endswith(".emd")


def _signals(path: Path) -> list[dict[str, Any]]:
    if _is_emd(path):
        from rsciio.emd import file_reader as read_emd

        return read_emd(str(path), lazy=True, select_type="image")
    from rsciio.digitalmicrograph import file_reader as read_dm

    return read_dm(str(path), lazy=True)


@lru_cache(maxsize=8)
def _open_signals(path: Path, modified: int) -> list[dict[str, Any]]:
    return _signals(path)


def _read_slice(path: Path, modified: int, number: int, key: Any) -> NDArray[Any]:
    """Each process opens the file for itself, since an HDF5 handle cannot be sent to a worker."""
    return _open_signals(path, modified)[number]["data"][key].compute(scheduler="synchronous")


def _dataset(path: Path, number: int, signal: dict[str, Any], load: bool) -> Dataset:
    stored, status = signal["data"], path.stat()
    check_shape(stored.shape)
    if not _is_emd(path):
        check_complete(stored.shape, stored.nbytes, status.st_size)
    axes = _axes(signal["axes"])
    if load:
        data = np.array(stored.compute(scheduler="synchronous"))
    else:
        array = FileArray(partial(_read_slice, path, status.st_mtime_ns, number), stored.shape, stored.dtype)
        data = as_dask(array, axes)
    calibration = {index: (axis.get("scale"), axis.get("units")) for index, axis in enumerate(signal["axes"])}
    return dataset(data, axes, calibration, name=signal["metadata"].get("General", {}).get("title", ""))


def _axes(described: list[dict[str, Any]]) -> str:
    """The last two axes that are not an energy are the image."""
    letters = ["E" if axis.get("units") in _ENERGY_UNITS else UNNAMED for axis in described]
    spatial = [index for index, letter in enumerate(letters) if letter == UNNAMED] or [len(letters) - 1]
    for index, letter in zip(reversed(spatial), "XY", strict=False):
        letters[index] = letter
    return "".join(letters)

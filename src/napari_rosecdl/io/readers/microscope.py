"""Electron microscopes' DM3, DM4 and EMD, through RosettaSciIO. Velox images are left to `velox`."""

from __future__ import annotations

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.hyperspy_axes import COLOUR, calibration_of, lettered_axes
from napari_rosecdl.io.readers.layout import dataset
from napari_rosecdl.io.readers.lazy import FileArray, as_dask, is_small
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable, check_shape


def read(path: Path) -> list[Dataset]:
    if _is_emd(path):
        from napari_rosecdl.io.readers import hdf5_arrays, velox  # bring h5py, which DM does without

        hdf5_arrays.check_self_contained(path)
        if images := velox.read_images(path):
            return images
    signals = _signals(path)
    # Beside its images, a file may hold their Fourier transforms, and single readings.
    usable = [number for number, signal in enumerate(signals) if signal["data"].dtype.kind in "biuf"]
    numbers = [number for number in usable if signals[number]["data"].size > 1] or usable
    if not numbers:
        raise RoseCDLError("holds no image of real numbers. Export the image itself, not its Fourier transform.")
    load = is_small(*(signals[number]["data"] for number in numbers))
    return [_dataset(path, number, signals[number], load) for number in numbers]


def _is_emd(path: Path) -> bool:
    return path.name.lower().endswith(".emd")


def _signals(path: Path) -> list[dict[str, Any]]:
    if _is_emd(path):
        from rsciio.emd import file_reader as read_emd

        return read_emd(str(path), lazy=True)
    from rsciio.digitalmicrograph import file_reader as read_dm

    try:
        signals = read_dm(str(path), lazy=True)
    # Colours and packed Fourier transforms can only be loaded whole. A damaged file fails again.
    except (ValueError, IndexError, TypeError):
        check_loadable(path.stat().st_size)
        signals = read_dm(str(path))
    return [_with_colour_axis(signal) if "R" in (signal["data"].dtype.names or ()) else signal for signal in signals]


def _with_colour_axis(signal: dict[str, Any]) -> dict[str, Any]:
    """The fourth byte of a pixel is padding, not opacity."""
    colours = np.stack([np.asarray(signal["data"][name]) for name in "RGB"], axis=-1)
    return signal | {"data": colours, "axes": [*signal["axes"], {"name": COLOUR}]}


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
    axes = lettered_axes(signal["axes"], stored.shape)
    if isinstance(stored, np.ndarray):
        data = stored
    elif load:
        data = np.array(stored.compute(scheduler="synchronous"))
    else:
        array = FileArray(partial(_read_slice, path, status.st_mtime_ns, number), stored.shape, stored.dtype)
        data = as_dask(array, axes)
    title = signal["metadata"].get("General", {}).get("title", "")
    return dataset(data, axes, calibration_of(signal["axes"]), name=title)

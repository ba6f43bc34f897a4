"""Electron microscopes' DM3, DM4 and EMD, through RosettaSciIO. Velox images are left to `velox`."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.hyperspy_axes import COLOUR, calibration_of, lettered_axes
from napari_rosecdl.io.readers.lazy import is_small
from napari_rosecdl.io.readers.reopening import Box, reopened_array
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable, check_shape
from napari_rosecdl.io.readers.stored import Stored, datasets


def read(path: Path) -> list[Dataset]:
    if _is_emd(path):
        from napari_rosecdl.io.readers import hdf5_arrays, velox  # bring h5py, which DM does without

        with hdf5_arrays.open_file(path) as file:
            hdf5_arrays.check_self_contained(hdf5_arrays.contents(file)[1])
            images = velox.images(path, file)
        if images:
            return datasets(images)
    signals = _signals(path)
    # Beside its images, a file may hold their Fourier transforms, and single readings.
    usable = [number for number, signal in enumerate(signals) if signal["data"].dtype.kind in "biuf"]
    numbers = [number for number in usable if signals[number]["data"].size > 1] or usable
    if not numbers:
        raise RoseCDLError("holds no image of real numbers. Export the image itself, not its Fourier transform.")
    load = is_small(*(signals[number]["data"] for number in numbers))
    return datasets([_stored(path, number, signals[number], load) for number in numbers])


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


def _open(path: Path) -> AbstractContextManager[list[dict[str, Any]]]:
    return nullcontext(_signals(path))


def _read_box(number: int, signals: list[dict[str, Any]], box: Box) -> NDArray[Any]:
    return signals[number]["data"][box].compute(scheduler="synchronous")


def _stored(path: Path, number: int, signal: dict[str, Any], load: bool) -> Stored:
    array = signal["data"]
    check_shape(array.shape)
    if not _is_emd(path):
        check_complete(array.shape, array.nbytes, path.stat().st_size)
    if not isinstance(array, np.ndarray):
        # Loaded from here, so that a small file is parsed only once.
        if load:
            array = np.array(array.compute(scheduler="synchronous"))
        else:
            array = reopened_array(path, _open, partial(_read_box, number), array.shape, array.dtype)
    title = signal["metadata"].get("General", {}).get("title", "")
    return Stored(array, lettered_axes(signal["axes"], array.shape), calibration_of(signal["axes"]), name=title)

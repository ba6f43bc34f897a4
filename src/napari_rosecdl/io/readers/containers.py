"""Which arrays are the data, in a file that may hold anything: HDF5, MAT and ASDF."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from napari_rosecdl.detection.limits import LEAST_SIDE
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import dataset, even_step
from napari_rosecdl.io.readers.lazy import is_small
from napari_rosecdl.io.readers.signal import Column, counts_up, record_dataset, signal_dataset
from napari_rosecdl.io.readers.sizes import check_loadable
from napari_rosecdl.io.readers.stored import Stored, datasets

_CLOCK_NAME = re.compile(r"t|tm|times?|time_?stamps?|time_[a-z]{1,3}", re.I)


def chosen(found: list[Stored]) -> list[Dataset]:
    """The images and signals, largest first, without the settings and coordinates that lie beside them."""
    usable = [part for part in found if part.array.dtype.kind in "biuf" or _is_table(part)]
    if not usable:
        if any(part.array.dtype.kind == "c" for part in found):
            raise RoseCDLError("holds complex numbers. Save their magnitude, or their real part.")
        raise RoseCDLError("holds no array of numbers. Save the image or the signal as a plain numeric array.")
    usable = [part for part in usable if _is_searchable(part)] or usable
    sides = {side for part in usable if "Y" in part.axes for side in part.array.shape}
    clocks = [part for part in usable if _is_clock(part)]
    ignored = {id(part) for part in usable if _is_vector(part) and _size(part) in sides and not _is_table(part)}
    ignored |= set(map(id, clocks))
    parts = sorted([part for part in usable if id(part) not in ignored] or usable, key=_size, reverse=True)
    arrays = iter(datasets([part for part in parts if not _is_table(part)]))
    return [_table(part) if _is_table(part) else _timed(next(arrays), clocks) for part in parts]


def _size(part: Stored) -> int:
    return math.prod(part.array.shape)


def _is_vector(part: Stored) -> bool:
    return _size(part) == max(part.array.shape)


def _is_table(part: Stored) -> bool:
    """Rows of named numbers. A complex number is often stored as a row of two."""
    fields = part.array.dtype.fields or {}
    is_complex = set(fields) in ({"r", "i"}, {"real", "imag"})
    return _is_vector(part) and not is_complex and any(field[0].kind in "iuf" for field in fields.values())


def _is_searchable(part: Stored) -> bool:
    """Beside an array that is, smaller ones are settings."""
    return all(side >= LEAST_SIDE for axis, side in zip(part.axes, part.array.shape, strict=True) if axis in "YX")


def _is_clock(part: Stored) -> bool:
    """A time, or any other positions that are evenly spaced, such as wavelengths."""
    if _is_table(part) or not (_is_vector(part) and is_small(part.array)):
        return False
    values = part.array[...].ravel()
    is_named = _CLOCK_NAME.fullmatch(part.name.rpartition("/")[2]) is not None
    return bool(even_step(values)) or (is_named and bool(np.isfinite(values).all()) and counts_up(values))


def _table(part: Stored) -> Dataset:
    check_loadable(_size(part) * part.array.dtype.itemsize)
    return replace(record_dataset(part.array[...]), name=part.name)


def _timed(signal: Dataset, clocks: list[Stored]) -> Dataset:
    """A signal takes its time or its step from a vector of its own length beside it, such as `t`."""
    if set(signal.axes) - set("CX") or not isinstance(signal.data, np.ndarray) or any(signal.units):
        return signal
    channels = np.atleast_2d(np.moveaxis(signal.data, signal.axes.index("X"), -1))
    for clock in clocks:
        group, _, name = clock.name.rpartition("/")
        is_beside = clock.name != signal.name and group == signal.name.rpartition("/")[0]
        if not is_beside or _size(clock) != channels.shape[1] or signal.data.dtype.kind == "b":
            continue
        positions = clock.array[...].ravel()
        if _CLOCK_NAME.fullmatch(name) and counts_up(positions):
            # Under a name that cannot be mistaken, but with the unit that its own may end in.
            time = Column(name if "_" in name else "time", positions)
            return replace(signal_dataset([time, *(Column("", values) for values in channels)]), name=signal.name)
        calibration = {signal.axes.index("X"): (even_step(positions), "", positions)}
        return dataset(signal.data, signal.axes, calibration, name=signal.name, channel_names=signal.channel_names)
    return signal

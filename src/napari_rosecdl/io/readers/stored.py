"""The arrays of a file before any is read. If they are small in all they are loaded, and otherwise lazy."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_rosecdl.errors import RoseCDLWarning
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import Calibration, check_dtype, dataset
from napari_rosecdl.io.readers.lazy import FileArray, as_dask, is_small
from napari_rosecdl.io.readers.sizes import check_shape

_MOST_NAMED = 3


@dataclass(frozen=True)
class Stored:
    array: Any
    """A `FileArray`, or NumPy's where the format's library has loaded it already."""
    axes: str
    calibration: Calibration = field(default_factory=dict)
    name: str = ""
    channel_names: Sequence[str] = ()
    chunks: Sequence[int] | None = None
    """The pieces that can only be decoded whole."""


def datasets(parts: Sequence[Stored]) -> list[Dataset]:
    for part in parts:
        check_shape(part.array.shape)
        check_dtype(part.array.dtype)
    load = is_small(*(part.array for part in parts))
    return [_dataset(part, load) for part in parts]


def warn_of_unread(path: Path, names: Sequence[str], reason: str) -> None:
    """For the parts of a file that cannot be read, beside others that can."""
    if names:
        listed = ", ".join(names[:_MOST_NAMED]) + (", …" if len(names) > _MOST_NAMED else "")
        warnings.warn(f"{path}: passed over {listed}, since {reason}.", RoseCDLWarning, stacklevel=2)


def _dataset(part: Stored, load: bool) -> Dataset:
    if load or not isinstance(part.array, FileArray):
        data = part.array[...]
    else:
        part = _squeezed(part)
        data = as_dask(part.array, part.axes, part.chunks)
    n_channels = data.shape[part.axes.rindex("C")] if "C" in part.axes else 1
    names = tuple(part.channel_names) if all(part.channel_names) and len(part.channel_names) == n_channels else ()
    return dataset(data, part.axes, part.calibration, name=part.name, channel_names=names)


def _squeezed(part: Stored) -> Stored:
    """Without its axes of length one. dask would drop them by listing every chunk, which can take minutes."""
    shape = part.array.shape
    kept = [index for index, side in enumerate(shape) if side > 1]
    return replace(
        part,
        array=FileArray(partial(_read_kept, part.array, kept), tuple(shape[at] for at in kept), part.array.dtype),
        axes="".join(part.axes[at] for at in kept),
        calibration={new: part.calibration[old] for new, old in enumerate(kept) if old in part.calibration},
        chunks=part.chunks and [part.chunks[at] for at in kept],
    )


def _read_kept(array: FileArray, kept: list[int], key: tuple[Any, ...]) -> Any:
    given = dict(zip(kept, key, strict=True))
    return array[tuple(given.get(index, 0) for index in range(array.ndim))]

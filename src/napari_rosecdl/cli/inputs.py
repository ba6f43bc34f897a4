"""The files that a command line names, and the data in them."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_rosecdl.detection.data.axes import resolve_axes
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.folders import files_in, is_folder_of_files
from napari_rosecdl.io.readers.file_sets import one_file_per_set
from napari_rosecdl.io.reading import read, read_parts
from napari_rosecdl.io.suffixes import REVIEW_SUFFIX


def find_files(arguments: Iterable[str]) -> list[str]:
    """Each data set once, as the user spelled it, with folders and wildcards expanded."""
    return one_file_per_set(list(_expanded(arguments, _data_in).values()))


def find_reviews(arguments: Iterable[str]) -> list[str]:
    """As `find_files`, but a folder stands for the saved reviews in it."""
    return list(_expanded(arguments, _reviews_in).values())


def open_file(file: str, axes: str | None, channels: Sequence[str] | None, only: int | None) -> list[Dataset]:
    """The images or signals of a file, as `--axes`, `--channels` and `--part` want them."""
    return narrowed(read_parts(file) if only is None else [read(file, only)], axes, channels)


def narrowed(parts: list[Dataset], axes: str | None, channels: Sequence[str] | None) -> list[Dataset]:
    if axes is not None:
        parts = [replace(part, axes=resolve_axes(part.data.shape, axes)) for part in parts]
    if channels is None:
        return parts
    if len({part.channel_names for part in parts}) > 1 and all(
        part.channel_names and "Y" not in part.axes for part in parts
    ):
        return _across_rates(parts, channels)
    return [_with_channels(part, channels) for part in parts]


def _expanded(arguments: Iterable[str], files_of: Callable[[Path], list[Path]]) -> dict[str, str]:
    """The first spelling of each file, by its real path."""
    by_target: dict[str, str] = {}
    for argument in arguments:
        # Windows' shells leave wildcards to the program.
        matches = [] if Path(argument).exists() else sorted(glob.glob(argument))  # noqa: PTH207
        for match in matches or [argument]:
            # A folder that gives no file stays in the list, and gets its line when it is read.
            for file in [str(file) for file in files_of(Path(match))] or [match]:
                by_target.setdefault(os.path.realpath(file), file)
    return by_target


def _data_in(path: Path) -> list[Path]:
    try:
        return files_in(path, with_all_tables=True) if is_folder_of_files(path) else []
    except RoseCDLError:
        return []


def _reviews_in(path: Path) -> list[Path]:
    return sorted(path.glob(f"[!.]*{REVIEW_SUFFIX}"))


def _across_rates(parts: list[Dataset], wanted: Sequence[str]) -> list[Dataset]:
    """A record has a part for each rate. Its channels go by name, since each part counts its own from 0."""
    own = [[name for name in wanted if name.casefold() in map(str.casefold, part.channel_names)] for part in parts]
    if unknown := [name for name in wanted if not any(name in names for names in own)]:
        known = ", ".join(name for part in parts for name in part.channel_names)
        raise RoseCDLError(f"there is no channel {unknown[0]!r}. Choose by name among {known}.")
    return [_with_channels(part, names) for part, names in zip(parts, own, strict=True) if names]


def _with_channels(dataset: Dataset, wanted: Sequence[str]) -> Dataset:
    at = dataset.axes.find("C")
    numbers = [str(index) for index in range(dataset.data.shape[at] if at >= 0 else 1)]
    names = [name.casefold() for name in dataset.channel_names]
    indices = []
    for name in map(str.casefold, wanted):
        if name not in names + numbers:
            known = ", ".join(dataset.channel_names) or f"the numbers 0 to {numbers[-1]}"
            raise RoseCDLError(f"there is no channel {name!r}. Choose among {known}.")
        indices.append(names.index(name) if name in names else int(name))
    if at < 0:
        return dataset
    return replace(
        dataset,
        data=np.take(dataset.data, indices, axis=at),
        channel_names=tuple(dataset.channel_names[index] for index in indices) if names else (),
        levels=(),
        companions=tuple(own._replace(data=np.take(own.data, indices, axis=at)) for own in dataset.companions),
    )

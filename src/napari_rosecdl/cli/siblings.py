"""The files that belong to an input without being inputs: its labels, its other channels, a mask to leave out."""

from __future__ import annotations

from argparse import Namespace
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.cli.inputs import find_files, narrowed, open_file
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.formats import stem_of
from napari_rosecdl.io.readers.sizes import spell_shape
from napari_rosecdl.io.reading import SUFFIXES, read
from napari_rosecdl.io.siblings import by_field, names_of


class Field(NamedTuple):
    """One input, with all the files that it is read from."""

    channels: tuple[str, ...]
    """An input that is not joined has one."""
    label_files: tuple[Path, ...] | None
    """Those that are named as its labels, if any were asked for."""

    @property
    def files(self) -> list[Path]:
        return [*map(Path, self.channels), *(self.label_files or ())]

    def open(self, options: Namespace) -> list[Dataset]:
        if len(self.channels) == 1:
            return open_file(self.channels[0], options.axes, options.channels, options.part)
        return narrowed([read(self.channels, options.part or 0)], options.axes, options.channels)

    def labels(self, options: Namespace, parts: list[Dataset]) -> Any:
        if self.label_files is None:
            return None
        if len(self.label_files) != 1:
            found = f"{len(self.label_files)} label files" if self.label_files else "no label file"
            raise RoseCDLError(f"has {found} beside it. Keep one, whose name adds {options.label_files} to its own.")
        if len(parts) > 1:
            raise RoseCDLError("holds several images, and has one label file. Choose the image with --part.")
        from napari_rosecdl.detection.data.planes import Planes  # brings numba
        from napari_rosecdl.detection.objects.given import checked_labels

        return checked_labels(read(self.label_files[0]).data, Planes(parts[0].data, parts[0].axes))


def left_out(options: Namespace) -> NDArray[np.bool_] | None:
    """The pixels of a plane that `--leave-out` marks."""
    if options.leave_out is None:
        return None
    mask = read(options.leave_out)
    if mask.axes != "YX":
        raise RoseCDLError(f"--leave-out {options.leave_out} has the axes {mask.axes}. Give one plane in grey.")
    return np.asarray(mask.data) != 0


def region_of(dataset: Dataset, mask: NDArray[np.bool_] | None) -> Any:
    """What is searched of an image: neither the overscan that its header names, nor the mask."""
    if mask is None or "Y" not in dataset.axes:
        return dataset.region
    sides = {axis: side for axis, side in zip(dataset.axes, dataset.data.shape, strict=True) if axis in "YX"}
    if (plane := (sides["Y"], sides["X"])) != mask.shape:
        raise RoseCDLError(
            f"is {spell_shape(plane)}, and --leave-out {spell_shape(mask.shape)}. Give a mask of its size."
        )
    kept = ~mask if next(iter(sides)) == "Y" else ~mask.T
    return kept if dataset.region is None else kept & dataset.region


def fields_of(options: Namespace) -> dict[str, Field]:
    """By the file that stands for each: its first channel's."""
    files, ending = find_files(options.files), options.label_files
    if ending is not None:
        files = [file for file in files if not stem_of(Path(file)).casefold().endswith(ending.casefold())]
        if not files:
            raise RoseCDLError(f"Every file ends in {ending}, as the labels do. Name the images, or their folder.")

    @cache
    def by_stem(folder: Path) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for path in sorted(folder.glob("*")):
            if path.name.lower().endswith(SUFFIXES):
                found[stem_of(path).casefold()].append(path)
        return found

    def field(channels: tuple[str, ...]) -> Field:
        if ending is None:
            return Field(channels, None)
        beside, names = by_stem(Path(channels[0]).parent), sorted(names_of(channels))
        return Field(channels, tuple(file for name in names for file in beside.get(name + ending.casefold(), ())))

    return {own[0]: field(own) for own in (by_field(files) if options.join_channels else zip(files))}

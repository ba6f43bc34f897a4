"""The files that belong to an input without being inputs: its labels, its other channels, a mask to leave out."""

from __future__ import annotations

import re
from argparse import Namespace
from collections import defaultdict
from dataclasses import replace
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

# MetaXpress follows the channel's number with an identifier of its own, or with the filter's name.
_AFTER_NUMBER = r"[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|[a-z][a-z\d ]*"
_CHANNEL = re.compile(rf"(?:_w(\d)(?:{_AFTER_NUMBER})?|[_-](?:ch?|w)(\d+))(?=$|[_-]|sk\d)", re.IGNORECASE)


class Field(NamedTuple):
    """One input, with all the files that it is read from."""

    channels: dict[str, str]
    """By the name of each channel. An input that is not joined has one, without a name."""
    label_files: tuple[Path, ...] | None
    """Those that are named as its labels, if any were asked for."""

    @property
    def files(self) -> list[Path]:
        return [*map(Path, self.channels.values()), *(self.label_files or ())]

    def open(self, options: Namespace) -> list[Dataset]:
        if len(self.channels) == 1:
            return open_file(next(iter(self.channels.values())), options.axes, options.channels, options.part)
        parts = [read(file, options.part or 0) for file in self.channels.values()]
        first = parts[0]
        if other := next((x for x in parts if (x.axes, x.data.shape) != (first.axes, first.data.shape)), None):
            raise RoseCDLError(
                f"is {spell_shape(first.data.shape)}, and its channel {other.path and other.path.name} is "
                f"{spell_shape(other.data.shape)}. Give files of one size, or leave out --join-channels."
            )
        if "C" in first.axes:
            raise RoseCDLError("has channels of its own, so no others can join it. Leave out --join-channels.")
        data = np.stack([part.data for part in parts])
        joined = Dataset(data, f"C{first.axes}", (1.0, *first.scale), ("", *first.units))
        joined = replace(joined, name=first.name, path=first.path, channel_names=tuple(self.channels))
        return narrowed([replace(joined, origin=first.origin and (0.0, *first.origin))], options.axes, options.channels)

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


def _channel_of(file: str) -> tuple[Path, str]:
    """The name that the channels of one field share, and this one's own part of it."""
    path = Path(file)
    stem = stem_of(path)
    if not (matches := list(_CHANNEL.finditer(stem))):
        return path.with_name(stem), ""
    last = matches[-1]
    return path.with_name(stem[: last.start()] + stem[last.end() :] or "_"), f"w{int(last[1] or last[2])}"


def fields_of(options: Namespace) -> dict[str, Field]:
    """By the file that stands for each: its first channel's."""
    files, ending = find_files(options.files), options.label_files
    if ending is not None:
        files = [file for file in files if not stem_of(Path(file)).casefold().endswith(ending.casefold())]
        if not files:
            raise RoseCDLError(f"Every file ends in {ending}, as the labels do. Name the images, or their folder.")
    groups: dict[object, dict[str, str]] = defaultdict(dict)
    for file in files:
        shared, channel = _channel_of(file) if options.join_channels else (file, "")
        groups[file if not channel or channel in groups.get(shared, ()) else shared][channel] = file

    @cache
    def by_stem(folder: Path) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for path in sorted(folder.glob("*")):
            if path.name.lower().endswith(SUFFIXES):
                found[stem_of(path).casefold()].append(path)
        return found

    def field(shared: object, channels: dict[str, str]) -> Field:
        channels = dict(sorted(channels.items(), key=lambda item: (len(item[0]), item[0])))
        if ending is None:
            return Field(channels, None)
        paths = [*map(Path, channels.values())]
        stems = {*map(stem_of, paths), *([shared.name] if isinstance(shared, Path) else [])}
        beside = by_stem(paths[0].parent)
        return Field(channels, tuple(x for stem in sorted(stems) for x in beside.get((stem + ending).casefold(), ())))

    fields = [field(*group) for group in groups.items()]
    return {next(iter(own.channels.values())): own for own in fields}

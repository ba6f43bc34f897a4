"""Files that belong together by their names: the channels of one field, and its labels."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.formats import stem_of
from napari_rosecdl.io.readers.sizes import spell_shape

_File = TypeVar("_File", str, Path)
# MetaXpress follows the channel's number with an identifier of its own, or with the filter's name.
_AFTER_NUMBER = r"[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|[a-z][a-z\d ]*"
_CHANNEL = re.compile(rf"(?:_w(\d)(?:{_AFTER_NUMBER})?|[_-](?:ch?|w)(\d+))(?=$|[_-]|sk\d)", re.IGNORECASE)
_LABELS = re.compile(r"(.+?)([_. -](?:cp_)?(?:masks?|labels?|seg))")


def channel_of(file: str | Path) -> tuple[Path, str]:
    """The name that the channels of one field share, and this one's own part of it, if it has any."""
    path = Path(file)
    stem = stem_of(path)
    if not (matches := list(_CHANNEL.finditer(stem))):
        return path.with_name(stem), ""
    last = matches[-1]
    return path.with_name(stem[: last.start()] + stem[last.end() :] or "_"), f"w{int(last[1] or last[2])}"


def by_field(files: Iterable[_File]) -> list[tuple[_File, ...]]:
    """The files of each field, in the order of their channels."""
    groups: dict[object, dict[int, _File]] = defaultdict(dict)
    for file in files:
        shared, channel = channel_of(file)
        number = int(channel[1:] or 0)
        groups[(file,) if not channel or number in groups.get(shared, ()) else shared][number] = file
    return [tuple(group[number] for number in sorted(group)) for group in groups.values()]


def as_channels(parts: Sequence[Dataset]) -> Dataset:
    """One image from those of several files of one folder. It goes by the name of the first."""
    first, paths = parts[0], [Path(str(part.path)) for part in parts]
    for part, path in zip(parts, paths, strict=True):
        if path.parent != paths[0].parent:
            raise RoseCDLError(f"{paths[0]}: its channel {path} lies in another folder. Put them in one.")
        if "C" in part.axes:
            raise RoseCDLError(f"{path}: has channels of its own, so it cannot be joined. Search each file alone.")
        if (part.axes, part.data.shape) != (first.axes, first.data.shape):
            raise RoseCDLError(
                f"{paths[0]}: is {spell_shape(first.data.shape)}, and its channel {path.name} is "
                f"{spell_shape(part.data.shape)}. Give files of one size, or search each file alone."
            )
    if all(isinstance(part.data, np.ndarray) for part in parts):
        data = (np.ma if any(np.ma.isMaskedArray(part.data) for part in parts) else np).stack([x.data for x in parts])
    else:
        import dask.array as da

        data = da.stack([da.asarray(part.data) for part in parts])
    return replace(
        Dataset(data, f"C{first.axes}", (1.0, *first.scale), ("", *first.units), first.name, first.path),
        time=first.time,
        channel_names=tuple(channel_of(path)[1] or stem_of(path) for path in paths),
        part=first.part,
        origin=first.origin and (0.0, *first.origin),
        ticks=first.ticks and (None, *first.ticks),
        joined=tuple(path.name for path in paths[1:]),
    )


def names_of(field: Sequence[str | Path]) -> set[str]:
    """What the name of its label file may begin with, in lower case: that of any channel, or what they share."""
    stems = [*map(stem_of, map(Path, field)), *(channel_of(file)[0].name for file in field[1:2])]
    return {stem.casefold() for stem in stems}


def label_files(files: Sequence[Path]) -> dict[Path, tuple[str, str]]:
    """Those named as another is, with an ending such as cellpose's `_cp_masks`. Each with that name and that ending."""
    names = {name.casefold() for file in files for name in (stem_of(file), channel_of(file)[0].name)}
    matches = {file: _LABELS.fullmatch(stem_of(file).casefold()) for file in files}
    return {file: (match[1], match[2]) for file, match in matches.items() if match and match[1] in names}

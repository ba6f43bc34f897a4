"""Data sets that lie in several files. One file opens the set, and the others must not be read again for themselves."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from napari_rosecdl.io.readers.formats import named_format

_File = TypeVar("_File", str, Path)


def one_file_per_set(files: Sequence[_File]) -> list[_File]:
    """Without those that another of them brings along. Where each opens the whole set, the first stays."""
    targets = [os.path.realpath(file) for file in files]
    brought: set[str] = set()
    for file, target in zip(files, targets, strict=True):
        if target not in brought:
            brought |= {os.path.realpath(member) for member in members_of(Path(file))} - {target}
    return [file for file, target in zip(files, targets, strict=True) if target not in brought]


def members_of(path: Path) -> list[Path]:
    """The other files that reading this one reads."""
    kind = named_format(path)
    find = {"TIFF": _tiff_members, "WFDB": _wfdb_members, "EMI": series_of}.get(kind.name if kind else "")
    # A damaged file is reported when it is read. tifffile raises every kind of exception at one.
    with suppress(Exception):
        if find is not None and path.is_file():
            return find(path)
    return []


def state_on_disk(path: Path) -> list[int]:
    """Changes when a data set does: the count, the size and the latest change of its files."""
    if path.is_dir():
        files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names]
    else:
        files = [path, *members_of(path)]
    states = [member.stat() for member in files if member.exists()]
    return [len(states), sum(state.st_size for state in states), max((s.st_mtime_ns for s in states), default=0)]


def series_of(emi: Path) -> list[Path]:
    """The SER files that an EMI file stands for."""
    pattern = re.compile(rf"{re.escape(emi.stem)}_(\d+)\.ser", re.I)
    numbered = {int(match[1]): file for file in emi.parent.iterdir() if (match := pattern.fullmatch(file.name))}
    return [numbered[number] for number in sorted(numbered)]


def _tiff_members(path: Path) -> list[Path]:
    import tifffile

    from napari_rosecdl.io.readers.tiff_damage import logged_damage_raised

    with logged_damage_raised(), tifffile.TiffFile(path) as tiff:
        # Finding the pages is slow, so it is done only where the metadata may name other files.
        if not (tiff.is_micromanager or re.search("FileName|BinaryOnly", tiff.ome_metadata or "")):
            return []
        pages = (page for series in tiff.series for page in series.pages if page is not None)
        return sorted({Path(page.parent.filehandle.path) for page in pages if page.parent is not tiff})


def _wfdb_members(header: Path) -> list[Path]:
    """After the record's own line, each begins with the name of a sample file, or of a segment if it has those."""
    record, *names = _first_words(header)
    if "/" not in record:
        return [header.parent / name for name in dict.fromkeys(names)]
    segments = [header.parent / f"{name}.hea" for name in dict.fromkeys(names)]
    samples = (header.parent / name for file in segments if file.is_file() for name in _first_words(file)[1:])
    return [*segments, *samples]


def _first_words(header: Path) -> list[str]:
    return re.findall(r"^[ \t]*([^#\s]\S*)", header.read_text("ascii", errors="replace"), re.M)

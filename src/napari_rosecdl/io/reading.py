"""Open a file, whatever its format."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from napari_rosecdl.errors import RoseCDLError, brief
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.formats import FORMATS, Format, format_of, stem_of
from napari_rosecdl.io.siblings import as_channels

_Path = str | os.PathLike[str]
SUFFIXES = tuple(suffix for kind in FORMATS for suffix in kind.suffixes)
"""The endings that `read` knows, in lower case. Files may spell them in any case."""


def read(path: _Path | list[Any] | tuple[_Path, ...], part: int | None = None) -> Dataset:
    """Read an image, a stack or a signal, with its axes and calibration.

    Zarr, pyramids and files too large to load at once give lazy data. `part` picks one image, counted from 0, of a
    file that holds several: FITS extensions, TIFF series, CZI scenes, HDF5 arrays, the rates of an EDF recording.
    The default is the first that is not blank.

    A list of files of one folder, each with one channel, gives one image with a first axis `C`.

    A file that cannot be read raises a `RoseCDLError` of one line, which names the file and the cause.
    """
    if isinstance(path, list | tuple):
        if not (channels := [read(file, part) for file in path]):
            raise RoseCDLError("The list of files is empty. Give one file, or one for each channel.")
        return as_channels(channels) if len(channels) > 1 else channels[0]
    if part is None:
        return read_parts(path)[0]
    parts = _read_file(path, with_blank=True)
    if not 0 <= part < len(parts):
        raise RoseCDLError(f"{path}: there is no part {part}. Use a part from 0 to {len(parts) - 1}.")
    return parts[part]


def read_parts(path: _Path) -> list[Dataset]:
    """Every image or signal of a file, but for blank ones beside others. Most files hold one."""
    return _read_file(path, with_blank=False)


def _read_file(path: _Path, *, with_blank: bool) -> list[Dataset]:
    file = Path(path).expanduser().absolute()
    try:
        return _read_as(format_of(file), file, with_blank)
    except RoseCDLError as error:
        raise RoseCDLError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise RoseCDLError(f"{path}: cannot be opened ({error.strerror}). Check the path and its rights.") from error


def _read_as(kind: Format, file: Path, with_blank: bool) -> list[Dataset]:
    try:
        parts = _named(import_module(f"napari_rosecdl.io.readers.{kind.module}").read(file), file)
        if with_blank or len(parts) == 1:
            return parts
        # They keep their numbers, by which scripts and saved reviews find them.
        return [part for part in parts if not _is_blank(part)] or parts
    except (RoseCDLError, PermissionError, Warning):
        raise
    except ImportError as error:
        library = (error.name or "a library").partition(".")[0]
        cure = f'pip install "napari-rosecdl[{kind.extra}]"' if kind.extra else f"pip install {library}"
        raise RoseCDLError(f"reading {kind.name} needs {library}, which is not installed. Run: {cure}") from error
    except MemoryError as error:
        raise RoseCDLError("does not fit in the free memory. Convert it to Zarr, which is read lazily.") from error
    except NotImplementedError as error:
        raise RoseCDLError(f"is a kind of {kind.name} that cannot be read ({brief(error)}). Convert it.") from error
    # The formats' libraries raise every kind of exception at a damaged file.
    except Exception as error:
        message = f"is truncated, damaged or not {kind.name} ({brief(error)}). Copy or export it again."
        raise RoseCDLError(message) from error


def _named(parts: list[Dataset], file: Path) -> list[Dataset]:
    stem = stem_of(file)
    if len(parts) == 1:
        return [replace(parts[0], name=stem, path=file)]
    return [
        replace(part, name=f"{stem} [{part.name or index}]", path=file, part=index) for index, part in enumerate(parts)
    ]


def _is_blank(part: Dataset) -> bool:
    """One value throughout, or none, as from a dead chip."""
    data: Any = part.data
    if isinstance(data, np.ndarray):
        blocks: Iterable[Any] = [data]
    elif part.header is not None:
        blocks = (data.blocks[index] for index in np.ndindex(data.numblocks))
    else:
        # A store may hold a thousand wells, and opening it should read none of them.
        return False
    seen: set[float] = set()
    for block in blocks:
        values = block if isinstance(block, np.ndarray) else block.compute(scheduler="synchronous")
        if (finite := values[np.isfinite(values)]).size:
            seen |= {finite.min(), finite.max()}
        if len(seen) > 1:
            return False
    return True

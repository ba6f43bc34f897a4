"""Open a file, whatever its format."""

from __future__ import annotations

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.formats import FORMATS, Format, format_of, stem_of

SUFFIXES = tuple(suffix for kind in FORMATS for suffix in kind.suffixes)
"""The endings that `read` knows, in lower case. Files may spell them in any case."""


def read(path: str | os.PathLike[str], part: int = 0) -> Dataset:
    """Read an image, a stack or a signal, with its axes and calibration.

    Zarr, pyramids and files too large to load at once give lazy data. `part` picks one image, counted from 0, of a
    file that holds several: FITS extensions, TIFF series, the detectors of an EMD file.

    A file that cannot be read raises a `RoseCDLError` of one line, which names the file and the cause.
    """
    parts = read_parts(path)
    if not 0 <= part < len(parts):
        raise RoseCDLError(f"{path}: there is no part {part}. Use a part from 0 to {len(parts) - 1}.")
    return parts[part]


def read_parts(path: str | os.PathLike[str]) -> list[Dataset]:
    """Every image or signal of a file. Most files hold one."""
    file = Path(path).expanduser().absolute()
    try:
        parts = _read_as(format_of(file), file)
    except RoseCDLError as error:
        raise RoseCDLError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise RoseCDLError(f"{path}: cannot be opened ({error.strerror}). Check the path and its rights.") from error
    stem = stem_of(file)
    if len(parts) == 1:
        return [replace(parts[0], name=stem, path=file)]
    return [
        replace(part, name=f"{stem} [{part.name or index}]", path=file, part=index) for index, part in enumerate(parts)
    ]


def _read_as(kind: Format, file: Path) -> list[Dataset]:
    try:
        return import_module(f"napari_rosecdl.io.readers.{kind.module}").read(file)
    except (RoseCDLError, PermissionError, Warning):
        raise
    except ImportError as error:
        cure = f'pip install "napari-rosecdl[{kind.extra}]"' if kind.extra else f"pip install {error.name}"
        raise RoseCDLError(f"reading {kind.name} needs {error.name}, which is not installed. Run: {cure}") from error
    except MemoryError as error:
        raise RoseCDLError("does not fit in the free memory. Convert it to Zarr, which is read lazily.") from error
    # The formats' libraries raise every kind of exception at a damaged file.
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise RoseCDLError(f"is truncated, damaged or not {kind.name} ({detail}). Copy or export it again.") from error

"""The data files of a folder, and the layers that came from one."""

from __future__ import annotations

import re
from pathlib import Path

from napari.layers import Layer

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.reading import SUFFIXES

FOLDER_KEY = "rosecdl_folder"
_TABLES = (".csv", ".tsv")
# A text file in a folder of data is more often a note than a signal.
_DATA = tuple(suffix for suffix in SUFFIXES if suffix not in (*_TABLES, ".txt"))


def folder_of(layer: Layer) -> str | None:
    return layer.metadata.get(FOLDER_KEY)


def files_in(folder: Path) -> list[Path]:
    """In the order of their names, with 2 before 10. Tables count only alone: beside images they are results."""
    try:
        children = [child for child in folder.iterdir() if not child.name.startswith(".")]
    except OSError as error:
        raise RoseCDLError(f"{folder}: cannot be opened ({error.strerror}). Check its rights.") from error
    for suffixes in (_DATA, _TABLES):
        if files := [child for child in children if child.name.lower().endswith(suffixes)]:
            return sorted(files, key=_counting_order)
    raise RoseCDLError(f"{folder}: holds no image or signal that RoseCDL reads. Folders inside it are not searched.")


def _counting_order(path: Path) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.name.casefold()))]

"""The data files of a folder."""

from __future__ import annotations

import re
from pathlib import Path

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.readers.file_sets import one_file_per_set
from napari_rosecdl.io.readers.formats import is_zarr
from napari_rosecdl.io.reading import SUFFIXES
from napari_rosecdl.io.siblings import label_files

# A text file in a folder of data is more often a note than a signal, and an EMI file only names its SER files.
_DATA = tuple(suffix for suffix in SUFFIXES if suffix not in (".txt", ".emi"))
_TABLES = (".csv", ".tsv")


def is_folder_of_files(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def files_in(folder: Path, *, with_all_tables: bool = False) -> list[Path]:
    """In the order of their names, with 2 before 10. By default tables count only alone: beside images they are
    most often results."""
    try:
        children = [child for child in folder.iterdir() if not child.name.startswith(".")]
    except OSError as error:
        raise RoseCDLError(f"{folder}: cannot be opened ({error.strerror}). Check its rights.") from error
    files = sorted((child for child in children if child.name.lower().endswith(_DATA)), key=_counting_order)
    if not files:
        raise RoseCDLError(f"{folder}: holds no image or signal that RoseCDL reads. Folders in it are not searched.")
    files = one_file_per_set(files)
    others = [file for file in files if not file.name.lower().endswith(_TABLES)]
    return others if others and not with_all_tables else files


def images_in(folder: Path) -> list[Path]:
    """Without the label files of the others."""
    labels = label_files(files := files_in(folder))
    return [file for file in files if file not in labels]


def _counting_order(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", path.name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name

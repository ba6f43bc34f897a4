"""The napari reader. It claims only what napari's own reads wrongly or not at all."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.readers.formats import is_zarr
from napari_rosecdl.io.reading import SUFFIXES
from napari_rosecdl.io.suffixes import REVIEW_SUFFIX

_LEFT_TO_NAPARI = (".tif", ".tiff", ".btf", ".tf8", ".png", ".jpg", ".jpeg", ".npy", ".zarr", ".txt")
CLAIMED = (*(suffix for suffix in SUFFIXES if suffix not in _LEFT_TO_NAPARI), REVIEW_SUFFIX)
# How the tables that napari writes for Points and Shapes begin.
_NAPARI_TABLE = re.compile(rb"(index,)?(shape-type,vertex-index,)?axis-0,")


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    paths = [path] if isinstance(path, str) else path
    return _read if paths and all(_is_claimed(Path(one)) for one in paths) else None


def _is_claimed(path: Path) -> bool:
    if path.is_dir():
        return is_zarr(path)
    if path.suffix.lower() == ".csv" and path.is_file():
        with path.open("rb") as file:
            return not _NAPARI_TABLE.match(file.read(64))
    return path.name.lower().endswith(CLAIMED)


def _read(path: str | list[str]) -> list[Any]:
    import napari
    from napari.utils.notifications import show_error

    from napari_rosecdl.gui.opening import read_layers, welcome

    try:
        layers = [layer for one in ([path] if isinstance(path, str) else path) for layer in read_layers(one)]
    except RoseCDLError as error:
        if napari.current_viewer() is None:
            raise
        # napari would show a traceback. This tells it that the file was read and gave no layer.
        show_error(str(error))
        return [(None,)]
    welcome(layers)
    return layers

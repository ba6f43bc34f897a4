"""The napari reader. It claims what napari's own reads wrongly or not at all, and opens all that it claims."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.reading import SUFFIXES
from napari_rosecdl.io.suffixes import REVIEW_SUFFIX

_LEFT_TO_NAPARI = (".tif", ".tiff", ".btf", ".tf8", ".png", ".jpg", ".jpeg", ".bmp", ".npy", ".zarr", ".txt")
CLAIMED = (*(suffix for suffix in SUFFIXES if suffix not in _LEFT_TO_NAPARI), REVIEW_SUFFIX)


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    paths = [path] if isinstance(path, str) else path
    return _read if paths and all(_is_claimed(Path(one)) for one in paths) else None


def _is_claimed(path: Path) -> bool:
    return path.is_dir() or path.name.lower().endswith(CLAIMED)


def _read(path: str | list[str]) -> list[Any]:
    import napari
    from napari.utils.notifications import show_error, show_warning

    from napari_rosecdl.gui.opening import read_layers, welcome

    try:
        opened = [read_layers(one) for one in ([path] if isinstance(path, str) else path)]
    except RoseCDLError as error:
        if napari.current_viewer() is None:
            raise
        # napari would show a traceback. This tells it that the file was read and gave no layer.
        show_error(str(error))
        return [(None,)]
    for one in opened:
        if one.note:
            show_warning(one.note)
    layers = [layer for one in opened for layer in one.layers]
    welcome(layers)
    return layers

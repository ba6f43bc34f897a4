"""Whether a file holds a sky or a specimen. Looks can deceive: a sky may lack stars, and granules pass for them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.formats import named_format

_LENGTHS = ("pm", "Å", "nm", "µm", "μm", "um", "mm")


def scene_of(dataset: Dataset) -> str:
    """The setting `scene` that an image's format and header call for, or "auto" where they do not tell."""
    if "Y" not in dataset.axes:
        return "auto"
    kind = None if dataset.path is None else named_format(Path(dataset.path))
    if dataset.header is not None or dataset.wcs is not None or (kind and kind.name in ("FITS", "ASDF")):
        return "sky"
    is_microscopy = (kind and kind.extra in ("microscopy", "em")) or dataset.units[dataset.axes.index("X")] in _LENGTHS
    return "specimen" if is_microscopy else "auto"


def with_scene(settings: dict[str, Any], *datasets: Dataset) -> dict[str, Any]:
    """The settings with the scene that all the files call for, unless they name one."""
    scenes = set(map(scene_of, datasets))
    if settings.get("scene", "auto") != "auto" or len(scenes) != 1 or "auto" in scenes:
        return settings
    return settings | {"scene": scenes.pop()}

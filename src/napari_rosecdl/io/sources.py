"""Keep an export from taking the place of the data that it was made from."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

from napari_rosecdl.errors import RoseCDLError, RoseCDLWarning
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.fingerprints import centre_fingerprint
from napari_rosecdl.io.reading import read_parts
from napari_rosecdl.io.tiff_images import is_export
from napari_rosecdl.review.recipe import Recipe, Source


def protect_sources(path: str | os.PathLike[str], dataset: Dataset, recipe: Recipe, *, is_image: bool) -> None:
    """Refuse a path that leads to a file of the run, however it is spelled. `is_image` is of the file to write."""
    # As the writer resolves it, which passes through a folder that does not exist to its `..`.
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not os.path.isfile(target):  # noqa: PTH113 (Path's own raises at a very long name)
        return
    sources = Source.of(dataset), *recipe.sources, *recipe.reference, *recipe.controls
    named = [file for source in sources for file in source.files]
    if any(file.exists() and target.samefile(file) for file in named) or (is_image and _holds(target, dataset)):
        raise RoseCDLError(f"{path} is the data that was searched. Export under another name.")


def _holds(file: Path, dataset: Dataset) -> bool:
    """A bare array does not tell which file it came from, so the file's content must."""
    if dataset.data is None:
        return False
    try:
        with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
            parts = [part for part in read_parts(file) if part.data.shape == dataset.data.shape]
    except RoseCDLError:
        return False
    return any(
        centre_fingerprint(part.data) == centre_fingerprint(dataset.data) and not _is_export(file, part)
        for part in parts
    )


def _is_export(file: Path, part: Dataset) -> bool:
    return is_export(file) if part.header is None else "NMASKED" in part.header or "NREPAIR" in part.header

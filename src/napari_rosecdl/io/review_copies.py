"""Copies of a review that were saved at other times, while its file may have been in another folder."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.reviewed_data import attach_data
from napari_rosecdl.io.saved_review import load_without_data, worked_at
from napari_rosecdl.review.recipe import Source
from napari_rosecdl.review.review import Review


def worked_on_since(paths: Iterable[Path], time: float) -> list[Path]:
    """Those of these that are reviews and may have changed since then, the latest first."""
    times = {}
    for path in paths:
        with suppress(RoseCDLError):
            times[path] = worked_at(path)
    return sorted((path for path in times if times[path] > time), key=times.__getitem__, reverse=True)


def load_for(folder: Path, path: Path) -> Review:
    """The review, to be of the file of that name in `folder`: not of the data that it holds, nor of the old path."""

    def moved(source: Source) -> Source:
        here = folder / PureWindowsPath(str(source.path)).name
        return replace(source, path=here) if source.path is not None and here.exists() else source

    review = load_without_data(path)
    run = review.run
    run.data, run.recipe = None, replace(run.recipe, sources=tuple(map(moved, run.recipe.sources)))
    return review


def load_with(dataset: Dataset, folder: Path, path: Path) -> Review | None:
    """None unless the review is sound and of this data."""

    def load(data: Dataset | None) -> Review:
        review = load_for(folder, path)
        attach_data(review.run, path, data)
        return review

    with suppress(RoseCDLError):
        return of_this_data(load, dataset)
    return None


def of_this_data(load: Callable[[Dataset | None], Review | None], dataset: Dataset) -> Review | None:
    """Raises if `load` gives a review of other data."""
    try:
        return load(dataset)
    except RoseCDLError:
        # It may be of a coarser level, or have further channels.
        if (review := load(None)) is None or review.run.data is None:
            raise
        return review


def is_superseded(path: Path, review: Review) -> bool:
    """Whether the file is a review with no work that this one lacks."""
    try:
        return review.state.holds_work_of(load_without_data(path).state)
    except RoseCDLError:
        return False

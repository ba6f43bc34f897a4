"""Find the data that a saved review has left out, and know it for the same."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.fingerprints import has_fingerprint
from napari_rosecdl.io.reading import read
from napari_rosecdl.review.recipe import Source
from napari_rosecdl.review.run import Run

NO_DATA = "The review's data is not in its file, and was not found."


def are_files(sources: tuple[Source, ...]) -> bool:
    """Whether the data can be read again, so that a review may leave it out."""
    return bool(sources) and all(source.path is not None for source in sources)


def attach_data(run: Run, path: Path, given: Any) -> None:
    """Give the run of the review at `path` its data, or else a note. `given` is as for `load_review`."""
    before = run.recipe.sources
    found = [source if source.sample else _relocated(source, path) for source in before]
    sources = tuple(source for source in found if source is not None) if all(found) else ()
    if run.data is not None:
        run.recipe = replace(run.recipe, sources=sources or (Source(review=path),))
        return

    if isinstance(given, Dataset):
        sources = () if given.path is None else (Source.of(given),)
    elif isinstance(given, str | os.PathLike):
        sources = (replace(before[0] if len(before) == 1 else Source(), path=Path(given)),)
        given = _open_sources(sources, run.axes)
    try:
        found_data = given
        if found_data is None:
            if not are_files(sources):
                raise RoseCDLError(f"It was {', '.join(str(s.path or s.layer) for s in before) or 'an array'}.")
            found_data = _open_sources(sources, run.axes)
        data = _recognised(found_data.data if isinstance(found_data, Dataset) else found_data, run)
    except RoseCDLError as error:
        if given is not None:
            raise
        run.notes += (f"{NO_DATA} {error} Put it beside the review, or give it to `load_review` as `data`.",)
    else:
        run.data, run.recipe = data, replace(run.recipe, sources=sources)
        run.dataset = replace(dataset_of(run), companions=getattr(found_data, "companions", ()))


def _recognised(data: Any, run: Run) -> Any:
    if tuple(data.shape) == run.shape:
        if has_fingerprint(data, run.axes, run.fingerprint):
            return data
        # Release 0.1 read the colours of an ND2 file blue first, and a review's model has them in that order.
        is_nd2 = str(dataset_of(run).path).lower().endswith(".nd2") and run.axes.endswith("YXC")
        if is_nd2 and has_fingerprint(data[..., ::-1], run.axes, run.fingerprint):
            return data[..., ::-1]
    raise RoseCDLError(f"That is not the data that was reviewed, which has the shape {run.shape}.")


def _relocated(source: Source, review_path: Path) -> Source | None:
    """`source` if its file is where it was, or else beside the review."""
    if source.path is not None:
        # The review may have been saved on another system; a Windows path splits at both kinds of slash.
        for path in (source.path, review_path.parent / PureWindowsPath(source.path).name):
            with suppress(OSError, ValueError):
                if path.exists():
                    return replace(source, path=path)
    return None


def _open_sources(sources: tuple[Source, ...], axes: str) -> Any:
    import dask.array as da

    parts = [_open(source) for source in sources]
    return parts[0] if len(parts) == 1 else da.stack([da.asarray(part.data) for part in parts], axis=axes.find("C"))


def _open(source: Source) -> Dataset:
    import dask.array as da

    dataset = read(source.files, part=source.part)
    if source.level > len(dataset.levels) or (source.channel is not None and "C" not in dataset.axes):
        raise RoseCDLError(f"{source.path} lacks the level or the channel that was reviewed.")
    data = dataset.levels[source.level - 1] if source.level else dataset.data
    if source.channel is not None:
        data = da.take(da.asarray(data), source.channel, axis=dataset.axes.index("C"))
    return dataset if data is dataset.data else replace(dataset, data=data, companions=())

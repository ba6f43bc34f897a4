"""TIFF in its many dialects, through tifffile."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import (
    UNNAMED,
    by_dimension,
    dataset,
    ends_with_channels,
    guess_axes,
    masked_if_mostly_clear,
    without_alpha,
)
from napari_rosecdl.io.readers.lazy import FileArray, as_dask, is_small, mapped_array
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable, check_shape
from napari_rosecdl.io.readers.tiff_damage import logged_damage_raised
from napari_rosecdl.io.readers.tiff_metadata import channel_names, ome_pixels, steps_by_axis

_PREVIEWS = {"thumbnail", "label", "macro", "overview"}
_ALPHA = {tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA}


def read(path: Path) -> list[Dataset]:
    with logged_damage_raised(), tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise RoseCDLError("is truncated: it holds no image. Copy or export it again.")
        numbers = [number for number, series in enumerate(tiff.series) if number == 0 or not _is_preview(series)]
        images = [tiff.series[number] for number in numbers]
        load = is_small(*images) and not any(series.is_pyramidal for series in images)
        pyramids = [
            [_array(path, tiff, number, level, load) for level in range(len(tiff.series[number].levels))]
            for number in numbers
        ]
        if _are_appended_frames(images):
            stack = np.stack([pyramid[0] for pyramid in pyramids])
            return [_dataset(tiff, images[0], [stack], UNNAMED + _axes(images[0]), None)]
        ome = ome_pixels(tiff)
        return [
            _dataset(tiff, series, pyramid, _axes(series), ome.get(number))
            for number, series, pyramid in zip(numbers, images, pyramids, strict=True)
        ]


def _is_preview(series: Any) -> bool:
    return series.keyframe.is_reduced or series.name.lower() in _PREVIEWS


def _are_appended_frames(images: list[Any]) -> bool:
    """tifffile starts a new series at each `write`, though the frames are one stack."""
    kinds = {(series.kind, series.shape, series.dtype, series.is_pyramidal) for series in images}
    return len(images) > 1 and kinds == {("shaped", images[0].shape, images[0].dtype, False)}


def _axes(series: Any) -> str:
    axes = "".join({"S": "C", "Q": UNNAMED, "I": UNNAMED}.get(axis, axis) for axis in series.axes)
    # tifffile stores an array that it is told nothing about as pages of its last two axes, however narrow.
    if series.kind == "shaped" and axes.endswith(UNNAMED + "YX") and ends_with_channels(series.shape):
        return axes[:-3] + "YXC"
    return axes if "X" in axes else guess_axes(series.shape)


def _array(path: Path, tiff: Any, number: int, level: int, load: bool) -> Any:
    series = tiff.series[number].levels[level]
    shape, axes = tuple(series.shape), _axes(series)
    check_shape(shape)
    if series.dataoffset is not None and series.parent is tiff:
        mapped = mapped_array(path, series.dataoffset, shape, np.dtype(tiff.byteorder + series.dtype.char))
        return mapped[...] if load else as_dask(mapped, axes)
    # Finding every page of a long stack is slow, so of lazy data only the last is checked.
    _check_segments(series, series.pages if load else [series.pages[-1]])
    if load:
        return series.asarray()
    location = (path, path.stat().st_mtime_ns, number, level)
    array = FileArray(partial(_read_segments, location), shape, series.dtype)
    return as_dask(array, axes, _as_zarr(*location, os.getpid()).chunks)


def _check_segments(series: Any, pages: Iterable[Any]) -> None:
    first = series.keyframe
    check_loadable(math.prod(first.chunks) * series.dtype.itemsize, "one strip or tile")
    if len(first.dataoffsets) < math.prod(first.chunked):
        raise RoseCDLError("its header claims more pixels than it has strips or tiles for. Export it again.")
    if first.compression == tifffile.COMPRESSION.NONE and not first.is_tiled:
        check_complete(first.shape, first.size * first.bitspersample // 8, first.parent.filehandle.size)
    for page in pages:
        if page is not None:
            end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)))
            check_complete(series.shape, end, page.parent.filehandle.size)


@lru_cache(maxsize=32)
def _as_zarr(path: Path, modified: int, number: int, level: int, process: int) -> Any:
    """Cached for each process, because finding the pages of a long stack takes far longer than decoding a tile."""
    from napari_rosecdl.io.readers.tiff_store import open_segments  # brings zarr

    with tifffile.TiffFile(path) as tiff:
        return open_segments(tiff.series[number], level)


def _read_segments(location: tuple[Path, int, int, int], key: Any) -> NDArray[Any]:
    return _as_zarr(*location, os.getpid())[key]


def _dataset(tiff: Any, series: Any, pyramid: list[Any], axes: str, pixels: Element | None) -> Dataset:
    resolved = [_resolve_colours(level, axes, series.keyframe, tiff.is_imagej) for level in pyramid]
    data, axes = resolved[0]
    steps = steps_by_axis(tiff, series.keyframe, pixels)
    names = channel_names(pixels)
    return dataset(
        data,
        axes,
        by_dimension(steps, axes),
        levels=[level for level, _ in resolved[1:]],
        name=series.name,
        channel_names=names if "C" in axes and len(names) == data.shape[axes.rindex("C")] else (),
    )


def _resolve_colours(data: Any, axes: str, page: Any, imagej: bool) -> tuple[Any, str]:
    """Look a palette up, and leave four trailing channels only where they are RGBA."""
    # ImageJ's palette is a display setting over measured values, and Zeiss's only colours the annotations.
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not (imagej or page.is_sem):
        colours = (page.colormap >> 8 if page.colormap.max() > 255 else page.colormap).astype(np.uint8)
        if (colours == colours[0]).all():
            return _look_up(colours[0], data), axes
        return np.stack([_look_up(channel, data) for channel in colours], axis=-1), axes + "C"
    if not axes.endswith("YXC"):
        return data, axes
    has_alpha = bool(page.extrasamples) and page.extrasamples[-1] in _ALPHA
    if data.shape[-1] == 4 and not has_alpha:
        return np.moveaxis(data, -1, -3), axes[:-3] + "CYX"
    if not has_alpha:
        return data, axes
    return masked_if_mostly_clear(data) if data.shape[-1] == 4 else without_alpha(data), axes


def _look_up(table: NDArray[Any], indices: Any) -> Any:
    if isinstance(indices, np.ndarray):
        return table.take(indices)
    return indices.map_blocks(partial(np.take, table), dtype=table.dtype)

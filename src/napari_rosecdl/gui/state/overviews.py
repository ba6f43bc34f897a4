"""Reduced views of data too large to draw whole. Lazy data is read block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from math import ceil, log2
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.state.pictures import Picture, draw_traces
from napari_rosecdl.gui.state.thinned_level import MAX_KEPT_BYTES, ThinnedLevel
from napari_rosecdl.io.dataset import Dataset, has_alpha
from napari_rosecdl.io.pictures import as_floats

Filling = Callable[[Callable[[None], object]], None]
# Every graphics card takes a texture of this side, and reading that much takes no noticeable time.
_MAX_PLANE_SIDE = 4096
# napari redraws all of the last level at each change, so one that we make is no larger than a screen.
_OVERVIEW_SIDE = 1536
_BLOCK_SIDE = 2048
_BLOCK_SAMPLES = 2**22
_OVERVIEW_SIZE = (120, 1200)
# Of a longer signal, the overview is drawn from evenly spread excerpts.
_MAX_OVERVIEW_SAMPLES = 2**25
_N_EXCERPTS = 60


def channels_first(data: Any, axes: str, key: Mapping[str, int | slice]) -> NDArray[np.float64]:
    """`(C, *size)` of one plane, without alpha. `key` is by lower-case axis; a stack that it lacks is taken at 0."""
    index = tuple(key.get(axis.lower(), slice(None) if axis in "CYX" else 0) for axis in axes)
    part = as_floats(data[index])
    kept = [axis for axis in axes if axis in "CYX"]
    part = part.transpose([kept.index(axis) for axis in "CYX" if axis in kept])
    if has_alpha(data, axes):
        return part[:3]
    return part if "C" in axes else part[None]


def envelope(
    read: Callable[[slice], NDArray[np.float64]], start: int, stop: int, n_bins: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Places and `(C, n)` values of a line that keeps every peak: the least and the most of each bin, in turn."""
    step = ceil((stop - start) / n_bins)
    if step <= 2:
        return np.arange(start, stop, dtype=float), read(slice(start, stop))
    pieces, block = [], max(_BLOCK_SAMPLES // step, 1) * step
    for begin in range(start, stop, block):
        values = read(slice(begin, min(begin + block, stop)))
        bins = np.arange(0, values.shape[1], step)
        pieces.append(np.stack([end.reduceat(values, bins, axis=1) for end in (np.fmin, np.fmax)], axis=-1))
    values = np.concatenate(pieces, axis=1)
    places = np.minimum(np.arange(start, stop, step) + (step - 1) / 2, stop - 1)
    return np.repeat(places, 2), values.reshape(len(values), -1)


def signal_overview(dataset: Dataset) -> Picture:
    """The picture that stands for a signal on napari's canvas."""
    length, width = dataset.data.shape[dataset.axes.index("X")], _OVERVIEW_SIZE[1]

    def read(samples: slice) -> NDArray[np.float64]:
        return channels_first(dataset.data, dataset.axes, {"x": samples})

    if length <= _MAX_OVERVIEW_SAMPLES:
        return draw_traces(envelope(read, 0, length, width)[1], _OVERVIEW_SIZE)
    excerpt = _BLOCK_SAMPLES // _N_EXCERPTS
    starts = range(0, length - excerpt, length // _N_EXCERPTS)
    parts = [envelope(read, start, start + excerpt, width // _N_EXCERPTS)[1] for start in starts]
    return draw_traces(np.concatenate(parts, axis=1), _OVERVIEW_SIZE)


def blocks(rows: range, columns: range) -> Iterator[tuple[tuple[slice, slice], tuple[slice, slice]]]:
    """Cut a window into blocks, the central ones first. Gives each one's place in the data and in the window."""
    side = max(_BLOCK_SIDE // rows.step, 1)
    corners = product(range(0, len(rows), side), range(0, len(columns), side))
    middle = (len(rows) - side) / 2, (len(columns) - side) / 2
    for y, x in sorted(corners, key=lambda corner: np.hypot(corner[0] - middle[0], corner[1] - middle[1])):
        reduced = slice(y, y + side), slice(x, x + side)
        down, across = rows[reduced[0]], columns[reduced[1]]
        yield (slice(down.start, down.stop), slice(across.start, across.stop)), reduced


def block_maxima(values: NDArray[Any], step: int) -> NDArray[Any]:
    """Reduce an image so that no small peak is lost."""
    for axis in (0, 1):
        values = np.fmax.reduceat(values, np.arange(0, values.shape[axis], step), axis=axis)
    return values


def pyramid(levels: list[Any], row_axis: int) -> tuple[list[Any], Filling | None]:
    """`levels`, continued until napari can show the last one whole.

    Thinning reads all the data, so the new levels that fit in memory are drawn blank at first, and come with the work
    that fills them. The others are read view by view.
    """
    last = levels[-1]
    side = max(last.shape[row_axis : row_axis + 2])
    if isinstance(last, np.ndarray) or side <= _MAX_PLANE_SIDE:
        return levels, None
    import dask.array as da

    def thin(array: Any, step: int) -> Any:
        return array[(*[slice(None)] * row_axis, *[slice(None, None, step)] * 2)]

    steps = [2**power for power in range(1, ceil(log2(side / _OVERVIEW_SIDE)) + 1)]
    thinned = [thin(da.asarray(last), step) for step in steps]
    n_lazy = sum(level.nbytes > MAX_KEPT_BYTES for level in thinned)
    if n_lazy == len(thinned):
        return levels + thinned, None
    overview, step = np.zeros(thinned[n_lazy].shape, last.dtype), steps[n_lazy]

    @lasting_objects
    def fill(report: Callable[[None], object]) -> None:
        rows, columns = (range(0, side, step) for side in last.shape[row_axis : row_axis + 2])
        for plane in np.ndindex(last.shape[:row_axis]):
            for block, reduced in blocks(rows, columns):
                overview[(*plane, *reduced)] = np.asarray(last[(*plane, *block)])[::step, ::step]
                report(None)

    def shown(level: Any, own_step: int) -> ThinnedLevel:
        ratios = tuple(max(step // own_step, 1) if axis - row_axis in (0, 1) else 1 for axis in range(level.ndim))
        return ThinnedLevel(level, thin(overview, max(own_step // step, 1)), ratios, tuple(map(range, level.shape)))

    return [*levels, *map(shown, thinned, steps)], fill

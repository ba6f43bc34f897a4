"""One plane of the data, reduced to a size that a page can show. Lazy data is read chunk by chunk."""

from __future__ import annotations

import math
import warnings
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.dataset import Dataset, has_alpha
from napari_rosecdl.io.pictures import as_floats
from napari_rosecdl.io.pieces import as_lazy

_IMAGE_SIDE = 1200
_SIGNAL_BINS = 1500


def overview(dataset: Dataset, plane: dict[str, int]) -> NDArray[np.float64]:
    """`(C, Y, X)` of block means, or for a signal `(C, X)` of each bin's least and greatest value in turn."""
    axes, data = dataset.axes, dataset.data
    convolved = [axis for axis in "YX" if axis in axes]
    for level in dataset.levels:
        changed = {axis for axis, side, full in zip(axes, level.shape, data.shape, strict=True) if side != full}
        if changed <= {"Y", "X"} and max(level.shape[axes.index(axis)] for axis in convolved) >= _IMAGE_SIDE:
            data = level
    lazy = as_lazy(data)[tuple(plane.get(axis.lower(), slice(None)) for axis in axes)]
    kept = [axis for axis in axes if axis in "CYX"]
    if "C" not in kept:
        lazy, kept = lazy[None], ["C", *kept]
    lazy = lazy.transpose([kept.index(axis) for axis in ["C", *convolved]])
    if has_alpha(data, axes):
        lazy = lazy[:3]
    lazy = lazy.map_blocks(as_floats, meta=np.empty((0,) * lazy.ndim))

    with warnings.catch_warnings():
        # A block that is all missing is NaN, as it should be.
        warnings.filterwarnings("ignore", "Mean of empty slice|All-NaN", RuntimeWarning)
        if len(convolved) == 2:
            return _reduced(lazy, np.nanmean, _IMAGE_SIDE).compute()
        low, high = da.compute(*(_reduced(lazy, pick, _SIGNAL_BINS) for pick in (np.nanmin, np.nanmax)))
    return np.stack([low, high], axis=-1).reshape(len(low), -1)


def _reduced(lazy: Any, reduction: Any, side: int) -> Any:
    factor = math.ceil(max(lazy.shape[1:]) / side)
    factors = {axis: min(factor, lazy.shape[axis]) for axis in range(1, lazy.ndim)}
    return da.coarsen(reduction, lazy, factors, trim_excess=True)

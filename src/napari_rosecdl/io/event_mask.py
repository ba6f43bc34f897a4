"""The mask or the label image of a review's events, made once for all the exports that need it."""

from __future__ import annotations

from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd

from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.io.pieces import pieces
from napari_rosecdl.review.pixels import EventPixels
from napari_rosecdl.review.review import Review

_BLANK_CHUNK = "4MiB"


class EventMask(NamedTuple):
    array: Any
    """Of the data's shape without `C`. For lazy data it is held compressed, since most of it is blank."""
    area: int


def event_mask(review: Review, chosen: pd.Index, progress: ProgressCallback) -> EventMask:
    """True on these events."""
    return _painted(review, chosen, np.dtype(bool), progress)


def event_labels(review: Review, chosen: pd.Index, progress: ProgressCallback) -> EventMask:
    """On each of these events its index plus one. In 16 bits if they suffice, since ImageJ has no wider integers."""
    dtype = np.promote_types(np.min_scalar_type(max(chosen, default=0) + 1), np.uint16)
    return _painted(review, chosen, dtype, progress)


def _painted(review: Review, chosen: pd.Index, dtype: np.dtype[Any], progress: ProgressCallback) -> EventMask:
    run = review.run
    result = review.resume(progress=progress) if run.can_resume else None
    pixels = EventPixels(review, result, chosen)
    if result is None:
        ranks = da.zeros(tuple(run.extent.values()), dtype=np.int32, chunks=_BLANK_CHUNK)
    else:
        ranks = result._ranks_among(pixels.has_say)
    mask: Any
    if isinstance(ranks, np.ndarray):
        mask = np.zeros(ranks.shape, dtype=dtype)
    else:
        import zarr

        mask = zarr.create_array(zarr.storage.MemoryStore(), shape=ranks.shape, chunks=ranks.chunksize, dtype=dtype)
    area = 0
    for window, part in pieces(ranks, progress):
        mask[window] = painted = pixels.within(window, part).astype(dtype)
        area += int(np.count_nonzero(painted))
    return EventMask(mask, area)

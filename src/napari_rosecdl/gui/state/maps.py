"""The diagnostic maps of a result: what each holds, and how to cut a window from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import ceil, prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.state.overviews import block_maxima, blocks
from napari_rosecdl.review.events import extent_of
from napari_rosecdl.review.pixels import EventPixels
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result

ROLES = ACTIVATIONS, ERROR, SCORE, MASK = "activations", "reconstruction error", "score", "outlier mask"
# Up to here, making all the maps at once adds little to a run. Beyond, only the part in view is made, when asked for.
_MAX_WHOLE_SAMPLES = 2**23
_WINDOW_SIDE = 1536
# An activation is one pixel, which would vanish in a view of the whole image.
_PEAK_SIDE_IN_ATOMS = 0.25


def first_pass(result: Result) -> Result:
    return result if result.first_pass is None else result.first_pass.with_threshold(result.threshold)


def has_whole_maps(result: Result) -> bool:
    sides = extent_of(result.axes, result.data.shape).values()
    return isinstance(result.data, np.ndarray) and prod(sides) <= _MAX_WHOLE_SAMPLES


def prepare_maps(result: Result) -> None:
    """Do in a thread what showing the result would otherwise do."""
    if "Y" in result.axes and has_whole_maps(result):
        for role in ROLES:
            map_of(result, role)


def map_of(result: Result, role: str, atom: int | None = None) -> Any:
    """In the data's shape without `C`. The activations are one atom's, or the largest of all, as magnitudes."""
    result = first_pass(result)
    if role == MASK:
        return result.mask.astype(np.uint8)
    if role != ACTIVATIONS:
        return result.error if role == ERROR else result.score
    from scipy import ndimage  # slow to load, and the panel opens without it

    peaks = abs(result.activations).max(axis=0) if atom is None else abs(result.activations[atom])
    side = max(round(_PEAK_SIDE_IN_ATOMS * min(result.model.atom_size_)), 2) | 1
    size = [side if axis in "YX" else 1 for axis in result.axes if axis != "C"]
    return peaks.map_blocks(ndimage.maximum_filter, size=size, meta=np.empty((0,) * peaks.ndim, peaks.dtype))


def outlines_of(review: Review) -> tuple[str, ...]:
    """Those that stand in place of the detector's pixels."""
    outlines = review.state.table["outline"]
    return tuple(outlines[outlines != ""])


def mask_of(review: Review) -> Any:
    """That of its result, with the review's own outlines."""
    result = first_pass(review.resume())
    if not outlines_of(review):
        return map_of(result, MASK)
    pixels = EventPixels(review, result, review.events.index)
    ranks = result._ranks_among(pixels.has_say)

    def drawn(part: NDArray[np.int32], block_info: Any = None) -> NDArray[np.uint8]:
        ends = [(0, side) for side in part.shape] if block_info is None else block_info[0]["array-location"]
        return (pixels.within(tuple(slice(*side) for side in ends), part) > 0).astype(np.uint8)

    return drawn(ranks) if isinstance(ranks, np.ndarray) else ranks.map_blocks(drawn, meta=np.empty(0, np.uint8))


def window_step(window: Mapping[str, slice]) -> int:
    return ceil(max(window[axis].stop - window[axis].start for axis in "yx") / _WINDOW_SIDE)


@lasting_objects
def read_window(array: Any, window: Mapping[str, slice], report: Callable[[NDArray[Any]], object]) -> None:
    """Report ever fuller copies of the window, reduced by `window_step`. It and they have the axes of `array`."""
    step = window_step(window)
    rows, columns = (range(window[axis].start, window[axis].stop, step) for axis in "yx")
    reduced = np.zeros((len(rows), len(columns)), array.dtype)
    is_transposed = list(window).index("y") > list(window).index("x")
    stack = tuple(dim for dim, axis in enumerate(window) if axis not in "yx")
    for block, place in blocks(rows, columns):
        part = dict(zip("yx", block, strict=True))
        values = np.asarray(array[tuple(part.get(axis, whole.start) for axis, whole in window.items())])
        reduced[place] = block_maxima(values.T if is_transposed else values, step)
        report(np.expand_dims(reduced.T if is_transposed else reduced, stack).copy())

"""The mask of a review's events as a TIFF, written piece by piece."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from numpy.typing import NDArray

from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.review.events import REJECTED, box_columns, convolved_columns, on_plane, stack_columns
from napari_rosecdl.review.matching import UNMATCHED, match
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.units import NO_UNIT, calibrated_axes

_TILE = 1024
# Past this a plane is tiled. Smaller ones are not, since plain ImageJ cannot open tiles.
_MAX_UNTILED_PIXELS = 2**26
_MAX_CLASSIC_TIFF_BYTES = 2**31

_Painter = Callable[[tuple[int, ...], tuple[slice, ...]], NDArray[np.uint8]]


def write_mask(review: Review, dataset: Dataset, path: Path, progress: ProgressCallback) -> None:
    """255 on the events that are not rejected, 0 elsewhere. Stack axes come first, then Y and X. A signal is a row."""
    run = review.run
    stack, convolved = stack_columns(run.axes), convolved_columns(run.axes)
    planes, sides = ([run.extent[axis] for axis in axes] for axes in (stack, convolved))
    is_tiled = len(sides) == 2 and math.prod(sides) > _MAX_UNTILED_PIXELS
    steps = [_TILE] * 2 if is_tiled else sides
    windows = [
        [slice(at, min(at + step, side)) for at in range(0, side, step)]
        for side, step in zip(sides, steps, strict=True)
    ]
    paint = _painter(review, progress)

    def pieces() -> Iterator[NDArray[np.uint8]]:
        total = math.prod(planes) * math.prod(map(len, windows))
        for done, (plane, window) in enumerate(product(np.ndindex(*planes), product(*windows))):
            progress(Progress("writing", done / total))
            yield paint(plane, window)

    shape = (*planes, *sides) if len(sides) == 2 else (math.prod(planes), *sides)
    tifffile.imwrite(
        path,
        pieces() if len(sides) == 2 else np.stack(list(pieces())),
        shape=shape,
        dtype=np.uint8,
        photometric="minisblack",
        compression="zlib",
        tile=(_TILE, _TILE) if is_tiled else None,
        bigtiff=math.prod(shape) > _MAX_CLASSIC_TIFF_BYTES,
        metadata={"axes": "".join(stack + convolved).upper()} if len(sides) == 2 else {},
        maxworkers=1,
        **_resolution(dataset),
    )


def _painter(review: Review, progress: ProgressCallback) -> _Painter:
    """An event has the detector's outline if the detector flags it, and otherwise its box."""
    run, events = review.run, review.events
    stack = stack_columns(run.axes)
    outlines, is_outlined = None, np.zeros(len(events), dtype=bool)
    if run.data is not None and run.model is not None:
        result = review.resume(progress=progress)
        flagged = result.detections
        order = [list(run.extent).index(axis) for axis in stack + convolved_columns(run.axes)]
        outlines = result.mask.transpose(order)
        reach = [1.0] * len(run.atom_size)
        is_outlined = match(events, flagged, run.axes, reach, np.ones(len(flagged), dtype=bool)) != UNMATCHED

    boxes = events[box_columns(run.axes)].to_numpy()
    # Large boxes go first, so that the verdict on a small event inside one has the last word.
    order_of_paint = np.lexsort((events["verdict"] != REJECTED, -(boxes[:, 1::2] - boxes[:, 0::2]).prod(axis=1)))
    events = events.assign(is_outlined=is_outlined).iloc[order_of_paint]

    def paint(plane: tuple[int, ...], window: tuple[slice, ...]) -> NDArray[np.uint8]:
        piece = np.zeros([part.stop - part.start for part in window], dtype=bool)
        here = list(_boxes_in(on_plane(events, run.axes, plane), run.axes, window))
        outline = piece
        if outlines is not None and any(has_outline for _, has_outline, _ in here):
            outline = np.asarray(outlines[(*plane, *window)])
        for box, has_outline, verdict in here:
            if verdict != REJECTED:
                piece[box] |= outline[box] if has_outline else True
            elif has_outline:
                piece[box] = False
        return piece.astype(np.uint8) * 255

    return paint


def _boxes_in(
    events: pd.DataFrame, axes: str, window: tuple[slice, ...]
) -> Iterator[tuple[tuple[slice, ...], bool, str]]:
    low, high = np.array([(part.start, part.stop) for part in window]).T
    boxes = events[box_columns(axes)].to_numpy()
    starts, stops = np.maximum(boxes[:, 0::2], low) - low, np.minimum(boxes[:, 1::2], high) - low
    rows = (starts < stops).all(axis=1)
    for start, stop, has_outline, verdict in zip(
        starts[rows], stops[rows], events["is_outlined"][rows], events["verdict"][rows], strict=True
    ):
        yield tuple(map(slice, start, stop)), has_outline, verdict


def _resolution(dataset: Dataset) -> dict[str, Any]:
    """TIFF counts pixels per unit, and its only metric unit that all programs know is the centimetre."""
    centimetres = {"nm": 1e-7, "µm": 1e-4, "μm": 1e-4, "um": 1e-4, "mm": 0.1, "cm": 1.0, "m": 100.0, "Å": 1e-8}
    steps = [calibrated_axes(dataset).get(axis, (1.0, NO_UNIT)) for axis in "XY"]
    if not all(unit in centimetres and step > 0 for step, unit in steps):
        return {}
    resolution = tuple(1 / (step * centimetres[unit]) for step, unit in steps)
    return {"resolution": resolution, "resolutionunit": "CENTIMETER"} if max(resolution) < 2**32 else {}

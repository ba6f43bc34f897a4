"""Which artefacts some data has. A few probes decide, so that clean data pays next to nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Box, Size
from napari_rosecdl.detection.data.artefacts import scan_lines, slope
from napari_rosecdl.detection.data.missing import usual_range
from napari_rosecdl.detection.data.planes import Offset, Planes
from napari_rosecdl.detection.data.sample import spread_boxes
from napari_rosecdl.detection.tuning import CROP
from napari_rosecdl.engine.kernel import Bools
from napari_rosecdl.engine.threads import thread_map

Idle = Callable[[], object]
Probe = tuple[Box, NDArray[Any], Bools]


def boxes_in(planes: Planes, size: Size, count: int) -> Iterator[Box]:
    return islice(filter(planes.region_holds_any, spread_boxes(planes, size)), count)


def read_probes(planes: Planes, size: Size, count: int) -> list[Probe]:
    read = ((box, *planes.read(box)) for box in boxes_in(planes, size, 32))
    return list(islice((probe for probe in read if probe[2].mean() > 0.1), count))


def with_offset(planes: Planes, measure: Callable[[int], Offset], note: str, idle: Idle) -> Planes:
    found = []
    for plane, offset in enumerate(thread_map(measure, range(len(planes)), idle)):
        found.append((*(planes.offsets[plane] if planes.offsets else ()), offset))
        idle()
    return replace(planes, offsets=tuple(found), notes=(*planes.notes, note))


def _greys(probes: list[Probe]) -> list[tuple[NDArray[Any], Bools]]:
    return [(np.where(valid, values, 0).sum(axis=0, dtype=float), valid) for _, values, valid in probes]


def probed(planes: Planes, size: Size, most: int = 3) -> tuple[Planes, list[Probe]]:
    """With the range of its ordinary values, by which fill values are known; and a probe from each of a few planes."""
    probes = read_probes(planes, size, min(len(planes), most))
    return replace(planes, usual=usual_range(*probes[0][1:])) if probes else planes, probes


def without_artefacts(planes: Planes, idle: Idle) -> Planes:
    """The same image, which reads clean, with a note for each artefact. What one probe shows comes off all planes."""
    planes, probes = probed(planes, (CROP, CROP))
    if not probes:
        return planes
    # Fill values are only now known, so a probe that holds any is read again.
    greys = _greys([(box, *planes.read(box)) if planes.fills(x) else (box, x, valid) for box, x, valid in probes])
    for are_rows, lines in ((True, "rows"), (False, "columns")):
        turned = greys if are_rows else [(grey.T, valid.T) for grey, valid in greys]
        # Sample every third pixel of each line.
        if any(scan_lines.has_offsets(grey[:, ::3], valid[:, ::3]) for grey, valid in turned):
            measure = partial(scan_lines.measure_offsets, planes, probes[0][0], are_rows)
            planes = with_offset(planes, measure, scan_lines.NOTE.format(lines), idle)
            greys = _greys([(box, *planes.read(box)) for box, _, _ in probes])
    if any(slope.is_steep(*grey) for grey in greys):
        planes = with_offset(planes, partial(slope.measure_surface, planes, (512, 512)), slope.NOTE, idle)
    return planes

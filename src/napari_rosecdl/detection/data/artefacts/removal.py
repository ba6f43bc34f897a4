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
from napari_rosecdl.detection.data.artefacts import hum, scan_lines, slope
from napari_rosecdl.detection.data.artefacts.channels import MIN_NOTED_LOSS, without_bad_channels
from napari_rosecdl.detection.data.missing import MAX_BRIDGED_GAP, bridged, short_gaps, usual_range
from napari_rosecdl.detection.data.planes import Offset, Planes
from napari_rosecdl.detection.data.sample import CROP, spread_boxes
from napari_rosecdl.engine.kernel import Bools
from napari_rosecdl.engine.threads import thread_map

STRETCH = (1, 1 << 15)
"""The size of a signal's probe."""

Idle = Callable[[], object]
Probe = tuple[Box, NDArray[Any], Bools]


def _boxes(planes: Planes, size: Size, count: int) -> Iterator[Box]:
    return islice(filter(planes.region_holds_any, spread_boxes(planes, size)), count)


def _probes(planes: Planes, size: Size, count: int) -> list[Probe]:
    read = ((box, *planes.read(box)) for box in _boxes(planes, size, 32))
    return list(islice((probe for probe in read if probe[2].mean() > 0.1), count))


def _with_offset(planes: Planes, measure: Callable[[int], Offset], note: str, idle: Idle) -> Planes:
    found = []
    for plane, offset in enumerate(thread_map(measure, range(len(planes)), idle)):
        found.append((*(planes.offsets[plane] if planes.offsets else ()), offset))
        idle()
    return replace(planes, offsets=tuple(found), notes=(*planes.notes, note))


def _greys(probes: list[Probe]) -> list[tuple[NDArray[Any], Bools]]:
    return [(np.where(valid, values, 0).sum(axis=0, dtype=float), valid) for _, values, valid in probes]


def _of_image(planes: Planes, probes: list[Probe], idle: Idle) -> Planes:
    box, greys = probes[0][0], _greys(probes)
    for are_rows, lines in ((True, "rows"), (False, "columns")):
        turned = greys if are_rows else [(grey.T, valid.T) for grey, valid in greys]
        # Sample every third pixel of each line.
        if any(scan_lines.has_offsets(grey[:, ::3], valid[:, ::3]) for grey, valid in turned):
            measure = partial(scan_lines.measure_offsets, planes, box, are_rows)
            planes = _with_offset(planes, measure, scan_lines.NOTE.format(lines), idle)
            greys = _greys([(box, *planes.read(box)) for box, _, _ in probes])
    if any(slope.is_steep(*grey) for grey in greys):
        planes = _with_offset(planes, partial(slope.measure_surface, planes), slope.NOTE, idle)
    return planes


def _of_signal(planes: Planes, idle: Idle) -> Planes:
    if boxes := sorted(_boxes(planes, STRETCH, 8)):
        stored = [planes.stored(box)[:2] for box in boxes]
        values, is_there = (np.concatenate(x, axis=2)[:, 0] for x in zip(*stored, strict=True))
        if max(short_gaps(known).mean() for known in is_there) > MIN_NOTED_LOSS:
            note = f"The signal has gaps of up to {MAX_BRIDGED_GAP} samples, which were bridged."
            planes = replace(planes, is_bridged=True, notes=(*planes.notes, note))
            values, is_there = (x[:, 0] for x in bridged(values[:, None], is_there[:, None]))
        planes = without_bad_channels(planes, values, is_there)
    for _, values, valid in _probes(planes, STRETCH, 1):
        if any(slope.is_steep(channel, valid) for channel in values):
            planes = _with_offset(planes, partial(slope.measure_surface, planes), slope.NOTE, idle)
        if len(tones := hum.find_tones(values, valid)):
            return _with_offset(planes, partial(hum.measure_hum, planes, frequencies=tones), hum.note(tones), idle)
    return planes


def without_artefacts(planes: Planes, idle: Idle, n_probes: int = 3) -> Planes:
    """The same data, which reads clean, with a note for each artefact. What one probe shows comes off all planes."""
    size, count = STRETCH if planes.is_signal else (CROP, CROP), min(len(planes), n_probes)
    if probes := _probes(planes, size, count):
        planes = replace(planes, usual=usual_range(probes[0][1], probes[0][2]))
    if planes.is_signal:
        return _of_signal(planes, idle)
    # Fill values are only now known, so a probe that holds any is read again.
    probes = [(box, *planes.read(box)) if planes.fills(x) else (box, x, valid) for box, x, valid in probes]
    return _of_image(planes, probes, idle) if probes else planes

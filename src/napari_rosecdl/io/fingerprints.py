"""Checksums by which data is known again, whatever its type and however it is stored."""

from __future__ import annotations

import hashlib
from itertools import product
from typing import Any

import numpy as np

from napari_rosecdl.io.pictures import as_floats

_WHOLE = "whole:"
_BLOCK_SIDE, _SIGNAL_BLOCK = 1024, 2**20
# Lazy blocks are computed this many at a time, which keeps several cores busy in little memory.
_BATCH = 8
_CENTRE_SIDE = 32


def fingerprint(data: Any, axes: str) -> str:
    """Of every value. Lazy data is read block by block."""
    from dask.base import compute  # late here and below: it would hold up the opening of the panel

    steps = {"Y": _BLOCK_SIDE, "X": _BLOCK_SIDE if "Y" in axes else _SIGNAL_BLOCK}
    cuts = [
        [slice(at, at + step) for at in range(0, side, step)]
        for axis, side in zip(axes, data.shape, strict=True)
        for step in [side if axis == "C" else steps.get(axis, 1)]
    ]
    digest, windows = hashlib.sha256(), list(product(*cuts))
    for first in range(0, len(windows), _BATCH):
        for block in compute(*(data[window] for window in windows[first : first + _BATCH])):
            digest.update(np.ascontiguousarray(as_floats(block), "<f8").data)
    return _WHOLE + digest.hexdigest()


def centre_fingerprint(data: Any) -> str:
    """Of a small central crop, which is quick to read from any file. Reviews before version 4 hold this one."""
    from dask.base import compute

    starts = [max(side - _CENTRE_SIDE, 0) // 2 for side in data.shape]
    (crop,) = compute(data[tuple(slice(start, start + _CENTRE_SIDE) for start in starts)])
    return hashlib.sha256(np.nan_to_num(np.asarray(np.ma.getdata(crop), dtype="<f8")).tobytes()).hexdigest()


def is_whole(known: str | None) -> bool:
    return known is not None and known.startswith(_WHOLE)


def has_fingerprint(data: Any, axes: str, known: str | None) -> bool:
    return known == (fingerprint(data, axes) if is_whole(known) else centre_fingerprint(data))

"""The part of a CCD frame that saw the sky, as its FITS header names it."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

# With a suffix, each is of one amplifier. The first kind that the header has is used.
_LIT = re.compile(r"TRIMSEC\w?|TSEC\w{1,4}"), re.compile(r"DATASEC\w?|DSEC\w{0,4}")
_UNLIT = re.compile(r"BIASSEC\w?|BSEC\w{1,4}|(OVER|OVR|PRE|OSCN)SEC\w{0,2}")
_SECTION = re.compile(r"\[(\d+):(\d+),(\d+):(\d+)\]")
_LEAST_LIT = 0.5


def _sections(header: Any, name: re.Pattern[str]) -> list[tuple[slice, slice]]:
    """FITS counts from 1, names the columns first, includes both ends, and may give them in either order."""
    texts = (str(header[key]).replace(" ", "") for key in dict.fromkeys(header) if name.fullmatch(key))
    found = (
        np.sort(np.reshape(list(map(int, ends.groups())), (2, 2))) for ends in map(_SECTION.fullmatch, texts) if ends
    )
    return [
        (slice(rows[0] - 1, rows[1]), slice(columns[0] - 1, columns[1]))
        for columns, rows in found
        if min(rows[0], columns[0])
    ]


def lit_region(header: Any, shape: tuple[int, int]) -> NDArray[np.bool_] | None:
    """None if that is all of it. A frame that has been trimmed often keeps sections that no longer fit."""
    lit = next(filter(None, (_sections(header, name) for name in _LIT)), [])
    unlit = _sections(header, _UNLIT)
    if not lit + unlit or any(side.stop > n for box in lit + unlit for side, n in zip(box, shape, strict=True)):
        return None
    region = np.full(shape, not lit)
    for box in lit:
        region[box] = True
    for box in unlit:
        region[box] = False
    return region if _LEAST_LIT <= region.mean() < 1 else None

"""The wells of a plate, as the names of its files or images give them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import PurePath

_SPELLINGS = (
    # As in B03, well_b3_s2, WellB03, or the B/3/0 of an OME-Zarr plate.
    re.compile(r"(?:^|[^a-z\d]|well)(?P<row>[a-p])[/ -]{0,3}(?P<column>\d\d?)(?![\da-eg-r])", re.IGNORECASE),
    re.compile(r"r(?P<row>\d\d)c(?P<column>\d\d)", re.IGNORECASE),
)
_ROWS, _MOST_COLUMNS = "ABCDEFGHIJKLMNOP", 24


def _wells_in(name: str, spelling: re.Pattern[str]) -> list[str]:
    wells = []
    for match in spelling.finditer(name):
        row, column = match["row"].upper(), int(match["column"])
        row = _ROWS[int(row) - 1 : int(row)] if row.isdigit() else row
        wells += [f"{row}{column:02}"] * (bool(row) and 0 < column <= _MOST_COLUMNS)
    return wells


def wells_of(files: Iterable[str], images: Iterable[str]) -> list[str] | None:
    """Such as "B03", for each file with the name of its image. None unless all name a well, and not all the same."""
    pairs = list(zip(files, images, strict=True))
    for names in ([image for _, image in pairs], [PurePath(file).stem for file, _ in pairs]):
        for spelling in _SPELLINGS[::-1]:
            # Of several likely parts, the first that differs between the files is the well.
            for wells in zip(*(_wells_in(name, spelling) for name in names), strict=False):
                if len(set(wells)) > 1:
                    return list(wells)
    return None

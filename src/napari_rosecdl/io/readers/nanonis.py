"""Nanonis scans: a header of text, then a frame of floats for each channel and direction.

Read here, since nanonispy takes every channel to have both directions and fails on any other file.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import by_dimension, dataset, spanned, steps_from_metres
from napari_rosecdl.io.readers.lazy import mapped_array
from napari_rosecdl.io.readers.sizes import check_loadable

_END_OF_HEADER = re.compile(rb":SCANIT_END:\s*\x1a\x04")
_FIELD_NAME = re.compile(r"^:([^:\r\n]+):\r?$", re.M)


def read(path: Path) -> list[Dataset]:
    check_loadable(path.stat().st_size)
    end = _END_OF_HEADER.search(path.read_bytes())
    if end is None:
        raise ValueError("its header has no end")
    _, *pieces = _FIELD_NAME.split(end.string[: end.start()].decode("latin-1"))
    fields = dict(zip(pieces[::2], map(str.strip, pieces[1::2]), strict=True))
    kind, order = fields.get("SCANIT_TYPE", "FLOAT MSBFIRST").split()
    if kind != "FLOAT":
        raise NotImplementedError(f"its values are of type {kind}")
    n_columns, n_rows = map(int, fields["SCAN_PIXELS"].split())
    width, height = map(float, fields["SCAN_RANGE"].split())
    frames = _frames(fields["DATA_INFO"])
    dtype = np.dtype("<f4" if order == "LSBFIRST" else ">f4")
    values = mapped_array(path, end.end(), (len(frames), n_rows, n_columns), dtype)[...]
    if len(end.string) - end.end() >= values.nbytes + values[0].nbytes:
        raise NotImplementedError("it has more frames than its header lists")
    # Stored in the order of scanning, and turned here so that a place is the same pixel in every frame.
    rows = -1 if fields.get("SCAN_DIR") == "up" else 1
    calibration = by_dimension(steps_from_metres(height / n_rows, width / n_columns), "YX")
    return [
        dataset(
            frame[::rows, :: -1 if direction == "backward" else 1].copy(),
            spanned("YX", frame.shape),
            calibration,
            name=f"{channel} {direction}",
        )
        for frame, (channel, direction) in zip(values, frames, strict=True)
    ]


def _frames(table: str) -> list[tuple[str, str]]:
    """The channel and the direction of each frame."""
    titles, *rows = (line.strip().split("\t") for line in table.splitlines() if line.strip())
    frames = []
    for row in rows:
        channel, stated = row[titles.index("Name")], row[titles.index("Direction")]
        directions = ("forward", "backward") if stated == "both" else ("backward" if stated[0] == "b" else "forward",)
        frames += [(channel, direction) for direction in directions]
    return frames

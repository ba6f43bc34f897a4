"""The bar of text and scale that an instrument draws above or below its picture."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Box, centred

PROBE = (512, 1024)
"""The most rows and columns that are read at each end."""
DRAWN = 0.5
"""In a drawn row, text included, at least this share of the pixels equal their neighbour. In a measured one few do."""
BLENDED_ROWS = 8
"""JPEG mixes the bar with the picture, within one of its blocks."""


def data_bar_rows(read: Callable[[Box], NDArray[Any]], whole: Box) -> tuple[int, int]:
    """How many rows at the top and at the bottom are a bar. It takes less than a quarter of the image."""
    height, width = whole.shape
    rows = min(height // 4, PROBE[0])
    if rows < 2 * BLENDED_ROWS:
        return 0, 0
    columns = centred(whole.plane, 0, width // 2, PROBE).clipped(whole)

    def bar(edge: Box, inwards: Box, order: int) -> int:
        if _flatness(read(edge)).max() < DRAWN:
            return 0
        flatness = _flatness(read(inwards))[::order]
        count = int(np.argmax(flatness < DRAWN / 2))
        # A drawing is flat all over, and a blank margin holds nothing that could be taken for an event.
        is_bar = count > 0 and flatness[count:].max() < DRAWN and flatness[:count].min() < 1
        # It ends in a straight edge, where a mosaic's blank corners narrow bit by bit.
        is_bar = is_bar and flatness[max(count - BLENDED_ROWS, 0) : count].max() - flatness[count] > DRAWN
        return count + BLENDED_ROWS if is_bar and np.median(flatness[:count]) >= DRAWN else 0

    return (
        bar(columns._replace(top=0, bottom=1), columns._replace(top=0, bottom=rows), 1),
        bar(columns._replace(top=height - 1, bottom=height), columns._replace(top=height - rows, bottom=height), -1),
    )


def data_bar_notes(rows: tuple[int, int]) -> tuple[str, ...]:
    return tuple(
        f"The {side} {count} rows look like an instrument's data bar, and were left out."
        for side, count in zip(("top", "bottom"), rows, strict=True)
        if count
    )


def _flatness(values: NDArray[Any]) -> NDArray[np.float64]:
    return (values[..., 1:] == values[..., :-1]).all(axis=0).mean(axis=1)

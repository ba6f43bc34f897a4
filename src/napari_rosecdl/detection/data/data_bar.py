"""The bar of text and scale that an instrument draws above or below its picture."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Box, centred


def data_bar_rows(read: Callable[[Box], NDArray[Any]], whole: Box, flat: float = 0.5) -> tuple[int, int]:
    """How many rows at the top and at the bottom are a bar. It takes less than a quarter of the image.

    In a drawn row, text included, the share `flat` of the pixels equal their neighbour, and in a measured one few do.
    """
    blended = 8  # JPEG mixes the bar into so many more rows
    height, width = whole.shape
    rows = min(height // 4, 512)
    if rows < 2 * blended:
        return 0, 0
    columns = centred(whole.plane, 0, width // 2, (1, 1024)).clipped(whole)

    def bar(top: int, order: int) -> int:
        edge = top if order > 0 else height - 1
        if _flatness(read(columns._replace(top=edge, bottom=edge + 1))).max() < flat:
            return 0
        flatness = _flatness(read(columns._replace(top=top, bottom=top + rows)))[::order]
        count = int(np.argmax(flatness < flat / 2))
        # A drawing is flat all over, and a blank margin holds nothing that could be taken for an event.
        is_bar = count > 0 and flatness[count:].max() < flat and flatness[:count].min() < 1
        # It ends in a straight edge, where a mosaic's blank corners narrow bit by bit.
        is_bar = is_bar and flatness[max(count - blended, 0) : count].max() - flatness[count] > flat
        return count + blended if is_bar and np.median(flatness[:count]) >= flat else 0

    return bar(0, 1), bar(height - rows, -1)


def data_bar_notes(rows: tuple[int, int]) -> tuple[str, ...]:
    return tuple(
        f"The {side} {count} rows look like an instrument's data bar, and were left out."
        for side, count in zip(("top", "bottom"), rows, strict=True)
        if count
    )


def _flatness(values: NDArray[Any]) -> NDArray[np.float64]:
    return (values[..., 1:] == values[..., :-1]).all(axis=0).mean(axis=1)

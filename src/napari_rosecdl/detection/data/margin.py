"""What lies around a picture: the blank that rotating or stitching leaves, and an instrument's bar of text."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Box, Size, as_size, centred
from napari_rosecdl.engine.kernel import Bools


def _square(pixels: int, ndim: int) -> Size:
    return as_size([int(pixels ** (1 / ndim))] * ndim)


def _equal(values: NDArray[Any], fill: NDArray[Any]) -> Bools:
    return np.all(values == fill[:, None, None], axis=0)


def _flat(equal: Bools, ndim: int, pixels: int = 36) -> Bools:
    """Where `pixels` neighbours are all equal, as they never are in noise."""
    return ndimage.minimum_filter(equal, _square(pixels, ndim), mode="nearest")


def _is_untouched(values: NDArray[Any], fill: NDArray[Any], ndim: int) -> bool:
    """Whether this is a picture without the fill. A drawing's own background shows between its patterns everywhere,
    and an image of two levels has nothing but the other level beside it."""
    equal = _equal(values, fill)
    others = values[:, ~equal]
    if not others.size or _flat(equal, ndim).mean() >= 0.01:
        return False
    usual = np.sort(others)[:, others.shape[1] // 2]
    return bool(_equal(others[:, None], usual).mean() < 0.9)  # not 1, because of JPEG's ringing


def fill_value(read: Callable[[Box], NDArray[Any]], whole: Box, ndim: int) -> NDArray[Any] | None:
    """The value that lies flat at the image's edge but not between the patterns inside it, if one does."""
    size, (height, width) = _square(128 * 128, ndim), whole.shape

    def probe(y: int, x: int) -> NDArray[Any]:
        return read(centred(whole.plane, y, x, size).clipped(whole))

    edge = sorted({(y, x) for y in (0, height - 1) for x in (0, width - 1)})
    for y, x in edge:
        values = probe(y, x)
        corner = (-(y > 0), -(x > 0))
        fill = values[:, corner[0], corner[1]]
        if _flat(_equal(values, fill), ndim)[corner]:
            rows, columns = ({side * i // 8 for i in (2, 4, 6)} for side in (height, width))
            if np.mean([_is_untouched(probe(y, x), fill, ndim) for y in rows for x in columns]) > 0.3:
                return fill.copy()
    return None


def blank_margin(values: NDArray[Any], fill: NDArray[Any], ndim: int, border: int = 2) -> Bools:
    """Flat areas of the fill value, with their thin tips and the `border` pixels that interpolation mixed them into."""
    equal = _equal(values, fill)
    if not equal.any():
        return equal
    labels, count = ndimage.label(equal)
    is_margin = np.zeros(count + 1, bool)
    is_margin[labels[_flat(equal, ndim)]] = True
    return ndimage.maximum_filter(is_margin[labels], 2 * border + 1)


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

"""Choosing a few of many, evenly and with no random draw."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.engine.kernel import Bools, Ints

GOLDEN = (5**0.5 - 1) / 2


def scatter(image: NDArray[Any], valid: Bools, most: int) -> NDArray[Any]:
    """About `most` valid pixels of `(..., H, W)`, spread evenly and in step with no texture."""
    where = None if valid.all() else np.flatnonzero(valid)
    chosen = _scattered(valid.size if where is None else len(where), max(most, 1))
    return image.reshape(*image.shape[:-2], -1).take(chosen if where is None else where[chosen], axis=-1)


@lru_cache(maxsize=32)
def _scattered(count: int, most: int) -> Ints:
    return np.arange(count) if count <= most else np.sort((np.arange(most) * GOLDEN % 1 * count).astype(np.int64))


def spread_order(count: int) -> Iterator[int]:
    """Every index below `count` once, such that any leading few lie far apart."""
    stride = max(1, round(count * GOLDEN))
    while math.gcd(stride, count) != 1:
        stride += 1
    return ((count // 2 + i * stride) % count for i in range(count))

"""Choosing a few of many, evenly and with no random draw."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.engine.kernel import Bools, Ints

Item = TypeVar("Item")

GOLDEN = (5**0.5 - 1) / 2


def scatter(image: NDArray[Any], valid: Bools, most: int) -> NDArray[Any]:
    """About `most` valid pixels of `(..., H, W)`, spread evenly and in step with no texture."""
    where = None if valid.all() else np.flatnonzero(valid)
    chosen = _scattered(valid.size if where is None else len(where), max(most, 1))
    return image.reshape(*image.shape[:-2], -1).take(chosen if where is None else where[chosen], axis=-1)


@lru_cache(maxsize=32)
def _scattered(count: int, most: int) -> Ints:
    return np.arange(count) if count <= most else (golden_shares(most) * count).astype(np.int64)


@lru_cache(maxsize=32)
def golden_shares(count: int) -> NDArray[np.float64]:
    turns = np.arange(count) * GOLDEN
    return np.sort(turns - np.floor(turns))


def spread_order(count: int) -> Iterator[int]:
    """Every index below `count` once, such that any leading few lie far apart."""
    stride = max(1, round(count * GOLDEN))
    while math.gcd(stride, count) != 1:
        stride += 1
    return ((count // 2 + i * stride) % count for i in range(count))


def spread_choice(items: Sequence[Item], most: int) -> list[Item]:
    return [items[n] for n in islice(spread_order(len(items)), most)]


def pooled(images: Sequence[NDArray[Any]], valid: Sequence[Bools], most: int = 30_000, step: int = 1) -> NDArray[Any]:
    """About `most` valid values from all the images, which lie on a grid of `step` over their masks."""
    # Copies, as NumPy is slow to test a strided mask.
    masks = [np.ascontiguousarray(mask[::step, ::step]) for mask in valid]
    # A region thinner than the grid would leave nothing to measure.
    masks = masks if any(mask.any() for mask in masks) else [np.ones_like(mask) for mask in masks]
    return np.concatenate([scatter(x, ok, most // len(images)) for x, ok in zip(images, masks, strict=True)], axis=-1)

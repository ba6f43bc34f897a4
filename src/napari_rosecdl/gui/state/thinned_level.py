"""A level that is made to display a large lazy image, and is too slow to read on the window's thread."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_KEPT_BYTES = 2**28
_DRAWING_MODULES = ("napari.layers._scalar_field", "napari.layers.image", "napari.layers.utils.layer_utils")
Window = tuple[range, ...]


@dataclass
class Backlog:
    """What napari last asked of a level in vain, and what was last read for it."""

    wanted: Window | None = None
    known: tuple[Window, NDArray[Any]] | None = None


@dataclass(eq=False)
class ThinnedLevel:
    """Lazy `pixels`, which is what a script gets. napari's drawing cannot wait for them, and gets the `overview`, which
    may still be blank. If that is coarser, the view is noted in the backlog, to be read for the next drawing."""

    pixels: Any
    overview: NDArray[Any]
    ratios: tuple[int, ...]
    """Along each axis, how many pixels one of the overview stands for."""
    index: tuple[range | int, ...]
    """The part that this is. napari cuts out the view first, and the plane from that."""
    backlog: Backlog | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(part) for part in self.index if isinstance(part, range))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.overview.dtype

    def __getitem__(self, key: Any) -> Any:
        keys = list(key) if isinstance(key, tuple) else [key]
        if len(keys) > self.ndim or not all(isinstance(one, slice | int | np.integer) for one in keys):
            return self._lazy(self.index)[key]
        index = tuple(part[keys.pop(0)] if keys and isinstance(part, range) else part for part in self.index)
        return replace(self, index=index)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        window = tuple(part if isinstance(part, range) else range(part, part + 1) for part in self.index)
        # napari asks as a script does, so only the caller tells the two apart.
        is_drawn = sys._getframe(1).f_globals.get("__name__", "").startswith(_DRAWING_MODULES)
        is_view = self.size * self.dtype.itemsize <= MAX_KEPT_BYTES and all(part.step == 1 for part in window)
        if is_drawn and max(self.ratios) == 1:
            values = self.overview[tuple(map(_as_slice, window))]
        elif is_drawn and is_view and self.backlog:
            values = self._best_known(window, self.backlog)
        else:
            values = self.read(window)
        return np.asarray(values.reshape(self.shape), dtype)

    def __deepcopy__(self, memo: object) -> ThinnedLevel:
        # napari copies the data of a layer that is duplicated.
        return replace(self, backlog=None)

    def read(self, window: Window) -> NDArray[Any]:
        return np.asarray(self._lazy(window))

    def _lazy(self, index: tuple[range | int, ...]) -> Any:
        return self.pixels[tuple(_as_slice(part) if isinstance(part, range) else part for part in index)]

    def _best_known(self, window: Window, backlog: Backlog) -> NDArray[Any]:
        known, sharp = backlog.known or ((range(0),) * len(window), self.overview)
        shared = tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(window, known, strict=True))
        if shared == window:
            return sharp[_within(known, shared)]
        backlog.wanted, values = window, self._enlarged(window)
        if all(shared):
            values[_within(window, shared)] = sharp[_within(known, shared)]
        return values

    def _enlarged(self, window: Window) -> NDArray[Any]:
        coarse = tuple(slice(at.start // by, -(-at.stop // by)) for at, by in zip(window, self.ratios, strict=True))
        values = self.overview[coarse]
        for axis in reversed(range(len(window))):
            places = np.arange(window[axis].start, window[axis].stop) // self.ratios[axis]
            values = values.take(places - coarse[axis].start, axis)
        return values


def _as_slice(part: range) -> slice:
    return slice(part.start, part.stop if part.stop >= 0 else None, part.step) if part else slice(0)


def _within(outer: Window, inner: Window) -> tuple[slice, ...]:
    return tuple(slice(b.start - a.start, b.stop - a.start) for a, b in zip(outer, inner, strict=True))

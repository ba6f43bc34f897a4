"""A boolean region in few numbers, for scripts and saved reviews."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A lazy region is read in slabs of about this many samples.
_SLAB = 2**24


@dataclass(frozen=True, eq=False)
class PackedRegion:
    """The box round all that is True, and the lengths of the runs in it: False, True, False and so on, in C order."""

    shape: tuple[int, ...]
    box: tuple[tuple[int, int], ...]
    runs: NDArray[np.int64]

    @property
    def box_shape(self) -> tuple[int, ...]:
        return tuple(stop - start for start, stop in self.box)

    @property
    def area(self) -> int:
        return int(self.runs[1::2].sum())

    @property
    def is_box(self) -> bool:
        return self.area == prod(self.box_shape)

    def unpack(self) -> NDArray[np.bool_]:
        region = np.zeros(self.shape, dtype=bool)
        inside = self.is_box or np.repeat(np.arange(len(self.runs)) % 2 == 1, self.runs).reshape(self.box_shape)
        region[tuple(slice(*ends) for ends in self.box)] = inside
        return region


def pack(region: Any) -> PackedRegion:
    if isinstance(region, PackedRegion):
        return region
    shape = tuple(int(side) for side in region.shape)
    used = [np.zeros(side, dtype=bool) for side in shape]
    for rows in _slabs(0, shape[0], prod(shape[1:])):
        slab = np.asarray(region[rows], dtype=bool)
        for axis, flags in enumerate(used):
            others = tuple(other for other in range(len(shape)) if other != axis)
            flags[rows if axis == 0 else slice(None)] |= slab.any(axis=others)
    box = tuple((int(at[0]), int(at[-1]) + 1) if len(at) else (0, 0) for at in map(np.flatnonzero, used))

    edges, seen, last = [np.zeros(1, dtype=np.int64)], 0, False
    for rows in _slabs(*box[0], prod(shape[1:])):
        flat = np.asarray(region[(rows, *(slice(*ends) for ends in box[1:]))], dtype=bool).ravel()
        edges.append(seen + np.flatnonzero(np.diff(flat, prepend=last)))
        seen, last = seen + flat.size, flat[-1]
    return PackedRegion(shape, box, np.diff(np.concatenate(edges), append=seen).astype(np.int64))


def run_lengths(places: NDArray[np.integer[Any]]) -> list[int]:
    """From rising indices: the lengths of the stretches without them and with them, in turn, up to the last."""
    breaks = np.flatnonzero(np.diff(places) > 1)
    edges = np.column_stack([places[np.append(0, breaks + 1)], places[np.append(breaks, -1)] + 1])
    return np.diff(edges.ravel(), prepend=0).tolist()


def as_array(region: Any) -> Any:
    return region.unpack() if isinstance(region, PackedRegion) else region


def _slabs(start: int, stop: int, row_size: int) -> list[slice]:
    step = max(_SLAB // max(row_size, 1), 1)
    return [slice(row, min(row + step, stop)) for row in range(start, stop, step)]

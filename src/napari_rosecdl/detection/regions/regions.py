"""Regions of the data: a table with one row for each, and what their label image is drawn from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.engine.kernel import Bools, Floats, Ints

Columns = dict[str, NDArray[Any]]
_ARRAYS = ("plane", "peak", "score", "area", "bounds", "cue")


class Points(NamedTuple):
    """Pixels that belong to regions, in the order of their tiles."""

    tile: Ints = np.empty(0, np.int64)
    at: Ints = np.empty((0, 2), np.int64)
    """Row and column in the plane."""
    region: Ints = np.empty(0, np.int64)
    score: Floats = np.empty(0, np.float32)

    @classmethod
    def join(cls, parts: Sequence[Points]) -> Points:
        joined = cls._make(map(np.concatenate, zip(cls(), *parts, strict=True)))
        return joined.where(np.argsort(joined.tile, kind="stable"))

    def where(self, chosen: Bools | Ints | slice) -> Points:
        return Points._make(column[chosen] for column in self)

    def in_tile(self, i: int) -> Points:
        return self.where(slice(*np.searchsorted(self.tile, [i, i + 1])))

    def renumbered(self, numbers: Ints) -> Points:
        """With each region's new number. Those of a region that gets -1 are dropped."""
        return self._replace(region=(region := numbers[self.region])).where(region >= 0)


@dataclass(frozen=True, eq=False)
class Regions:
    """Each array has one row per region. Positions are in pixels.

    The label image may not fit in memory, so it is drawn tile by tile from `basins` and `pixels`.
    """

    plane: Ints
    peak: Ints
    """`(n, 2)`: the row and column at which it is marked."""
    score: Floats
    area: Ints
    bounds: Ints
    """`(n, 4)`: top, bottom, left and right, as for slices."""
    cue: NDArray[np.object_]
    """The name of what raised it."""
    columns: Columns = field(default_factory=dict)
    """Any further measurements, by their names in the table."""
    basins: Points = field(default_factory=Points)
    """The peaks of the score whose basins it covers."""
    pixels: Points = field(default_factory=Points)
    """Those that it covers whatever the score is, if it has an outline of its own."""

    def __len__(self) -> int:
        return len(self.plane)

    @property
    def places(self) -> Ints:
        """`(n, 3)`: the plane, row and column of each peak."""
        return np.c_[self.plane, self.peak]

    def take(self, rows: Ints) -> Regions:
        numbers = np.full(len(self), -1)
        numbers[rows] = np.arange(len(rows))
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        columns = {name: column[rows] for name, column in self.columns.items()}
        basins, pixels = self.basins.renumbered(numbers), self.pixels.renumbered(numbers)
        return Regions(**arrays, columns=columns, basins=basins, pixels=pixels)

    @classmethod
    def join(cls, parts: Sequence[Regions]) -> Regions:
        """One after the other. A column that a part lacks is NaN there."""
        parts = [part for part in parts if len(part)] or parts[:1]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
        columns = {
            name: np.concatenate([part.columns.get(name, np.full(len(part), np.nan)) for part in parts])
            for name in dict.fromkeys(name for part in parts for name in part.columns)
        }
        numbers = np.split(np.arange(sum(map(len, parts))), np.cumsum([len(part) for part in parts[:-1]], dtype=int))
        basins = Points.join([part.basins.renumbered(own) for part, own in zip(parts, numbers, strict=True)])
        pixels = Points.join([part.pixels.renumbered(own) for part, own in zip(parts, numbers, strict=True)])
        return cls(**arrays, columns=columns, basins=basins, pixels=pixels)

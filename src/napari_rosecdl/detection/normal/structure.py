"""Places drawn by how much structure they have, so that cells and edges count, however much background there is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.scatter import golden_shares, pooled
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

PLACES = 1500
"""So many stand for an image, or for a megapixel of it."""


class Structure(NamedTuple):
    """Of the tiles of a sample, each on the descriptors' grid."""

    weights: list[Floats]
    """With a mean of 1 over the judged cells."""
    judged: list[Bools]
    """The valid cells of each core."""
    unevenness: float
    """The energy of the busiest tenth of the cells over the median. It is near 1 in a lattice."""

    @classmethod
    def of(
        cls, energies: Sequence[Floats], judged: Sequence[Bools], *, bare: float = 0.7, many: int = 20, most: int = 60
    ) -> Structure:
        """Each cell's energy is capped, or a few loud things would be most of the structure.

        But `many` things on a bare ground are most of it, and count for up to `most` times the median cell. The ground
        is bare if the busiest tenth of the cells hold the share `bare` of the energy.
        """
        values = pooled(energies, judged)
        least = 1e-3 * values.mean() + 1e-20
        median, high, highest = np.quantile(values, [0.5, 0.9, 0.99]) + least
        share = np.minimum(values[values > high], highest).sum() / (np.minimum(values, highest).sum() + least)
        things = sum(ndimage.label((x > highest / 4) & ok)[1] for x, ok in zip(energies, judged, strict=True))
        busy = max(high, min(highest, most * median)) if share > bare and things >= many else high
        mean = np.minimum(values, busy).mean() + least
        weights = [((np.minimum(x, busy) + least) / mean).astype(np.float32) for x in energies]
        return cls(weights, list(judged), float(high / median))

    def draw(self, count: int = PLACES, evenly: float = 0.0) -> list[Ints]:
        """`(n, 2)` cells of each tile, row by row. The share `evenly` is drawn by area."""
        chances = [((evenly + (1 - evenly) * x) * ok).ravel() for x, ok in zip(self.weights, self.judged, strict=True)]
        running = np.cumsum(np.concatenate(chances), dtype=float)
        chosen = np.minimum(np.searchsorted(running, golden_shares(count) * running[-1], "right"), len(running) - 1)
        starts = np.cumsum([0, *map(len, chances)])
        parts = np.split(chosen, np.searchsorted(chosen, starts[1:-1]))
        return [
            np.stack(np.divmod(part - start, ok.shape[1]), axis=1)
            for part, start, ok in zip(parts, starts, self.judged, strict=False)
        ]


def values_on(maps: Sequence[Floats], cells: Sequence[Ints]) -> Floats:
    return np.concatenate([values[*own.T] for values, own in zip(maps, cells, strict=True)])

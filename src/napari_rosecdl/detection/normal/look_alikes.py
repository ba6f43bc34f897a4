"""How far each place is from its look-alikes, in standard deviations of ordinary places."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import enlarge, smooth
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.descriptors import GRID, Describer, Layer, LayerKind, described_box
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.detection.normal.bank import Bank, Barred
from napari_rosecdl.detection.normal.structure import values_on
from napari_rosecdl.detection.normal.weights import tip_over_shoulder
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.threads import thread_map


class Source(NamedTuple):
    """The image that is being scored, as the bank knows it."""

    checksum: int
    radius: float
    """In pixels: its own places are no look-alikes within this distance."""


@dataclass(frozen=True, eq=False)
class OrdinaryPlaces:
    """Ordinary places, and how to describe others for a comparison with them."""

    describer: Describer
    banks: tuple[Bank, ...]
    """One for each layer."""
    places: Ints
    """`(n, 3)`: the checksum of each place's image, its row and its column."""

    def distances(self, context: Context, view: View, layers: Sequence[Layer], source: Source) -> Floats:
        """`(layers, h, w)` on the grid of the tile's box, and zero beyond its described part."""
        box, is_own = described_box(view), self.places[:, 0] == source.checksum
        inside = box.within(view.tile.box)
        maps = np.zeros((len(layers), *view.valid[::GRID, ::GRID].shape), np.float32)
        described = maps[:, *(slice(side.start // GRID, -(-side.stop // GRID)) for side in inside)]

        def fill(n: int) -> None:
            out, bank, (vectors, step) = described[n], self.banks[n], layers[n]
            rows, columns = np.arange(box.top, box.bottom, step), np.arange(box.left, box.right, step)
            barred = Barred.around(rows, columns, self.places[:, 1:], is_own, source.radius)
            found = bank.distances(vectors, barred, context.encoder.device)
            weight = view.valid[inside][::step, ::step] + np.float32(1e-6)
            out[:] = enlarge(smooth(found * weight, 0.7) / smooth(weight, 0.7), step / GRID, out.shape)

        list(thread_map(fill, range(len(layers))))
        return maps


class Usual(NamedTuple):
    """For each layer, the distances of ordinary places."""

    low: Floats
    """A fifth of them are less."""
    median: Floats
    spread: Floats

    @classmethod
    def of(cls, distances: Sequence[Floats], cells: Sequence[Ints]) -> Usual:
        values = values_on([np.moveaxis(maps, 0, 2) for maps in distances], cells)
        low, median, high = np.quantile(values, [0.2, 0.5, 0.84], axis=0).astype(np.float32)
        return cls(low, median, high - median + 0.02 * values.mean(axis=0) + np.float32(1e-6))

    def beside(self, controls: Usual) -> Usual:
        """The measure for an image with these distances.

        Another exposure moves all places alike, and common faults only the upper ones. They also widen the image's own
        spread, and controls that are unlike each other widen theirs. But a nearly blank image has next to no spread
        of its own, so the controls bound it from below too.
        """
        median = np.minimum(self.median, controls.median + self.low - controls.low)
        spread = np.clip(self.spread, controls.spread / 2, controls.spread)
        return Usual(self.low, np.maximum(median, controls.median - controls.spread), spread)

    def deviations(self, distances: Floats, view: View, layers: Sequence[LayerKind], linear: float = 30) -> Floats:
        """They fade towards the edge of the data, which every describer sees as a rare sight."""
        weight = np.ascontiguousarray(view.valid[::GRID, ::GRID], np.float32)
        steps = [min(layer.step, 16) for layer in layers]
        fades = {step: np.maximum(2 * smooth(weight, 1.3 * step / GRID) - 1, 0) * weight for step in set(steps)}
        rows = zip(distances, self.median, self.spread, steps, strict=True)
        # On a blank background there is no spread, so beyond `linear` a distance counts by its logarithm.
        return np.stack(
            [np.arcsinh((x - median) / spread / linear) * linear * fades[step] for x, median, spread, step in rows]
        )


@dataclass(frozen=True, eq=False)
class LookAlikes:
    """Maps the novelty of any tile of one image."""

    ordinary: OrdinaryPlaces
    source: Source
    usual: Usual
    weights: Floats

    @classmethod
    def weighed(
        cls,
        ordinary: OrdinaryPlaces,
        source: Source,
        usual: Usual,
        weight: float,
        distances: Sequence[Floats],
        views: Sequence[View],
        shoulder: float,
        *,
        power: float = 3,
    ) -> LookAlikes:
        """The layers share the `weight` by how far their highest places in these tiles stand above the `shoulder`."""
        layers = ordinary.describer.layers
        tiles = [usual.deviations(x, view, layers) for x, view in zip(distances, views, strict=True)]
        count = sum(int(np.count_nonzero(maps[0])) for maps in distances)
        high = (np.concatenate([x[x > 1] for x in layer]) for layer in zip(*tiles, strict=True))
        lifts = np.array([tip_over_shoulder(values, count, shoulder=shoulder) for values in high])
        shares = lifts**power * [layer.prior for layer in layers]
        return cls(ordinary, source, usual, (weight * shares / shares.sum()).astype(np.float32))

    def novelty(self, view: View, distances: Floats) -> Floats:
        """On the grid of the tile's box. It is kept with the tile's codes, so that no map needs the network again."""
        return np.tensordot(
            self.weights, self.usual.deviations(distances, view, self.ordinary.describer.layers), 1
        ).astype(np.float16)

    def __call__(self, context: Context, view: View) -> Floats:
        layers = self.ordinary.describer(context, view)
        return self.novelty(view, self.ordinary.distances(context, view, layers, self.source))

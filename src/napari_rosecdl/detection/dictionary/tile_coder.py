"""The unit of encoding: a tile with a halo, coded on its own, the same wherever the data lives."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from napari_rosecdl.detection.arrays.box import Box, Tile, cuts
from napari_rosecdl.detection.data.background import block_levels, without_background
from napari_rosecdl.detection.data.planes import Planes, Stored
from napari_rosecdl.detection.data.sample import Units
from napari_rosecdl.detection.dictionary.angles import turned_atoms
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.blemishes import Blemishes, Optics, find_blemishes
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.errors import RoseCDLError


def lay_tiles(planes: Planes, dictionary: Dictionary, *, most_maps: int = 8) -> list[Tile]:
    """Cut the planes into tiles with halos. With over `most_maps` atoms or channels, they shrink to save memory."""
    step, length, tuning = dictionary.score_step, dictionary.length, dictionary.tuning
    shrink = min(1, most_maps / max(dictionary.atoms.shape[:2]))
    side, halo = (
        max(tuning.tile.least * shrink ** (1 / tuning.ndim), tuning.tile.atoms * length),
        tuning.halo.of(length),
    )
    halo += -halo % step
    rows, columns = ([*(cut - cut % step for cut in cuts(n, int(side))[:-1]), n] for n in planes.shape)
    # A lone tall tile is cut in two, to keep a second core busy.
    if len(planes) == 1 and len(rows) == len(columns) == 2 and planes.shape[0] > 10 * halo:
        rows.insert(1, rows[1] // 2 // step * step)
    cores = [Box(p, *y, *x) for p in range(len(planes)) for y in pairwise(rows) for x in pairwise(columns)]
    return [Tile(core, core.grown(halo, halo).clipped(planes.whole(core.plane))) for core in cores]


@dataclass(frozen=True, eq=False)
class Coded:
    """What is kept of a tile. With the data it gives back every map, with no new coding."""

    levels: Floats
    """The background that was taken off."""
    codes: Occurrences
    blemishes: Blemishes
    fills: tuple[float, ...]
    checksum: int
    """Of the data. It is not copied, so its owner may refill it before a map is asked for."""
    novelty: Floats | None
    """How far its places are from their look-alikes, on a coarse grid, if those were sought."""

    def check(self, stored: Stored) -> None:
        if stored.checksum() != self.checksum:
            raise RoseCDLError(
                "The data or the region has changed since it was searched, so the result no longer fits it. "
                "Detect again, and give a copy of an array that you go on to change."
            )


@dataclass(frozen=True, eq=False)
class View(Coded):
    """A coded tile with its flattened image."""

    image: Floats
    valid: Bools
    encoder: Encoder
    """Of its codes."""
    tile: Tile
    _model: list[Floats] = field(default_factory=list)

    @property
    def coded(self) -> Coded:
        return Coded(self.levels, self.codes, self.blemishes, self.fills, self.checksum, self.novelty)

    def cleaned(self) -> View:
        """As it was coded, and as the cues see it."""
        return replace(self, image=self.blemishes.removed_from(self.image)) if len(self.blemishes.pixels) else self

    def model(self) -> Floats:
        """D∗Z. It is made once, and without `cached_property`, whose lock would keep other tiles waiting."""
        if not self._model:
            self._model.append(self.encoder.reconstruct(self.codes, self.valid.shape))
        return self._model[0]

    def weight(self) -> Floats:
        """1 where the data is valid, and 0 elsewhere."""
        return self.valid.astype(np.float32)


@dataclass(frozen=True, eq=False)
class TileCoder:
    dictionary: Dictionary
    units: Units
    encoder: Encoder
    optics: Optics | None
    angles: Floats | None = None
    """By which the atoms are turned in each plane."""

    def encoder_at(self, plane: int) -> Encoder:
        if self.angles is None:
            return self.encoder
        return replace(self.encoder, atoms=turned_atoms(self.dictionary, self.angles[plane]))

    @property
    def sign_of_light(self) -> int:
        """-1 on a negative. Where too few stars give the optics, the commonest object tells."""
        if self.optics is not None:
            return self.optics.sign
        return -1 if self.dictionary.has_objects and self.dictionary.atoms[0].sum() < 0 else 1

    def read(self, piece: Planes, tile: Tile, coded: Coded | None = None) -> View:
        """A tile that `Planes.cut` gave, with the codes that it was given before, or none."""
        stored = piece.stored(piece.whole(0))
        values, valid = piece.cleaned(piece.whole(0), stored)
        image = self.units.apply(values, valid)
        if coded is None:
            levels = block_levels(image, self.dictionary.ground(image, valid), self.dictionary.background_block)
            blemishes = find_blemishes(image, valid, self.optics, self.units, self.dictionary.tuning.spike)
            coded = Coded(levels, Occurrences.none(), blemishes, stored.fills, stored.checksum(), None)
        else:
            coded.check(stored)
        image, encoder = without_background(image, valid, coded.levels), self.encoder_at(tile.core.plane)
        return View(**vars(coded), image=image, valid=valid, encoder=encoder, tile=tile)

    def open(self, piece: Planes, tile: Tile) -> View:
        """Read a tile and code it."""
        view = self.read(piece, tile)
        codes = view.encoder.encode(view.cleaned().image, view.valid, tile.edges) if view.valid.any() else view.codes
        return replace(view, codes=codes)

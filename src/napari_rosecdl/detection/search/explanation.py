"""Atoms with their codes over all tiles, as users see them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.regions.tables import position_columns
from napari_rosecdl.detection.search.maps import assemble
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.sparse import Occurrences


def _dense(codes: Occurrences, copies: Ints, shape: tuple[int, int]) -> Floats:
    return codes.where(np.isin(codes.index[:, 0], copies)).summed(shape)


class Poses(NamedTuple):
    """For each atom of an encoder, the model's atom of which it is a turned copy, and its angle in degrees."""

    atom: Ints
    angle: Floats


@dataclass(frozen=True, eq=False)
class Explanation:
    search: Search
    encoder: Encoder
    codes: list[Occurrences]
    """For each tile, placed in its box."""
    poses: Poses | None = None
    """Given for rare patterns, which have one code for each occurrence, and at least one occurrence of each atom."""

    @property
    def _model_atoms(self) -> Ints:
        return self.poses.atom if self.poses else np.arange(len(self.encoder.atoms))

    def encoder_of(self, i: int) -> Encoder:
        return self.encoder if self.poses else self.search.coder.encoder_at(self.search.tiles[i].core.plane)

    def _centred(self, i: int, codes: Occurrences) -> Occurrences:
        """Those whose centre is in the tile's core, placed there, with amplitudes in the data's units."""
        (core, box), (rows, columns) = self.search.tiles[i], self.encoder.size
        codes = codes.moved(box.top - core.top + rows // 2, box.left - core.left + columns // 2)
        codes = codes.where(np.all((codes.index[:, 1:] >= 0) & (codes.index[:, 1:] < core.shape), axis=1))
        scale = self.search.coder.units.scale
        norms = scale.max() * np.sqrt(np.square(self.encoder.atoms).sum(axis=(2, 3)) @ (scale / scale.max()) ** 2)
        return Occurrences(codes.index, codes.amplitude * norms[codes.index[:, 0]])

    def _main(self, i: int, *, of_one_cell: float = 0.3) -> Occurrences:
        """A long or a large cell takes several activations, whose atoms overlap by the cosine `of_one_cell` or more."""
        encoder, codes, search = self.encoder_of(i), self.codes[i], self.search
        if encoder.has_objects and search.domain.has_look_alikes and not search.scene.is_sky:
            return encoder.main_occurrences(codes, encoder.neighbour_statistics(codes, satellite=of_one_cell))
        return encoder.main_occurrences(codes)

    def occurrences(self) -> pd.DataFrame:
        main = self.codes if self.poses else map(self._main, range(len(self.codes)))
        parts = [self._centred(i, codes) for i, codes in enumerate(main)]
        cores = np.repeat([tile.core for tile in self.search.tiles], [len(part.index) for part in parts], axis=0)
        index, amplitude = Occurrences.join(parts)
        columns = position_columns(
            self.search.planes, cores[:, 0], index[:, 1] + cores[:, 1], index[:, 2] + cores[:, 3]
        )
        table = pd.DataFrame(columns | {"atom": self._model_atoms[index[:, 0]], "amplitude": amplitude})
        if self.poses and self.search.planes.tuning.turns:
            table["angle"] = self.poses.angle[index[:, 0]]
        return table.sort_values(list(columns), ignore_index=True)

    def activations(self) -> Any:
        import dask.array

        search, axes, cores = self.search, self.search.planes.map_axes, [tile.core for tile in self.search.tiles]
        parts = [self._centred(i, codes) for i, codes in enumerate(self.codes)]

        def one(atom: int) -> Any:
            copies = np.flatnonzero(self._model_atoms == atom)
            return assemble(search, lambda i: partial(_dense, parts[i], copies, cores[i].shape), axes, np.float32, True)

        if maps := [one(atom) for atom in np.unique(self._model_atoms)]:
            return dask.array.stack(maps)
        return dask.array.zeros((0, *search.planes.sizes(axes)), dtype=np.float32, chunks=-1)

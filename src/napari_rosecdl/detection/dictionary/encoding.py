"""Coding a flattened image with a fixed dictionary, up to its edges and around its holes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import torch

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.tiles import ALL_EDGES, Edges
from napari_rosecdl.detection.devices import Device
from napari_rosecdl.detection.dictionary.borders import complete, extend, refit_cut
from napari_rosecdl.engine.correlation import cross_correlations
from napari_rosecdl.engine.descent import overlaps, settle
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.solver import Solver
from napari_rosecdl.engine.sparse import Occurrences, add_atoms, inner_products, synthesize
from napari_rosecdl.errors import is_out_of_memory

REFIT_SWEEPS = 15
CROWDED = 0.15
"""A pattern stands alone if others add less than this share to it."""
DENSEST = 40
"""Activations kept per atom's area. The refit's memory grows with the square of their density."""
SATELLITE = 0.5
"""An activation whose atom overlaps a stronger one's by this cosine only corrects that occurrence."""


@kernel
def _strengths(index: Ints, amplitude: Floats, gram: Floats) -> tuple[Floats, Bools]:
    starts, others, products = overlaps(index, gram)
    strength, is_main = np.zeros(len(index), np.float32), np.ones(len(index), np.bool_)
    for n in range(len(index)):
        for entry in range(starts[n], starts[n + 1]):
            m = others[entry]
            strength[n] += amplitude[m] * products[entry]
            if products[entry] > SATELLITE and (
                amplitude[m] > amplitude[n] or (amplitude[m] == amplitude[n] and m < n)
            ):
                is_main[n] = False
    return strength, is_main


@kernel
def _is_separate(index: Ints, amplitude: Floats, gram: Floats, reach: int) -> Bools:
    starts, others, products = overlaps(index, gram)
    separate = np.empty(len(index), np.bool_)
    for n in range(len(index)):
        own, beside = 0.0, 0.0
        for entry in range(starts[n], starts[n + 1]):
            m = others[entry]
            if max(abs(index[m, 1] - index[n, 1]), abs(index[m, 2] - index[n, 2])) <= reach:
                own += amplitude[m] * products[entry]
            else:
                beside += amplitude[m] * max(products[entry], 0)
        separate[n] = beside < CROWDED * own
    return separate


@dataclass(frozen=True, eq=False)
class Encoder:
    """Positions are those of an atom's first pixel, so they are negative where it overhangs the image."""

    atoms: Floats
    lam: float
    solver: Solver
    device: Device
    has_objects: bool

    @property
    def size(self) -> Size:
        return self.atoms.shape[2], self.atoms.shape[3]

    @property
    def overhang(self) -> Size:
        return self.size[0] - 1, self.size[1] - 1

    @cached_property
    def gram(self) -> Floats:
        return cross_correlations(self.atoms, self.atoms)

    def encode(self, image: Floats, valid: Bools, edges: Edges = ALL_EDGES) -> Occurrences:
        """Codes with their amplitudes refitted. `image` is zero where it is not `valid`."""
        rows, columns = self.overhang
        padding = ((rows, rows), (columns, columns))
        padded, known = np.pad(image, ((0, 0), *padding)), np.pad(valid, padding)
        if self.has_objects:
            complete(padded, known, self.atoms, self.lam, edges)
        codes = self.device.run(partial(self._solve, padded))
        if len(codes.index) > (most := DENSEST * known.size // self.atoms[0, 0].size):
            codes = codes.where(np.argpartition(-codes.amplitude, most)[:most])
        # Shrinkage leaves a ghost of every common pattern in the error, so refit the amplitudes.
        add_atoms(padded, self.atoms, codes.index, -codes.amplitude)
        shrunk = codes.amplitude.copy()
        settle(*codes, inner_products(padded, self.atoms, codes.index), self.gram, 0.0, True, REFIT_SWEEPS)
        add_atoms(padded, self.atoms, codes.index, shrunk - codes.amplitude)
        if not self.has_objects:
            codes = Occurrences.join([extend(padded, known, self.atoms, self.lam, edges), codes])
        refit_cut(padded, known, self.atoms, codes, edges)
        return codes.where(codes.amplitude > 0).moved(-rows, -columns)

    def _solve(self, image: Floats, device: torch.device) -> Occurrences:
        """If the device runs out of memory, code two overlapping halves instead."""
        try:
            images, atoms = (torch.from_numpy(array).to(device) for array in (image[None], self.atoms))
            return self.solver.code(images, atoms, self.lam).occurrences()[0]
        except (MemoryError, RuntimeError) as error:
            axis = int(np.argmax(np.divide(image.shape[1:], self.size)))
            middle, overlap = image.shape[axis + 1] // 2, 2 * self.size[axis]
            if not is_out_of_memory(error) or middle < 2 * overlap:
                raise
        start = middle - overlap
        before = self._solve(np.split(image, [middle + overlap + self.size[axis]], axis + 1)[0].copy(), device)
        after = self._solve(np.split(image, [start], axis + 1)[1].copy(), device)
        after = after.moved(start * (1 - axis), start * axis)
        return Occurrences.join(
            [before.where(before.index[:, axis + 1] < middle), after.where(after.index[:, axis + 1] >= middle)]
        )

    def reconstruct(self, codes: Occurrences, shape: Size) -> Floats:
        """D∗Z over an image of `shape`, whichever of the occurrences reach into it."""
        (rows, columns), (_, y, x) = self.overhang, codes.index.T
        inside = codes.where((y >= -rows) & (y < shape[0]) & (x >= -columns) & (x < shape[1])).moved(rows, columns)
        padded = synthesize(inside, self.atoms, (self.atoms.shape[1], shape[0] + 2 * rows, shape[1] + 2 * columns))
        return padded[:, rows : rows + shape[0], columns : columns + shape[1]]

    def separate(self, codes: Occurrences) -> Occurrences:
        """The activations of patterns that stand alone."""
        return codes.where(_is_separate(*codes, self.gram, max(1, max(self.size) // 6))) if len(codes.index) else codes

    def main_occurrences(self, codes: Occurrences) -> Occurrences:
        """One entry per occurrence of a pattern, whose amplitude gathers that of the activations around it."""
        if not len(codes.index):
            return codes
        strength, is_main = _strengths(*codes, self.gram)
        return Occurrences(codes.index, strength).where(is_main & (codes.amplitude > self.lam / 2) & (strength > 0))

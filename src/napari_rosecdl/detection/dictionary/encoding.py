"""Coding a flattened image with a fixed dictionary, up to its edges and around its holes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.box import ALL_EDGES, Edges, Size
from napari_rosecdl.detection.devices import Device
from napari_rosecdl.detection.dictionary.borders import complete, extend, refit_cut
from napari_rosecdl.engine.compiling import needed_after_solver
from napari_rosecdl.engine.correlation import cross_correlations
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.overlaps import address, in_bands, origin, overlap, refitted, table_of
from napari_rosecdl.engine.solver import Solver
from napari_rosecdl.engine.sparse import Occurrences, add_atoms, inner_products, synthesize
from napari_rosecdl.engine.tensors import placed
from napari_rosecdl.errors import is_out_of_memory


class NeighbourStatistics(NamedTuple):
    """For each activation, from those around it."""

    strength: Floats
    """Its amplitude with theirs, as far as their atoms overlap."""
    is_main: Bools
    """False if it only corrects a stronger one."""
    is_separate: Bools
    """Whether its pattern stands alone."""


@needed_after_solver(
    "i8[:, ::1], f4[::1], f4[:, :, :, ::1], f4[::1], i8[:, ::1], i8, f8, f8, f4[::1], b1[::1], b1[::1]"
)
@kernel
def _sum_neighbours(
    index: Ints,
    amplitude: Floats,
    gram: Floats,
    table: Floats,
    runs: Ints,
    reach: int,
    satellite: float,
    crowded: float,
    strength: Floats,
    is_main: Bools,
    is_separate: Bools,
) -> None:
    for n in range(len(index)):
        whole, own, beside, is_satellite = 0.0, 0.0, 0.0, False
        start = origin(gram, index[n, 0], index[n, 1], index[n, 2])
        for side in range(0, 6, 2):
            for m in range(np.uint64(runs[n, side]), np.uint64(runs[n, side + 1])):
                product = overlap(table, start + address(gram, index[m, 0], index[m, 1], index[m, 2]))
                is_own = (abs(index[m, 1] - index[n, 1]) <= reach) & (abs(index[m, 2] - index[n, 2]) <= reach)
                whole, own = whole + amplitude[m] * product, own + amplitude[m] * product * is_own
                beside += amplitude[m] * product * ((product > 0) & ~is_own)
                is_stronger = (amplitude[m] > amplitude[n]) | ((amplitude[m] == amplitude[n]) & (m < n))
                is_satellite |= (product > satellite) & is_stronger
        strength[n], is_main[n], is_separate[n] = whole, not is_satellite, beside < crowded * own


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

    @cached_property
    def gram(self) -> Floats:
        return cross_correlations(self.atoms, self.atoms)

    def encode(self, image: Floats, valid: Bools, edges: Edges = ALL_EDGES, *, densest: int = 40) -> Occurrences:
        """Codes with their amplitudes refitted. `image` is zero where it is not `valid`.

        At most `densest` activations are kept per atom's area, since the refit's memory grows with their square.
        """
        rows, columns = (side - 1 for side in self.size)
        padded = np.pad(np.ascontiguousarray(image), ((0, 0), (rows, rows), (columns, columns)))
        known = np.pad(np.ascontiguousarray(valid), ((rows, rows), (columns, columns)))
        if self.has_objects:
            complete(padded, known, self.atoms, self.lam, edges)
        codes = self.device.run(partial(self._solve, padded))
        if len(codes.index) > (most := densest * known.size // self.atoms[0, 0].size):
            codes = codes.where(np.argpartition(-codes.amplitude, most)[:most])
        # Shrinkage leaves a ghost of every common pattern in the error, so refit the amplitudes.
        add_atoms(padded, self.atoms, codes.index, -codes.amplitude)
        gain = refitted(codes, inner_products(padded, self.atoms, codes.index), self.gram, sweeps=15)
        add_atoms(padded, self.atoms, codes.index, -gain)
        codes = Occurrences(codes.index, codes.amplitude + gain)
        if not self.has_objects:
            codes = Occurrences.join([extend(padded, known, self.atoms, self.lam, edges), codes])
        refit_cut(padded, known, self.atoms, codes, edges)
        return codes.where(codes.amplitude > 0).moved(-rows, -columns)

    def _solve(self, image: Floats, device: Any) -> Occurrences:
        """If the device runs out of memory, code two overlapping halves instead."""
        try:
            images, atoms = (placed(array, device) for array in (image[None], self.atoms))
            return self.solver.code(images, atoms, self.lam).occurrences()[0]
        except (MemoryError, RuntimeError) as error:
            axis = int(np.argmax(np.divide(image.shape[1:], self.size)))
            middle, shared = image.shape[axis + 1] // 2, 2 * self.size[axis]
            if not is_out_of_memory(error) or middle < 2 * shared:
                raise
        start = middle - shared
        before = self._solve(np.split(image, [middle + shared + self.size[axis]], axis + 1)[0].copy(), device)
        after = self._solve(np.split(image, [start], axis + 1)[1].copy(), device)
        after = after.moved(start * (1 - axis), start * axis)
        return Occurrences.join(
            [before.where(before.index[:, axis + 1] < middle), after.where(after.index[:, axis + 1] >= middle)]
        )

    def reconstruct(self, codes: Occurrences, shape: Size) -> Floats:
        """D∗Z over an image of `shape`, whichever of the occurrences reach into it."""
        (rows, columns), (_, y, x) = (side - 1 for side in self.size), codes.index.T
        inside = codes.where((y >= -rows) & (y < shape[0]) & (x >= -columns) & (x < shape[1])).moved(rows, columns)
        padded = synthesize(inside, self.atoms, (self.atoms.shape[1], shape[0] + 2 * rows, shape[1] + 2 * columns))
        return padded[:, rows : rows + shape[0], columns : columns + shape[1]]

    def neighbour_statistics(
        self, codes: Occurrences, *, satellite: float = 0.5, crowded: float = 0.15
    ) -> NeighbourStatistics:
        """Sum up the neighbours of each activation.

        One whose atom overlaps a stronger one's by the cosine `satellite` only corrects that occurrence. A pattern
        stands alone if others add less than the share `crowded` to it.
        """
        order, ordered, runs, _ = in_bands(codes, self.size)
        strength, (is_main, is_separate) = np.empty(len(order), np.float32), np.empty((2, len(order)), bool)
        table, reach, back = table_of(self.gram), max(1, max(self.size) // 6), np.argsort(order)
        _sum_neighbours(*ordered, self.gram, table, runs, reach, satellite, crowded, strength, is_main, is_separate)
        return NeighbourStatistics(strength[back], is_main[back], is_separate[back])

    def main_occurrences(self, codes: Occurrences, around: NeighbourStatistics | None = None) -> Occurrences:
        """One entry per occurrence of a pattern, whose amplitude gathers that of the activations around it."""
        strength, is_main, _ = around or self.neighbour_statistics(codes)
        return Occurrences(codes.index, strength).where(is_main & (codes.amplitude > self.lam / 2) & (strength > 0))

"""Coding a flattened image with a fixed dictionary, up to its edges and around its holes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import torch

from napari_rosecdl.detection.box import Box, Size, pieces
from napari_rosecdl.detection.running import is_out_of_memory
from napari_rosecdl.engine.correlation import Correlator, cross_correlations
from napari_rosecdl.engine.descent import overlaps, settle
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.solver import Solver
from napari_rosecdl.engine.sparse import Occurrences, add_atoms, inner_products, synthesize

Edges = tuple[bool, bool, bool, bool]
"""Top, bottom, left, right: whether the codes matter right up to that edge. Beside a tile's halo they do not."""
ALL_EDGES = (True, True, True, True)
NO_EDGES = (False, False, False, False)
REFIT_SWEEPS = 10
RIM_ROUNDS = 3
RIM_PIECE = 512
LEAST_VISIBLE = 0.02
"""Of an atom's energy. Less than this cannot say which atom it is."""
CROWDED = 0.15
"""A pattern stands alone if others add less than this share to it."""
DENSEST = 40
"""Activations kept per atom's area. The refit's memory grows with the square of their density."""
SATELLITE = 0.5
"""An activation whose atom overlaps a stronger one's by this cosine only corrects that occurrence."""


@kernel
def peaks(correlation: Floats, floor: float, reach_y: int, reach_x: int) -> Ints:
    """`(n, 3)`: atom, row and column of each value above `floor` that nothing within reach exceeds."""
    count, height, width = correlation.shape
    best = correlation[0].copy()
    for k in range(1, count):
        for y in range(height):
            for x in range(width):
                best[y, x] = max(best[y, x], correlation[k, y, x])
    found, used = np.empty(((height // (reach_y + 1) + 1) * (width // (reach_x + 1) + 1), 3), np.int64), 0
    for top in range(0, height, reach_y + 1):
        for left in range(0, width, reach_x + 1):
            value, row, column = np.float32(floor), -1, -1
            for y in range(top, min(top + reach_y + 1, height)):
                for x in range(left, min(left + reach_x + 1, width)):
                    if best[y, x] > value:
                        value, row, column = best[y, x], y, x
            is_peak = row >= 0
            for y in range(max(row - reach_y, 0), min(row + reach_y + 1, height)):
                if not is_peak:
                    break
                for x in range(max(column - reach_x, 0), min(column + reach_x + 1, width)):
                    if best[y, x] > value or (best[y, x] == value and y * width + x < row * width + column):
                        is_peak = False
            if is_peak:
                found[used, 1], found[used, 2], found[used, 0] = row, column, 0
                while correlation[found[used, 0], row, column] < value:
                    found[used, 0] += 1
                used += 1
    return found[:used]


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
    device: torch.device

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
        self._complete(padded, known, edges)
        codes = self._solve(padded)
        if len(codes.index) > (most := DENSEST * known.size // self.atoms[0, 0].size):
            codes = codes.where(np.argpartition(-codes.amplitude, most)[:most])
        # Shrinkage leaves a ghost of every common pattern in the error, so refit the amplitudes.
        # First to the completed image, then to the known pixels alone.
        add_atoms(padded, self.atoms, codes.index, -codes.amplitude)
        shrunk = codes.amplitude.copy()
        settle(*codes, inner_products(padded, self.atoms, codes.index), self.gram, 0.0, True, REFIT_SWEEPS)
        add_atoms(padded, self.atoms, codes.index, shrunk - codes.amplitude)
        padded *= known
        settle(*codes, inner_products(padded, self.atoms, codes.index), self.gram, 0.0, True, REFIT_SWEEPS)
        return codes.where(codes.amplitude > 0).moved(-rows, -columns)

    def _solve(self, image: Floats) -> Occurrences:
        """If the device runs out of memory, code two overlapping halves instead."""
        try:
            images, atoms = (torch.from_numpy(array).to(self.device) for array in (image[None], self.atoms))
            return self.solver.code(images, atoms, self.lam).occurrences()[0]
        except (MemoryError, RuntimeError) as error:
            axis = int(np.argmax(np.divide(image.shape[1:], self.size)))
            middle, overlap = image.shape[axis + 1] // 2, 2 * self.size[axis]
            if not is_out_of_memory(error) or middle < 2 * overlap:
                raise
        start = middle - overlap
        before = self._solve(np.split(image, [middle + overlap + self.size[axis]], axis + 1)[0].copy())
        after = self._solve(np.split(image, [start], axis + 1)[1].copy()).moved(start * (1 - axis), start * axis)
        return Occurrences.join(
            [before.where(before.index[:, axis + 1] < middle), after.where(after.index[:, axis + 1] >= middle)]
        )

    def _complete(self, image: Floats, known: Bools, edges: Edges) -> None:
        """Fill the missing pixels beside the data with the rest of the patterns that they cut.

        Matching pursuit on the visible parts: the solver would take the missing parts for zeros.
        """
        whole, (rows, columns) = Box(0, 0, known.shape[0], 0, known.shape[1]), self.overhang
        reach = (self.size[0] // 2, self.size[1] // 2)
        for piece in self._rim_pieces(known, edges):
            box = piece.grown(rows + reach[0], columns + reach[1]).clipped(whole)
            seen = known[box.within(whole)]
            if not seen.any() or box.shape[0] < self.size[0] or box.shape[1] < self.size[1]:
                continue
            residual, filling = image[:, *box.within(whole)] * seen, np.zeros((len(image), *box.shape), np.float32)
            correlator = Correlator(self.atoms, box.shape)
            visible = Correlator(np.square(self.atoms).sum(axis=1, keepdims=True), box.shape)(
                seen[None].astype(np.float32)
            )
            weight = (visible > LEAST_VISIBLE) / np.sqrt(np.maximum(visible, LEAST_VISIBLE))
            for _ in range(RIM_ROUNDS):
                match = correlator(residual) * weight
                index = peaks(match, self.lam * LEAST_VISIBLE**0.5, *reach)
                amplitude = (match * weight)[tuple(index.T)]
                found = Occurrences(index, amplitude).where(amplitude > self.lam)
                if not len(found.index):
                    break
                patterns = synthesize(found, self.atoms, residual.shape)
                filling += patterns
                residual -= patterns * seen
            inner = piece.within(box)
            np.copyto(image[:, *piece.within(whole)], filling[:, *inner], where=~seen[inner])

    def _rim_pieces(self, known: Bools, edges: Edges) -> list[Box]:
        """Boxes that cover the missing pixels: the padding, then any holes."""
        (rows, columns), (height, width) = self.overhang, known.shape
        strips = [
            Box(0, 0, rows, 0, width),
            Box(0, height - rows, height, 0, width),
            Box(0, rows, height - rows, 0, columns),
            Box(0, rows, height - rows, width - columns, width),
        ]
        strips = list(compress(strips, edges))
        inner, whole = Box(0, rows, height - rows, columns, width - columns), Box(0, 0, height, 0, width)
        if not known[inner.within(whole)].all():
            step = max(RIM_PIECE // 2, 4 * max(self.size)) * (16 if height == 1 else 1)
            strips += [piece for piece in pieces(inner, (step, step)) if not known[piece.within(whole)].all()]
        return [strip for strip in strips if min(strip.shape) > 0]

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

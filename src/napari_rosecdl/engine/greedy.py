"""The CPU solver: correlate once, then coordinate descent on threads."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_rosecdl.engine.compiling import wait_for_solver
from napari_rosecdl.engine.correlation import correlate, cross_correlations
from napari_rosecdl.engine.descent import descend
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.segments import Segments
from napari_rosecdl.engine.sparse import Occurrences, add_patches, inner_products, synthesize
from napari_rosecdl.engine.threads import thread_map
from napari_rosecdl.engine.windows import stacked

STRIP_PIXELS = 1 << 18
"""About so many are one thread's work: a strip of a large image, or several small ones."""
STRIP_ATOMS = 6
"""At least 2, or two strips that run at once would write to the same place."""
MOST_SWEEPS = 200
LEAST_REG = 1e-3
"""Of λmax: sets the tolerance where λ is zero."""


@dataclass(frozen=True)
class SparseCodes:
    codes: Occurrences
    """Placed in the `stacked` images."""
    images_shape: tuple[int, ...]
    atoms_shape: tuple[int, ...]

    def _synthesized(self, codes: Occurrences, atoms: Floats) -> Floats:
        count, _, rows, columns = self.images_shape
        image = synthesize(codes, np.ascontiguousarray(atoms, np.float32), (atoms.shape[1], count * rows, columns))
        return image.reshape(-1, count, rows, columns).swapaxes(0, 1)

    def convolve(self, atoms: Floats) -> Floats:
        return self._synthesized(self.codes, atoms)

    def correlate(self, images: Floats) -> Floats:
        sums = np.zeros(self.atoms_shape, np.float32)
        add_patches(sums, stacked(images), *self.codes)
        return sums

    def energy(self) -> Floats:
        return np.bincount(self.codes.index[:, 0], self.codes.amplitude**2, self.atoms_shape[0]).astype(np.float32)

    @cached_property
    def _merged(self) -> Occurrences:
        """One entry for each place."""
        columns = self.images_shape[3]
        places, which = np.unique(self.codes.index[:, 1] * columns + self.codes.index[:, 2], return_inverse=True)
        mass = np.bincount(which, np.abs(self.codes.amplitude)).astype(np.float32)
        return Occurrences(np.stack([0 * places, *np.divmod(places, columns)], axis=1), mass)

    def places(self) -> tuple[Ints, Ints, Ints]:
        return *np.divmod(self._merged.index[:, 1], self.images_shape[2]), self._merged.index[:, 2]

    def mass(self) -> Floats:
        return self._merged.amplitude

    def is_strongest(self, length: int) -> Bools:
        (_, row, column), mass = self._merged.index.T, self.mass()
        most = np.zeros((self.images_shape[0] * self.images_shape[2], self.images_shape[3] // length + 1), np.float32)
        np.maximum.at(most, (row, column // length), mass)
        return mass == most[row, column // length]

    def patch_sums(self, maps: Floats, size: tuple[int, ...]) -> Floats:
        return inner_products(stacked(maps[:, None]), np.ones((1, 1, *size), np.float32), self._merged.index)

    def footprints(self, chosen: Bools, size: tuple[int, ...]) -> Bools:
        return self._synthesized(self._merged.where(chosen), np.ones((1, 1, *size), np.float32))[:, 0] > 0

    def occurrences(self) -> list[Occurrences]:
        count, _, rows, _ = self.images_shape
        image = self.codes.index[:, 1] // rows
        order = np.argsort(image, kind="stable")
        parts = np.split(order, np.searchsorted(image[order], np.arange(1, count)))
        return [self.codes.where(part).moved(-n * rows, 0) for n, part in enumerate(parts)]


def _strips(positions: tuple[int, ...], atom_size: tuple[int, ...]) -> list[Ints]:
    """Boxes that cut an image's rows, or a signal's columns, into strips."""
    axis = 0 if positions[0] > 1 else 1
    thickness = max(STRIP_PIXELS // positions[1 - axis], STRIP_ATOMS * atom_size[axis])
    cuts = np.linspace(0, positions[axis], max(1, round(positions[axis] / thickness)) + 1).astype(int)
    boxes = np.tile([0, positions[0], 0, positions[1]], (len(cuts) - 1, 1)).astype(np.int64)
    boxes[:, 2 * axis], boxes[:, 2 * axis + 1] = cuts[:-1], cuts[1:]
    return list(boxes)


@dataclass(frozen=True)
class Greedy:
    """Stops after `rounds`, or when no optimality condition is off by more than `tolerance` × λ."""

    rounds: int
    tolerance: float
    positive: bool = False
    in_strips: bool = False
    """Share each image between threads. The result is the same on any number of them."""

    def code(self, images: Floats, atoms: Floats, lam: float) -> SparseCodes:
        atoms, (count, _, rows, columns), height = np.ascontiguousarray(atoms), images.shape, atoms.shape[2]
        gram, together = cross_correlations(atoms, atoms), min(max(STRIP_PIXELS // (rows * columns), 1), -(-count // 2))
        # With whole segments of the descent in each image, its codes do not hang on the images above it.
        blank = -rows % height if together > 1 else 0

        def solve(first: int) -> Occurrences:
            some = images[first : first + together]
            correlation = correlate(
                stacked(np.pad(some, ((0, 0), (0, 0), (0, blank), (0, 0))) if blank else some), atoms
            )
            codes = self._solve(
                correlation, np.arange(correlation.shape[1]) % (rows + blank) <= rows - height, gram, lam
            )
            codes.index[:, 1] += first * rows - codes.index[:, 1] // (rows + blank) * blank
            return codes

        return SparseCodes(Occurrences.join([*thread_map(solve, range(0, count, together))]), images.shape, atoms.shape)

    def _solve(self, correlation: Floats, is_open: Bools, gram: Floats, lam: float) -> Occurrences:
        wait_for_solver()
        atom_size = tuple(side // 2 + 1 for side in gram.shape[2:])
        _, rows, columns = correlation.shape
        boxes = _strips((rows, columns), atom_size) if self.in_strips else [np.array([0, rows, 0, columns], np.int64)]
        codes, segments = [Occurrences.none()] * len(boxes), [Segments.of(box, atom_size, is_open) for box in boxes]
        tolerance = self.tolerance * (lam or LEAST_REG * float(np.abs(correlation).max()))

        def improve(strip: int) -> bool:
            segments[strip].make_border_stale()
            codes[strip], changed = descend(
                correlation, gram, segments[strip], codes[strip], lam, self.positive, tolerance, self.rounds
            )
            return changed

        if len(boxes) == 1:
            improve(0)
            return codes[0]
        # Even and odd strips take turns, and a strip is due again when its neighbour has changed.
        due = set(range(len(boxes)))
        for sweep in range(MOST_SWEEPS):
            turn = [strip for strip in sorted(due) if strip % 2 == sweep % 2]
            due -= set(turn)
            for strip, changed in zip(turn, list(thread_map(improve, turn)), strict=True):
                due |= {strip - 1, strip + 1} & set(range(len(boxes))) if changed else set()
            if not due:
                break
        return Occurrences.join(codes)

"""The CPU solver: correlate once, then coordinate descent on threads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from napari_rosecdl.engine.correlation import Correlator, cross_correlations
from napari_rosecdl.engine.descent import descend
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.sparse import Occurrences, add_atoms, add_patches
from napari_rosecdl.engine.threads import thread_map

STRIP_PIXELS = 1 << 17
STRIP_ATOMS = 6
"""At least 2, or two strips that run at once would write to the same place."""
MOST_SWEEPS = 200
LEAST_REG = 1e-3
"""Of λmax: sets the tolerance where λ is zero."""


def _array(tensor: Tensor) -> Floats:
    return np.ascontiguousarray(tensor.numpy())


@dataclass(frozen=True)
class SparseCodes:
    per_image: list[Occurrences]
    image_shape: tuple[int, ...]
    atoms_shape: tuple[int, ...]

    def convolve(self, atoms: Tensor) -> Tensor:
        images = np.zeros((len(self.per_image), *self.image_shape), np.float32)
        for image, codes in zip(images, self.per_image, strict=True):
            add_atoms(image, _array(atoms), *codes)
        return torch.from_numpy(images)

    def correlate(self, images: Tensor) -> Tensor:
        sums = np.zeros(self.atoms_shape, np.float32)
        for image, codes in zip(_array(images), self.per_image, strict=True):
            add_patches(sums, image, *codes)
        return torch.from_numpy(sums)

    def mass(self) -> Tensor:
        positions = np.subtract(self.image_shape[1:], self.atoms_shape[2:]) + 1
        return torch.from_numpy(np.stack([codes.summed(tuple(positions)) for codes in self.per_image]))

    def energy(self) -> Tensor:
        codes = Occurrences.join(self.per_image)
        return torch.from_numpy(np.bincount(codes.index[:, 0], codes.amplitude**2, self.atoms_shape[0])).float()

    def occurrences(self) -> list[Occurrences]:
        return self.per_image


def _strips(positions: tuple[int, ...], atom_size: tuple[int, ...]) -> list[Ints]:
    """Boxes that cut an image's rows, or a signal's columns, into strips."""
    axis = 0 if positions[0] > 1 else 1
    thickness = max(STRIP_PIXELS // positions[1 - axis], STRIP_ATOMS * atom_size[axis])
    cuts = np.linspace(0, positions[axis], max(1, positions[axis] // thickness) + 1).astype(int)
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

    def code(self, images: Tensor, atoms: Tensor, lam: float) -> SparseCodes:
        dictionary = _array(atoms)
        correlator, gram = Correlator(dictionary, images.shape), cross_correlations(dictionary, dictionary)

        def solve(image: Floats) -> Occurrences:
            return self._solve(correlator(image), gram, dictionary.shape[2:], lam)

        arrays = images.numpy()
        per_image = list(thread_map(solve, arrays) if len(arrays) > 1 else map(solve, arrays))
        return SparseCodes(per_image, tuple(images.shape[1:]), dictionary.shape)

    def _solve(self, correlation: Floats, gram: Floats, atom_size: tuple[int, ...], lam: float) -> Occurrences:
        _, rows, columns = correlation.shape
        boxes = _strips((rows, columns), atom_size) if self.in_strips else [np.array([0, rows, 0, columns], np.int64)]
        codes = [Occurrences.none()] * len(boxes)

        tolerance = self.tolerance * (lam or LEAST_REG * float(np.abs(correlation).max()))

        def improve(strip: int) -> bool:
            index, amplitude, changed = descend(
                correlation, gram, boxes[strip], *codes[strip], lam, self.positive, tolerance, self.rounds
            )
            codes[strip] = Occurrences(index, amplitude)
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

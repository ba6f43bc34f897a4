"""Codes as lists of occurrences. With few of them, convolution is a short sum and needs no FFT."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel


class Occurrences(NamedTuple):
    """The non-zero entries of one image's codes Z."""

    index: Ints  # type: ignore[assignment]
    """`(n, 3)`: the atom, and the row and column of its first pixel."""
    amplitude: Floats

    @classmethod
    def none(cls) -> Occurrences:
        return cls(np.empty((0, 3), np.int64), np.empty(0, np.float32))

    @classmethod
    def join(cls, parts: list[Occurrences]) -> Occurrences:
        return cls(*map(np.concatenate, zip(cls.none(), *parts, strict=True)))

    def where(self, chosen: Bools | Ints) -> Occurrences:
        return Occurrences(self.index[chosen], self.amplitude[chosen])

    def moved(self, rows: int, columns: int) -> Occurrences:
        return Occurrences(self.index + np.array([0, rows, columns]), self.amplitude)

    def summed(self, shape: tuple[int, ...]) -> Floats:
        """Σₖ |Z| as a dense map."""
        total = np.zeros(shape, np.float32)
        np.add.at(total, (self.index[:, 1], self.index[:, 2]), np.abs(self.amplitude))
        return total


@kernel
def add_atoms(image: Floats, atoms: Floats, index: Ints, amplitude: Floats) -> None:
    """image += D∗Z. Every occurrence must lie inside the image."""
    _, channels, height, width = atoms.shape
    for n in range(len(index)):
        k, top, left = index[n, 0], np.uint64(index[n, 1]), np.uint64(index[n, 2])
        factor = amplitude[n]
        for c in range(channels):
            for y in range(np.uint64(height)):
                for x in range(np.uint64(width)):
                    image[c, top + y, left + x] += factor * atoms[k, c, y, x]


@kernel
def add_patches(sums: Floats, image: Floats, index: Ints, amplitude: Floats) -> None:
    """The adjoint of `add_atoms` in the atoms: each atom's patches, weighted by their amplitudes."""
    _, channels, height, width = sums.shape
    for n in range(len(index)):
        k, top, left = index[n, 0], np.uint64(index[n, 1]), np.uint64(index[n, 2])
        factor = amplitude[n]
        for c in range(channels):
            for y in range(np.uint64(height)):
                for x in range(np.uint64(width)):
                    sums[k, c, y, x] += factor * image[c, top + y, left + x]


@kernel
def inner_products(image: Floats, atoms: Floats, index: Ints) -> Floats:
    """The adjoint of `add_atoms` in the codes, at the given occurrences only."""
    _, channels, height, width = atoms.shape
    products = np.zeros(len(index), np.float32)
    for n in range(len(index)):
        k, top, left = index[n, 0], np.uint64(index[n, 1]), np.uint64(index[n, 2])
        total = np.float32(0)
        for c in range(channels):
            for y in range(np.uint64(height)):
                for x in range(np.uint64(width)):
                    total += image[c, top + y, left + x] * atoms[k, c, y, x]
        products[n] = total
    return products


def synthesize(codes: Occurrences, atoms: Floats, shape: tuple[int, ...]) -> Floats:
    """D∗Z as a new `(C, H, W)` image."""
    image = np.zeros(shape, np.float32)
    add_atoms(image, atoms, *codes)
    return image

"""Codes as lists of occurrences. With few of them, convolution is a short sum and needs no FFT."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, load, repeated, store, total

_IMAGE, _ATOMS, _AMPLITUDES = range(3)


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
def _exchange(image: Floats, atoms: Floats, index: Ints, amplitude: Floats, fill: int) -> None:
    """Add to the image, the atoms or the amplitudes what the other two make. One kernel compiles sooner than three."""
    _, channels, height, width = atoms.shape
    for n in range(len(index)):
        k, top, left, factor, products = index[n, 0], index[n, 1], index[n, 2], repeated(amplitude[n]), repeated(0)
        for c in range(channels):
            for y in range(height):
                for x in range(0, width, LANES):
                    patch, atom = load(image, (c, top + y, left + x), width - x), load(atoms, (k, c, y, x), width - x)
                    if fill == _IMAGE:
                        store(image, (c, top + y, left + x), width - x, patch + factor * atom)
                    elif fill == _ATOMS:
                        store(atoms, (k, c, y, x), width - x, atom + factor * patch)
                    else:
                        products += patch * atom
        if fill == _AMPLITUDES:
            amplitude[n] += total(products)


def add_atoms(image: Floats, atoms: Floats, index: Ints, amplitude: Floats) -> None:
    """image += D∗Z. Every occurrence must lie inside the image."""
    _exchange(image, np.ascontiguousarray(atoms), index, amplitude, _IMAGE)


def add_patches(sums: Floats, image: Floats, index: Ints, amplitude: Floats) -> None:
    """The adjoint of `add_atoms` in the atoms: each atom's patches, weighted by their amplitudes."""
    _exchange(image, sums, index, amplitude, _ATOMS)


def inner_products(image: Floats, atoms: Floats, index: Ints) -> Floats:
    """The adjoint of `add_atoms` in the codes, at the given occurrences only."""
    products = np.zeros(len(index), np.float32)
    _exchange(np.ascontiguousarray(image), np.ascontiguousarray(atoms), index, products, _AMPLITUDES)
    return products


def synthesize(codes: Occurrences, atoms: Floats, shape: tuple[int, ...]) -> Floats:
    """D∗Z as a new `(C, H, W)` image."""
    image = np.zeros(shape, np.float32)
    add_atoms(image, atoms, *codes)
    return image

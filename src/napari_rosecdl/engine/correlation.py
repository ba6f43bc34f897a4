"""Correlation of one image with the atoms on the CPU, in blocks that stay in the cache."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_rosecdl.engine.fourier import Block, correlate_blocks, spectra_of
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.lanes import LANES
from napari_rosecdl.engine.threads import thread_map

CACHED_PIXELS = 128 * 128
"""A block of this size, and its spectra, fit a core's L2 cache. Each doubling costs a pixel a sixth more."""
SHARED_PIXELS = 1 << 18
"""Less is not worth a thread."""
SEGMENT = (6, 256)
"""Segments of a row overlap by one atom, so they are so many atoms long, and at least so many samples."""


def _sides(side: int, atom_side: int) -> list[int]:
    least, most = ((max(n, LANES) - 1).bit_length() for n in (atom_side, side))
    return [1 << power for power in range(least, most + 1)]


@lru_cache(maxsize=256)
def _layout(shape: tuple[int, ...], atom_size: tuple[int, ...]) -> tuple[Block, Block, Ints]:
    """The block that covers an image with the least work, the positions that it gives, and its corners."""

    def starts(block: Block) -> list[range]:
        return [range(0, n - size + 1, side - size + 1) for n, size, side in zip(shape, atom_size, block, strict=True)]

    def cost(block: Block) -> float:
        pairs, pixels = -(-math.prod(map(len, starts(block))) // 2), math.prod(block)
        # The atoms' own spectra cost about half a pair.
        return (pairs + 0.5) * pixels * (6 + max(math.log2(pixels / CACHED_PIXELS), 0))

    block = min(product(_sides(shape[0], atom_size[0]), _sides(shape[1], atom_size[1])), key=cost)
    step = block[0] - atom_size[0] + 1, block[1] - atom_size[1] + 1
    return block, step, np.array([*product(*starts(block))], np.int64)


class Correlator:
    """Dᵀx for images of one shape, by overlap-save, with the atoms' spectra computed once."""

    def __init__(self, atoms: Floats, shape: tuple[int, ...]) -> None:
        self._size = height, width = atoms.shape[2], atoms.shape[3]
        if height == 1:
            wanted = min(max(SEGMENT[0] * width, SEGMENT[1]), shape[-1])
            self._length = int(fft.next_fast_len(wanted, real=True))
            self._spectra = np.conj(fft.rfft(np.asarray(atoms[:, :, 0], np.float32), self._length))
        else:
            self._block, self._step, self._corners = _layout(tuple(shape[-2:]), self._size)
            self._spectra = spectra_of(np.ascontiguousarray(atoms, np.float32), self._block)

    def __call__(self, image: Floats) -> Floats:
        """From `(C, H, W)` to `(K, H - h + 1, W - w + 1)`; index (y, x) puts an atom's first pixel there."""
        rows, columns = (side - size + 1 for side, size in zip(image.shape[1:], self._size, strict=True))
        if self._size[0] == 1:
            return self._along_rows(image, columns)
        image, out = np.ascontiguousarray(image, np.float32), np.empty((len(self._spectra), rows, columns), np.float32)
        count = 2 * max(SHARED_PIXELS // 2 // math.prod(self._block), 1)

        def fill(first: int) -> None:
            correlate_blocks(image, self._corners[first : first + count], self._spectra, self._block, self._step, out)

        list(thread_map(fill, range(0, len(self._corners), count)))
        return out

    def _along_rows(self, image: Floats, columns: int) -> Floats:
        """SciPy transforms many short segments side by side, far sooner than a long one."""
        step = self._length - self._size[1] + 1
        padded = np.zeros((*image.shape[:2], -(-columns // step) * step + self._size[1] - 1), np.float32)
        padded[..., : image.shape[2]] = image
        segments = fft.rfft(sliding_window_view(padded, self._length, axis=2)[:, :, ::step])
        out = np.empty((len(self._spectra), image.shape[1], columns), np.float32)
        for target, atom in zip(out, self._spectra, strict=True):
            product = atom[0] * segments[0]
            for spectrum, channel in zip(atom[1:], segments[1:], strict=True):
                product += spectrum * channel
            kept = fft.irfft(product, self._length, overwrite_x=True)[..., :step]
            target[:] = kept.reshape(len(target), -1)[:, :columns]
        return out


def correlate(image: Floats, atoms: Floats) -> Floats:
    """Dᵀx for one image."""
    return Correlator(atoms, image.shape)(image)


def cross_correlations(first: Floats, second: Floats) -> Floats:
    """`[i, j, y, x]` is the inner product of `first[i]` with `second[j]` moved by (y, x) − (its size − 1)."""
    height, width = second.shape[-2:]
    full = (first.shape[-2] + height - 1, first.shape[-1] + width - 1)
    padded = [fft.next_fast_len(side, real=True) for side in full]
    spectra = np.einsum("icyx,jcyx->ijyx", fft.rfft2(first, padded), fft.rfft2(second[..., ::-1, ::-1], padded))
    return np.ascontiguousarray(fft.irfft2(spectra, padded)[..., : full[0], : full[1]], np.float32)

"""Correlation of one image with the atoms on the CPU, in blocks that stay in the cache."""

from __future__ import annotations

import numpy as np
from scipy import fft

from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.threads import thread_map

BLOCK_PIXELS = 256 * 256
"""An FFT of this size, and its spectra, fit a core's L2 cache."""
BLOCK_ATOMS = 5
"""Blocks overlap by one atom, so they must be several atoms wide not to waste most of their work."""
LONGEST_BLOCK = 16384


def _block_side(side: int, atom_side: int, preferred: int) -> int:
    """The fast FFT length that covers `side` in equal blocks of about the preferred length."""
    positions = side - atom_side + 1
    count = max(1, round(positions / (max(preferred, BLOCK_ATOMS * atom_side) - atom_side + 1)))
    return int(fft.next_fast_len(-(-positions // count) + atom_side - 1, real=True))


class Correlator:
    """Dᵀx for images of one shape, by overlap-save, with the atoms' spectra computed once."""

    def __init__(self, atoms: Floats, shape: tuple[int, ...]) -> None:
        height, width = atoms.shape[-2:]
        side = int(BLOCK_PIXELS**0.5)
        # A thin image gets long blocks.
        rows, columns = (min(max(side, BLOCK_PIXELS // across), LONGEST_BLOCK) for across in shape[:-3:-1])
        self._block = (_block_side(shape[-2], height, rows), _block_side(shape[-1], width, columns))
        self._step = (self._block[0] - height + 1, self._block[1] - width + 1)
        self._positions = (shape[-2] - height + 1, shape[-1] - width + 1)
        self._spectra = np.conj(fft.rfft2(atoms, self._block))

    def __call__(self, image: Floats) -> Floats:
        """From `(C, H, W)` to `(K, H - h + 1, W - w + 1)`; index (y, x) puts an atom's first pixel there."""
        out = np.empty((len(self._spectra), *self._positions), np.float32)

        def fill(corner: tuple[int, int]) -> None:
            y, x = corner
            spectrum = fft.rfft2(image[:, y : y + self._block[0], x : x + self._block[1]], self._block)
            targets = out[:, y : y + self._step[0], x : x + self._step[1]]
            rows, columns = targets.shape[1:]
            for target, atom in zip(targets, self._spectra, strict=True):
                product = atom[0] * spectrum[0] if len(atom) == 1 else (atom * spectrum).sum(axis=0)
                kept_rows = fft.ifft(product, axis=0, overwrite_x=True)[:rows]
                target[:] = fft.irfft(kept_rows, self._block[1], overwrite_x=True)[:, :columns]

        tops, lefts = (range(0, count, step) for count, step in zip(self._positions, self._step, strict=True))
        corners = [(y, x) for y in tops for x in lefts]
        list(thread_map(fill, corners) if len(corners) > 1 else map(fill, corners))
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

"""Overlap-save correlation of images, compiled. It is several times as quick as SciPy's FFT on blocks of this size.

Two real blocks make one complex block, and the lanes hold neighbouring columns. So a block is stored as strips of
`LANES` columns, and each row of a strip is one cell: its real lanes, then its imaginary ones.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from napari_rosecdl.engine.kernel import Floats, Ints, helper, kernel
from napari_rosecdl.engine.lanes import LANES, load, multiply_add, repeated, store, transpose

Block = tuple[int, int]
CELL = 2 * LANES
_ODD_PASSES = 0xCCCCCCCC
"""The lengths whose transform ends in the other strip than it starts from."""
_ALIGNMENT = 64
"""In bytes. Lanes that straddle two lines of the cache load at half the speed."""


@cache
def _roots(count: int) -> Floats:
    """Of unity, as the forward transform takes them: `(count, 2)`."""
    return np.exp(-2j * np.pi * np.arange(count) / count).astype(np.complex64).view(np.float32).reshape(count, 2)


@helper
def _store_turned(work: Floats, at: int, real: Floats, imaginary: Floats, cosine: float, sine: float) -> None:
    store(work, at, LANES, multiply_add(real, repeated(cosine), imaginary * repeated(-sine)))
    store(work, at + LANES, LANES, multiply_add(real, repeated(sine), imaginary * repeated(cosine)))


@helper
def _transform_strip(work: Floats, strip: int, spare: int, length: int, roots: Floats) -> None:
    """Stockham's FFT in radix 4, to and fro between a strip and a spare one."""
    count, run, quarter = length // 4, CELL, length * CELL // 4
    while count:
        for n in range(count):
            turn = n * (len(roots) // (4 * count))
            for offset in range(0, run, CELL):
                at, to = strip + n * run + offset, spare + 4 * n * run + offset
                a, b = load(work, at, LANES), load(work, at + quarter, LANES)
                c, d = load(work, at + 2 * quarter, LANES), load(work, at + 3 * quarter, LANES)
                even, odd, back, side = a + c, b + d, a - c, b - d
                at += LANES
                a, b = load(work, at, LANES), load(work, at + quarter, LANES)
                c, d = load(work, at + 2 * quarter, LANES), load(work, at + 3 * quarter, LANES)
                even_i, odd_i, back_i, side_i = a + c, b + d, a - c, b - d
                store(work, to, LANES, even + odd)
                store(work, to + LANES, LANES, even_i + odd_i)
                _store_turned(work, to + run, back + side_i, back_i - side, roots[turn, 0], roots[turn, 1])
                _store_turned(work, to + 2 * run, even - odd, even_i - odd_i, roots[2 * turn, 0], roots[2 * turn, 1])
                _store_turned(work, to + 3 * run, back - side_i, back_i + side, roots[3 * turn, 0], roots[3 * turn, 1])
        strip, spare, count, run = spare, strip, count // 4, 4 * run
    if run < length * CELL:
        for at in range(strip, strip + run, LANES):
            a, b = load(work, at, LANES), load(work, at + run, LANES)
            store(work, at, LANES, a + b)
            store(work, at + run, LANES, a - b)


@helper
def _gather(
    image: Floats, channel: int, corners: Ints, pair: int, left: int, rows: int, work: Floats, strip: int
) -> None:
    """One strip of a pair of blocks. It is zero beyond the image, and where the last block has no partner."""
    for part in range(2):
        n = pair + part if pair + part < len(corners) else pair
        top, x = corners[n, 0], corners[n, 1] + left
        for y in range(rows):
            count = image.shape[2] - x if top + y < image.shape[1] and n == pair + part else 0
            store(work, strip + y * CELL + part * LANES, LANES, load(image, (channel, top + y, x), count))


@helper
def _multiply(work: Floats, spectra: Floats, atom: int, start: int, length: int, strip: int) -> None:
    """One strip of the atom's spectrum times the conjugate of the blocks', summed over the channels."""
    _, channels, size = spectra.shape
    for at in range(start, start + length * CELL, CELL):
        real = imaginary = repeated(0)
        for c in range(channels):
            x, x_i = load(work, c * size + at, LANES), load(work, c * size + at + LANES, LANES)
            d, d_i = load(spectra, (atom, c, at), LANES), load(spectra, (atom, c, at + LANES), LANES)
            real = multiply_add(x, d, multiply_add(x_i, d_i, real))
            imaginary = multiply_add(x, d_i, imaginary - x_i * d)
        store(work, strip + at - start, LANES, real)
        store(work, strip + at - start + LANES, LANES, imaginary)


@helper
def _scatter(
    work: Floats, strip: int, corners: Ints, pair: int, left: int, step: Block, out: Floats, atom: int
) -> None:
    """The positions that one strip gives to each of a pair of blocks. The second's are still conjugated."""
    for part in range(min(2, len(corners) - pair)):
        top, x = corners[pair + part, 0], corners[pair + part, 1]
        count, sign = min(step[1], out.shape[2] - x) - left, repeated(1 - 2 * part)
        for y in range(min(step[0], out.shape[1] - top)):
            store(out, (atom, top + y, x + left), count, sign * load(work, strip + y * CELL + part * LANES, LANES))


@kernel
def _correlate(
    image: Floats, corners: Ints, spectra: Floats, block: Block, step: Block, roots: Floats, work: Floats, out: Floats
) -> None:
    """`work` starts with a block for each channel, in which its spectrum stays. One more and two strips follow.

    A transform runs down the strips, exchanges rows and columns, and runs down again. The inverse one is the forward
    one between two conjugations, so one loop serves both: a job for each channel, then one for each atom.
    """
    channels, size = len(image), 2 * block[0] * block[1]
    halfway, last, spare = channels * size, (channels + 1) * size, (channels + 1) * size + CELL * len(roots)
    for pair in range(0, len(corners), 2):
        for half in range(2 * (channels + len(spectra))):
            job, is_second = half // 2, half % 2 == 1
            is_forward, is_outcome = job < channels, job >= channels and is_second
            length, width = (block[1], block[0]) if is_forward == is_second else block
            for left in range(0, step[1] if is_outcome else width, LANES):
                start = 2 * left * length
                target = last if is_outcome else start + (job * size if is_second else halfway)
                strip, other = (spare, target) if length & _ODD_PASSES else (target, spare)
                if is_second:
                    for n in range(2 * length // LANES):
                        top, part = n // 2 * LANES, n % 2 * LANES
                        transpose(work, halfway + 2 * top * width + left * CELL + part, strip + top * CELL + part, CELL)
                elif is_forward:
                    _gather(image, job, corners, pair, left, length, work, strip)
                else:
                    _multiply(work, spectra, job - channels, start, length, strip)
                _transform_strip(work, strip, other, length, roots)
                if is_outcome:
                    _scatter(work, last, corners, pair, left, step, out, job - channels)


def _work(channels: int, block: Block) -> Floats:
    size, slack = (channels + 1) * 2 * block[0] * block[1] + 2 * CELL * max(block), _ALIGNMENT // 4
    room = np.empty(size + slack, np.float32)
    return room[-room.ctypes.data % _ALIGNMENT // 4 :][:size]


def spectra_of(atoms: Floats, block: Block) -> Floats:
    """`(K, C, values)`, as `correlate_blocks` takes them. The sides of `block` are powers of two, from `LANES` up."""
    count, size = len(atoms) * atoms.shape[1], 2 * block[0] * block[1]
    image, work = (atoms * np.float32(2 / size)).reshape(count, *atoms.shape[2:]), _work(count, block)
    no_atoms, corner = np.empty((0, 0, 0), np.float32), np.zeros((1, 2), np.int64)
    _correlate(image, corner, no_atoms, block, block, _roots(max(block)), work, image)
    return work[: count * size].reshape(*atoms.shape[:2], size)


def correlate_blocks(image: Floats, corners: Ints, spectra: Floats, block: Block, step: Block, out: Floats) -> None:
    """Fill `out` from `(C, H, W)`. From each of the `(n, 2)` corners, a block gives `step` positions."""
    _correlate(image, corners, spectra, block, step, _roots(max(block)), _work(len(image), block), out)

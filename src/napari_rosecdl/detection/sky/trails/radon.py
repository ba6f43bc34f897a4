"""Sums along the straight stretches of an image, at every angle and at lengths that double."""

from __future__ import annotations

from itertools import product

import numpy as np

from napari_rosecdl.engine.kernel import Floats, kernel
from napari_rosecdl.engine.lanes import LANES, largest, load, store

SHORTEST, LONGEST = 32, 512
"""In cells."""
BAND = 32
"""In cells: of the stretches of one length that start this close together, only the best is kept."""


@kernel
def _double(sums: Floats, length: int, rows: int, margin: int, out: Floats) -> None:
    """Row `start + shift` of `sums` holds the lines that start in row `start`, and move `shift` columns in `length`."""
    width = sums.shape[1]
    for start in range(0, rows, 2 * length):
        for shift in range(2 * length):
            step, upper = shift - shift // 2, start + shift // 2
            joined = width - step if start + length < rows else 0
            for x in range(margin - 2 * length, width, LANES):
                both = load(sums, (upper, x), width - x) + load(sums, (upper + length, x + step), joined - x)
                store(out, (start + shift, x), width - x, both)


@kernel
def _best(sums: Floats, length: int, rows: int, margin: int, least: float, found: Floats) -> None:
    columns, fewest = sums.shape[1] - margin, length // 2 if length > 2 * SHORTEST else SHORTEST
    lowest = least * np.sqrt(fewest)
    for start in range(0, rows, length):
        for shift in range(length):
            slope, end = (shift + 1e-3) / (length - 1), (length if length < rows - start else rows - start) - 1.0
            for some in range(-length, columns, LANES):
                if largest(load(sums, (start + shift, margin + some), columns - some)) <= lowest:
                    continue
                for left in range(some, some + LANES if some + LANES < columns else columns):
                    first, last = -left / slope if left < 0 else 0.0, (columns - 1 - left) / slope
                    last, i, j = last if last < end else end, start // length, (left + length) // BAND
                    count = last - first + 1 if last - first + 1 > fewest else fewest
                    strength = sums[start + shift, margin + left] / np.sqrt(count)
                    if strength > least and strength > found[i, j, 0] and last - first > length / 4:
                        found[i, j, 0], found[i, j, 1], found[i, j, 2] = strength, start + first, left + slope * first
                        found[i, j, 3], found[i, j, 4] = start + last, left + slope * last


def stretches(image: Floats, least: float) -> Floats:
    """`(n, 5)`, best first: each one's sum over the root of its length, from `least` up, and its ends' y and x."""
    found = [np.empty((0, 5), np.float32)]
    for is_turned, is_mirrored in product((False, True), repeat=2):
        view = (image.T if is_turned else image)[:, :: -1 if is_mirrored else 1]
        (rows, columns), length = view.shape, 1
        longest = min(1 << (rows - 1).bit_length(), LONGEST)
        sums, spare = np.zeros((2, rows + -rows % longest, longest + columns), np.float32)
        sums[:rows, longest:] = view
        while length < longest:
            _double(sums, length, rows, longest, spare)
            sums, spare, length = spare, sums, 2 * length
            if length >= SHORTEST:
                best = np.zeros((len(sums) // length, sums.shape[1] // BAND + 1, 5), np.float32)
                _best(sums, length, rows, longest, least, best)
                best = best[best[..., 0] > 0]
                if is_mirrored:
                    best[:, 2::2] = columns - 1 - best[:, 2::2]
                found.append(best[:, [0, 2, 1, 4, 3]] if is_turned else best)
    every = np.concatenate(found)
    return every[np.argsort(-every[:, 0], kind="stable")]

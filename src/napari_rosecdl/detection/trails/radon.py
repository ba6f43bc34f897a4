"""Sums along the straight stretches of an image, at every angle and at lengths that double."""

from __future__ import annotations

from itertools import product

import numpy as np

from napari_rosecdl.engine.kernel import Floats, kernel

SHORTEST, LONGEST = 32, 512
"""In cells."""
BAND = 32
"""In cells: of the stretches of one length that start this close together, only the best is kept."""


@kernel
def _double(sums: Floats, length: int, rows: int, margin: int, out: Floats) -> None:
    """Row `start + shift` of `sums` holds the lines that start in row `start`, and move `shift` columns in `length`."""
    first, width = margin - 2 * length, sums.shape[1]
    for start in range(0, rows, 2 * length):
        for shift in range(2 * length):
            step, target = shift - shift // 2, out[start + shift, first:]
            upper, lower = sums[start + shift // 2, first:], sums[start + length + shift // 2, first + step :]
            joined = width - first - step if start + length < rows else 0
            for x in range(joined):
                target[x] = upper[x] + lower[x]
            for x in range(joined, width - first):
                target[x] = upper[x]


@kernel
def _any_above(values: Floats, least: np.float32) -> bool:
    """With no early exit, so that it is vectorised."""
    found = False
    for i in range(len(values)):
        found |= values[i] > least
    return found


@kernel
def _best(sums: Floats, length: int, rows: int, margin: int, least: float) -> Floats:
    found = np.zeros((len(sums) // length, sums.shape[1] // BAND + 1, 5), np.float32)
    columns, fewest = sums.shape[1] - margin, max(SHORTEST, length // 2)
    lowest = np.float32(least * fewest**0.5)
    for start in range(0, rows, length):
        for shift in range(length):
            row, slope = sums[start + shift, margin - length :], (shift + 1e-3) / (length - 1)
            for band in range(0, len(row), BAND):
                if not _any_above(row[band : band + BAND], lowest):
                    continue
                for x in range(band, min(band + BAND, len(row))):
                    if row[x] <= lowest:
                        continue
                    left, best = x - length, found[start // length, x // BAND]
                    first = max(0.0, -left / slope)
                    last = min(min(length, rows - start) - 1.0, (columns - 1 - left) / slope)
                    strength = row[x] / np.sqrt(max(last - first + 1, fewest))
                    if strength > max(least, best[0]) and last - first > length / 4:
                        best[0], best[1], best[2] = strength, start + first, left + slope * first
                        best[3], best[4] = start + last, left + slope * last
    return found.reshape(-1, 5)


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
                best = _best(sums, length, rows, longest, least)
                best = best[best[:, 0] > 0]
                if is_mirrored:
                    best[:, 2::2] = columns - 1 - best[:, 2::2]
                found.append(best[:, [0, 2, 1, 4, 3]] if is_turned else best)
    every = np.concatenate(found)
    return every[np.argsort(-every[:, 0], kind="stable")]

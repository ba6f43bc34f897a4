"""Smoothing that is quick enough to run many times over every pixel."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_rosecdl.engine.kernel import Bools, Floats, Ints, helper, kernel
from napari_rosecdl.engine.lanes import (
    LANES,
    even_lanes,
    first_in_turn,
    last_in_turn,
    load,
    multiply_add,
    odd_lanes,
    ramp,
    repeated,
    store,
    total,
)

Pair = tuple[float, float]
CELLS_PER_SIGMA = 1.2
"""A grid resolves a blur that is at least this many of its cells wide."""


@helper
def _weighted_sums(
    source: Floats, start: int, offsets: Ints, taps: Floats, first: int, last: int, target: Floats, at: int, length: int
) -> None:
    # Four sums at once, so that none waits for the one before. The last four overlap the others.
    for start_x in range(0, length if length >= 4 * LANES else 0, 4 * LANES):
        x = start_x if start_x + 4 * LANES <= length else length - 4 * LANES
        a = b = c = d = repeated(0)
        for tap in range(np.uint64(first), np.uint64(last)):
            weight, here = repeated(taps[tap]), start + offsets[tap] + x
            a = multiply_add(weight, load(source, here, LANES), a)
            b = multiply_add(weight, load(source, here + LANES, LANES), b)
            c = multiply_add(weight, load(source, here + 2 * LANES, LANES), c)
            d = multiply_add(weight, load(source, here + 3 * LANES, LANES), d)
        store(target, at + x, LANES, a)
        store(target, at + x + LANES, LANES, b)
        store(target, at + x + 2 * LANES, LANES, c)
        store(target, at + x + 3 * LANES, LANES, d)
    for x in range(0, length if length < 4 * LANES else 0, LANES):
        a = repeated(0)
        for tap in range(np.uint64(first), np.uint64(last)):
            a = multiply_add(repeated(taps[tap]), load(source, start + offsets[tap] + x, length - x), a)
        store(target, at + x, length - x, a)


@kernel
def _convolve(
    image: Floats,
    height: int,
    width: int,
    down: Floats,
    across: Floats,
    step: int,
    offsets: Ints,
    line: Floats,
    out: Floats,
) -> None:
    """Separable convolution of flattened channels, keeping every `step`-th row and column.

    `line` is zero, with room for two rows and their taps, and `offsets` has room for both kinds of taps.
    """
    reach_y, reach_x, rows, columns = len(down) // 2, len(across) // 2, -(-height // step), -(-width // step)
    # Each literal argument would compile the helper anew.
    zero, half = 0 * step, (width + len(across)) // 2 // LANES * LANES + LANES
    for tap in range(len(across)):
        offsets[0, tap], offsets[1, tap] = tap * width, tap if step == 1 else (2 + tap % 2) * half + tap // 2
    for n in range(len(out) // columns):
        top = n % rows * step - reach_y
        first, last = -top if top < 0 else 0, height - top if top + len(down) > height else len(down)
        _weighted_sums(image, (n // rows * height + top) * width, offsets[0], down, first, last, line, reach_x, width)
        # With its even and its odd pixels apart, a row gives every second sum side by side.
        for x in range(0, half if step == 2 else 0, LANES):
            left, right = load(line, 2 * x, LANES), load(line, 2 * x + LANES, LANES)
            store(line, 2 * half + x, LANES, even_lanes(left, right))
            store(line, 3 * half + x, LANES, odd_lanes(left, right))
        if step <= 2:
            _weighted_sums(line, zero, offsets[1], across, zero, len(across), out, n * columns, columns)
        else:
            for x in range(columns):
                sums = repeated(0)
                for tap in range(0, len(across), LANES):
                    sums += load(across, tap, len(across) - tap) * load(line, x * step + tap, LANES)
                out[n * columns + x] = total(sums)


@lru_cache(maxsize=256)
def gaussian(sigma: float, truncate: float = 2.7) -> Floats:
    reach = int(np.ceil(truncate * sigma))
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sigma, 1e-3)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def smooth(image: Floats, sigma: float, step: int = 1) -> Floats:
    """Gaussian blur of the last two axes, with zeros beyond the edges.

    Pixel i of the result lies on pixel i × `step` of the image.
    """
    (height, width), taps = image.shape[-2:], gaussian(sigma)
    out = np.empty((*image.shape[:-2], -(-height // step), -(-width // step)), np.float32)
    line = np.zeros((width + len(taps) + 2 * LANES) * (1 + (step == 2)), np.float32)
    values, offsets = np.ascontiguousarray(image, np.float32).reshape(-1), np.empty((2, len(taps)), np.int64)
    down = gaussian(0) if height == 1 else taps
    _convolve(values, height, width, down, taps, int(step), offsets, line, out.reshape(-1))
    return out


@kernel
def _interpolate(
    coarse: Floats, y0: float, dy: float, x0: float, dx: float, ends: int, base: Floats, wide: Floats, out: Floats
) -> None:
    (_, rows, columns), (channels, height, width) = coarse.shape, out.shape
    last_y, last_x, per_cell = rows - 1 - ends * (rows > 1), columns - 1 - ends * (columns > 1), 1 / dx
    for c in range(channels):
        for i in range(rows):
            # Cells of two pixels are too short to fill one by one. Only the last few are.
            paired = (min(last_x, width // 2) // LANES * LANES) * (dx == 0.5 and x0 == 0)
            for j in range(0, paired, LANES):
                on = load(coarse, (c, i, j), LANES)
                between = (on + load(coarse, (c, i, j + 1), LANES)) * repeated(0.5)
                store(wide, (i, 2 * j), LANES, first_in_turn(on, between))
                store(wide, (i, 2 * j + LANES), LANES, last_in_turn(on, between))
            start = 2 * paired
            for j in range(paired, last_x + 1):
                stop = int((j + 1 - x0) * per_cell + 0.999)
                stop = width if j == last_x or stop > width else stop
                value = coarse[c, i, j]
                slope = coarse[c, i, j + (j + 1 < columns)] - value
                # What runs over is written again, or lies past the row's end.
                for x in range(start, stop, LANES):
                    share = repeated(x0 + x * dx - j) + repeated(dx) * ramp()
                    store(wide, (i, x), LANES, repeated(value) + repeated(slope) * share)
                start = stop if stop > start else start
        for y in range(height):
            i = int(y0 + y * dy)
            i = 0 if i < 0 else last_y if i > last_y else i
            share, beneath, has_base = repeated(y0 + y * dy - i), i + (i + 1 < rows), len(base) > 0
            for x in range(0, width, LANES):
                above, under = load(wide, (i, x), LANES), load(base, (c, y, x), (width - x) * has_base)
                store(out, (c, y, x), width - x, under + above + share * (load(wide, (beneath, x), LANES) - above))


def interpolated(
    coarse: Floats, shape: tuple[int, ...], start: Pair, pace: Pair, *, extrapolates: bool, base: Floats | None = None
) -> Floats:
    """Linear, from `(C, h, w)` to `(C, *shape)`, plus any `base`. Pixel i lies on cell `start` + i × `pace`."""
    coarse = np.ascontiguousarray(coarse, np.float32)
    base = np.empty((0, 0, 0), np.float32) if base is None else np.ascontiguousarray(base, np.float32)
    out, wide = np.empty((len(coarse), *shape), np.float32), np.empty((coarse.shape[1], shape[1] + LANES), np.float32)
    _interpolate(coarse, start[0], pace[0], start[1], pace[1], int(extrapolates), base, wide, out)
    return out


def enlarge(coarse: Floats, step: float, shape: tuple[int, ...]) -> Floats:
    """Linear interpolation from the grid that `smooth` leaves back to the grid that it started from."""
    if step == 1:
        return coarse
    out = interpolated(
        coarse.reshape(-1, *coarse.shape[-2:]), shape[-2:], (0.0, 0.0), (1 / step, 1 / step), extrapolates=False
    )
    return out.reshape(*coarse.shape[:-2], *shape[-2:])


def regridded(values: Floats, own: int, step: int, shape: tuple[int, ...]) -> Floats:
    """From a grid of spacing `own` to one of `step`, which has this shape."""
    values = values.astype(np.float32, copy=False)
    return enlarge(values, own // step, shape) if own >= step else smooth(values, step / own / 2, step // own)


def values_at(coarse: Floats, step: int, places: Ints) -> Floats:
    """The nearest cell's value, for `(n, 2)` pixels."""
    return coarse[tuple(np.minimum((places + step // 2) // step, np.subtract(coarse.shape, 1)).T)]


def step_for(sigma: float) -> int:
    """The coarsest power-of-two grid that still resolves a blur of `sigma`."""
    return 1 << int(np.log2(max(sigma / CELLS_PER_SIGMA, 1)))


def blur(image: Floats, sigma: float) -> Floats:
    """`smooth` on the image's own grid, at a cost that does not grow with `sigma`."""
    step = step_for(sigma / 2)
    return enlarge(smooth(image, sigma, step), step, image.shape)


def local_mean(image: Floats | Bools, sigma: float, weight: Floats | Bools | None = None) -> Floats:
    """`blur` of the pixels that have a `weight`, by default all. It does not fade towards the edges."""
    share = np.ones(image.shape[-2:], np.float32) if weight is None else weight.astype(np.float32)
    return blur(image * share, sigma) / np.maximum(blur(share, sigma), np.float32(1e-12))


class Level(NamedTuple):
    values: Floats
    """The local mean of the valid pixels."""
    coverage: Floats
    """The share of valid pixels in that mean: a half at an edge."""
    step: int


def pyramid(image: Floats, weight: Floats, step: int, first_step: int, count: int) -> list[Level]:
    """`count` levels an octave apart, each on a grid that just resolves it.

    `image` lies on a grid of `step`, and is zero wherever its `weight` is.
    """
    levels, factor = [], first_step // step
    sigma = CELLS_PER_SIGMA * factor
    for octave in range(count):
        image, weight = smooth(image, sigma, factor), smooth(weight, sigma, factor)
        levels.append(Level(image / np.maximum(weight, 1e-6), weight, first_step << octave))
        sigma, factor = 3**0.5 * CELLS_PER_SIGMA, 2
    return levels


def squared_magnitude(image: Floats) -> Floats:
    return np.square(image[0]) if len(image) == 1 else np.einsum("c...,c...->...", image, image)


def magnitude(image: Floats) -> Floats:
    return np.abs(image[0]) if len(image) == 1 else np.sqrt(squared_magnitude(image))


def grey_of(image: Floats) -> Floats:
    """The mean of the channels, which is a view if there is only one."""
    return image[0] if len(image) == 1 else image.mean(axis=0)

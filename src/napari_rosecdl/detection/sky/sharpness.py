"""Whether a pixel is sharper than a star.

Whatever light has come through the optics is a sum of stars. So under each of its pixels one star fits, as high as that
pixel and nowhere above the data. Where the neighbours are too dark for a star at any offset, the light came otherwise.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.data.background import block_levels, spread_levels
from napari_rosecdl.detection.sky.saturation import saturated
from napari_rosecdl.engine.kernel import Bools, Float, Floats, Ints, helper, kernel
from napari_rosecdl.engine.lanes import LANES, largest, load, repeated, smaller, store
from napari_rosecdl.engine.trimming import NORMAL_MAD

NEIGHBOURS = np.array(sorted(product(range(-2, 3), repeat=2), key=lambda step: step[0] ** 2 + step[1] ** 2)[1:])
"""The eight that touch a pixel, then the sixteen around those."""
TOUCHING = NEIGHBOURS[:8]
_SIDES = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
RING = np.rint([(5.2 * np.sin(angle), 5.2 * np.cos(angle)) for angle in np.arange(16) * np.pi / 8]).astype(np.int64)
"""Where the light under a pixel is read."""
MIN_RING = 4
"""The fewest known pixels of the ring that give a level."""
MARGIN = 5
MOFFAT = 2.5
"""The power of a star's profile, as it is in most telescopes."""
MISMATCH = 0.1
"""Each pixel of a star differs from that profile by this share of its light."""
LEEWAY = 0.08
"""A whole star may be sharper than the usual by about this share, as the focus varies over a frame."""
PEAK_NOISE = 2.0
"""In standard deviations: on the flat top of a wide star, the highest pixel has this much from the noise."""
ELECTRONS = 10.0
"""In the sky's noise. The gain is unknown, and hardly any detector has fewer, so shot noise is rather overrated."""


class Light(NamedTuple):
    """One grey image, with a margin of unknown pixels."""

    values: Floats
    known: Bools
    noise: Floats

    @classmethod
    def of(cls, grey: Floats, valid: Bools, least_noise: float) -> Light:
        """Saturated stars count as unknown."""
        noise = local_noise(grey, valid, least_noise)
        return cls(np.pad(grey, MARGIN), np.pad(valid & ~saturated(grey), MARGIN), np.pad(noise, MARGIN))


def local_noise(grey: Floats, valid: Bools, least: float = 0.0, lag: int = 4, block: int = 48) -> Floats:
    """From second differences `lag` pixels apart, since the noise of resampled frames and plates is smooth."""
    before, here, after = np.s_[:, : -2 * lag], np.s_[:, lag:-lag], np.s_[:, 2 * lag :]
    if grey.shape[1] <= 2 * lag:
        return np.full(grey.shape, least, np.float32)
    differences = grey[before] + grey[after]
    differences -= grey[here]
    differences -= grey[here]
    known = valid[here] if valid.all() else valid[before] & valid[here] & valid[after]
    levels = block_levels(np.abs(differences, out=differences)[None], known, (block, block)) / (NORMAL_MAD * 6**0.5)
    noise = spread_levels(levels, grey.shape)[0]
    # Carried on beyond the outer blocks, a slope could reach zero.
    return np.maximum(noise, max(float(levels.min()), least), out=noise)


def star_light(squared_distance: Floats, width: float, power: float = MOFFAT) -> Floats:
    return np.power(1 + squared_distance * (2 ** (1 / power) - 1) * (2 / width) ** 2, -power)


@cache
def star_shapes(width: float) -> Floats:
    """`(offsets, NEIGHBOURS)`: the light beside a pixel, over its own, of a star of this full width at half height."""
    near = sorted(product(np.linspace(-0.5, 0.5, 5), repeat=2), key=lambda offset: np.hypot(*offset))
    far = [radius * max(1, width / 2) * RING / 5.2 for radius in (0.9, 1.4, 2, 3)]
    steps = np.r_[[(0, 0)], NEIGHBOURS] - np.concatenate([near, *far])[:, None]
    y, x = np.square(steps[..., None] + np.linspace(-0.4, 0.4, 5)).transpose(2, 0, 1, 3)
    light = star_light(y[..., None] + x[..., None, :], width).sum(axis=(2, 3))
    # No neighbour need be brighter than the pixel, as a star may be saturated.
    shapes = np.minimum(light[:, 1:] / light[:, :1], 1).astype(np.float32)
    shapes[len(near) + len(RING) :] **= 2  # without wings, the flanks of a star fall far faster
    return shapes


@helper
def sorted_around(values: Floats, known: Bools, y: int, x: int, steps: Ints, ordered: Floats) -> int:
    """Fill `ordered` with the known values at these steps from a pixel, and return how many they are."""
    count = 0
    for i in range(len(steps)):
        if known[y + steps[i, 0], x + steps[i, 1]]:
            value, place = values[y + steps[i, 0], x + steps[i, 1]], count
            while place > 0 and ordered[place - 1] > value:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = value
            count += 1
    return count


@helper
def darker_side(ordered: Floats, count: int, otherwise: float) -> float:
    """The light under a pixel, from the sorted values of its ring."""
    third = count // 3
    return (ordered[third - 1] + ordered[third] + ordered[third + 1]) / 3 if count >= MIN_RING else otherwise


def ring_levels(light: Light, places: Ints, sign: float = 1.0) -> Floats:
    """`(n, 2)`: the light under each pixel, from the darker side of its ring, and the ring's brightest."""
    ring = places @ (light.values.shape[1], 1) + (RING @ (light.values.shape[1], 1))[:, None]
    ordered = np.sort(np.where(light.known.take(ring), sign * light.values.take(ring), np.inf).T)
    count, rows = np.isfinite(ordered).sum(axis=1), np.arange(len(places))
    levels = np.c_[ordered[rows[:, None], count[:, None] // 3 + (-1, 0, 1)].mean(axis=1), ordered[rows, count - 1]]
    return np.where(count[:, None] >= MIN_RING, levels, sign * light.values[*places.T][:, None])


@helper
def sharpness(light: Light, y: int, x: int, base: Float, shapes: Floats, enough: float, leeway: float) -> float:
    """In standard deviations, the light that the neighbours lack for the star that fits best, or any under `enough`."""
    values, known, noise = light.values, light.known, light.noise[y, x]
    height, least = (values[y, x] - base) / noise - PEAK_NOISE * shapes[0, 0] * (leeway > 0), np.inf
    for n in range(len(shapes)):
        deficit, norm, weights = 0.0, 0.0, 0.0
        for i in range(len(NEIGHBOURS)):
            row, column = y + NEIGHBOURS[i, 0], x + NEIGHBOURS[i, 1]
            if known[row, column]:
                expected = shapes[n, i] * height
                weight = shapes[n, i] / (1 + expected / ELECTRONS + MISMATCH**2 * expected * expected)
                deficit += weight * max(expected - (values[row, column] - base) / noise, 0)
                norm += weight * shapes[n, i]
                weights += weight
        # The noise of the neighbours, of the pixel itself, and of the ring.
        own = 1 + height / ELECTRONS + leeway * leeway * height * height
        variance = norm + norm * norm * own + weights * weights / 12
        least = min(least, deficit / np.sqrt(variance + 1e-12))
        if least < enough:
            break
    return least


@kernel
def _sharpness_at(
    light: Light, places: Ints, base: Floats, table: Floats, star: Ints, enough: float, leeway: float, out: Floats
) -> None:
    for n in range(len(places)):
        out[n] = sharpness(light, places[n, 0], places[n, 1], base[n], table[star[n]], enough, leeway)


def sharpness_at(
    light: Light, places: Ints, base: Floats, table: Floats, star: Ints, enough: float, leeway: float
) -> Floats:
    """`sharpness` at each place, against its own `star` of a table of shapes."""
    out = np.empty(len(places), np.float32)
    _sharpness_at(light, places, base, table, star, enough, leeway, out)
    return out


@kernel
def _crests(light: Light, sign: float, least: float, directions: int, excess: Floats, found: Ints) -> int:
    values, known, noise = light
    (height, width), count, signs = values.shape, 0, repeated(sign)
    for y in range(MARGIN, height - MARGIN):
        for left in range(MARGIN, width - MARGIN, LANES):
            n = width - MARGIN - left
            down = smaller(signs * load(values, (y - MARGIN, left), n), signs * load(values, (y + MARGIN, left), n))
            across = smaller(signs * load(values, (y, left - MARGIN), n), signs * load(values, (y, left + MARGIN), n))
            floor = smaller(down, across) + repeated(least) * load(noise, (y, left), n)
            store(excess, 0, LANES, signs * load(values, (y, left), n) - floor)
            if largest(load(excess, 0, LANES)) < 0:
                continue
            for x in range(left, left + (n if n < LANES else LANES)):
                if excess[x - left] < 0 or not known[y, x] or count == len(found):
                    continue
                value, highest = sign * values[y, x], 0
                for side in range(4):
                    i, j = _SIDES[side, 0], _SIDES[side, 1]
                    is_over = (value > sign * values[y - i, x - j]) | ~known[y - i, x - j]
                    highest += is_over & ((value >= sign * values[y + i, x + j]) | ~known[y + i, x + j])
                if highest >= directions:
                    found[count, 0], found[count, 1], count = y, x, count + 1
    return count


def crests(light: Light, least: float, directions: int, sign: float = 1.0) -> tuple[Ints, Floats]:
    """The pixels `least` deviations over their ring that are highest along so many of four directions, and the ring's
    two levels. With a `sign` of -1, all that of the negative."""
    found = np.empty((light.values.size // 3, 2), np.int64)
    # Four pixels of the ring rule out nearly all places.
    places = found[: _crests(light, sign, 0.8 * least, directions, np.empty(LANES, np.float32), found)]
    levels = ring_levels(light, places, sign)
    is_high = sign * light.values[*places.T] - levels[:, 0] >= least * light.noise[*places.T]
    return places[is_high], levels[is_high]


def cold_pixels(light: Light, least: float) -> tuple[Ints, Floats]:
    """Those that lie `least` deviations under nearly all around them, and how many."""
    places, levels = crests(light, least, 3, -1.0)
    beside = np.median(light.values[*(places[:, None] + TOUCHING).T], axis=0)
    depth = (np.minimum(beside, -levels[:, 0]) - light.values[*places.T]) / light.noise[*places.T]
    return places[depth > least], depth[depth > least]

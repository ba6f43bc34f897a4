"""Whether a pixel is sharper than a star.

Whatever light has come through the optics is a sum of stars. So under each of its pixels one star fits, as high as that
pixel and nowhere above the data. Where the neighbours are too dark for a star at any offset, the light came otherwise.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.prepare.background import add_levels, block_levels
from napari_rosecdl.detection.prepare.saturation import saturated
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.trimming import NORMAL_MAD

NEIGHBOURS = np.array(sorted(product(range(-2, 3), repeat=2), key=lambda step: step[0] ** 2 + step[1] ** 2)[1:])
"""The eight that touch a pixel, then the sixteen around those."""
RING = np.rint([(5.2 * np.sin(angle), 5.2 * np.cos(angle)) for angle in np.arange(16) * np.pi / 8]).astype(np.int64)
"""Where the light under a pixel is read."""
MARGIN = 5
MOFFAT = 2.5
"""The power of a star's profile, as it is in most telescopes."""
MISMATCH = 0.1
"""Each pixel of a star differs from that profile by this share of its light."""
LEEWAY = 0.08
"""A whole star may be sharper than the usual by about this share, as the focus varies over a frame."""
LUCK = 2.0
"""In standard deviations: on the flat top of a wide star, the highest pixel has this much from the noise."""
STEEPER = 2
"""A power on the flanks, which in a star without wings fall far faster."""
ELECTRONS = 10.0
"""In the sky's noise. The gain is unknown, and hardly any detector has fewer, so shot noise is rather overrated."""
NOISE_LAG, NOISE_BLOCK = 4, 48
"""In pixels. Resampled frames and plates have noise that is smooth from one pixel to the next."""


class Light(NamedTuple):
    """One grey image, with a margin of unknown pixels."""

    values: Floats
    known: Bools
    noise: Floats

    @classmethod
    def of(cls, grey: Floats, valid: Bools, least_noise: float) -> Light:
        """Saturated stars count as unknown."""
        noise = np.maximum(local_noise(grey, valid), least_noise)
        return cls(np.pad(grey, MARGIN), np.pad(valid & ~saturated(grey), MARGIN), np.pad(noise, MARGIN))


def local_noise(grey: Floats, valid: Bools) -> Floats:
    before, here, after = np.s_[:, : -2 * NOISE_LAG], np.s_[:, NOISE_LAG:-NOISE_LAG], np.s_[:, 2 * NOISE_LAG :]
    noise = np.zeros((1, *grey.shape), np.float32)
    if grey.shape[1] > 2 * NOISE_LAG:
        bends = np.abs(grey[before] + grey[after] - 2 * grey[here])[None]
        levels = block_levels(bends, valid[before] & valid[here] & valid[after], (NOISE_BLOCK, NOISE_BLOCK))
        add_levels(noise, levels, 1 / (NORMAL_MAD * 6**0.5))
        # Carried on beyond the outer blocks, a slope could reach zero.
        np.maximum(noise, levels.min() / (NORMAL_MAD * 6**0.5), out=noise)
    return noise[0]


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
    shapes[len(near) + len(RING) :] **= STEEPER
    return shapes


@kernel
def ring_levels(values: Floats, known: Bools, y: int, x: int, ring: Floats) -> tuple[float, float]:
    """The light under a pixel, from the darker side of the ring, and the ring's brightest. `ring` is scratch."""
    count = 0
    for i in range(len(RING)):
        if known[y + RING[i, 0], x + RING[i, 1]]:
            value, place = values[y + RING[i, 0], x + RING[i, 1]], count
            while place > 0 and ring[place - 1] > value:
                ring[place] = ring[place - 1]
                place -= 1
            ring[place] = value
            count += 1
    if count < 4:
        return values[y, x], values[y, x]
    third = count // 3
    return (ring[third - 1] + ring[third] + ring[third + 1]) / 3, ring[count - 1]


@kernel
def sharpness(
    values: Floats,
    known: Bools,
    noise: float,
    y: int,
    x: int,
    base: float,
    shapes: Floats,
    enough: float,
    leeway: float,
) -> float:
    """In standard deviations, the light that the neighbours lack for the star that fits best, or any under `enough`."""
    height, least = (values[y, x] - base) / noise - LUCK * shapes[0, 0] * (leeway > 0), np.inf
    for shape in shapes:
        lack, norm, weights = 0.0, 0.0, 0.0
        for i in range(len(NEIGHBOURS)):
            row, column = y + NEIGHBOURS[i, 0], x + NEIGHBOURS[i, 1]
            if known[row, column]:
                due = shape[i] * height
                weight = shape[i] / (1 + due / ELECTRONS + (MISMATCH * due) ** 2)
                lack += weight * max(due - (values[row, column] - base) / noise, 0)
                norm += weight * shape[i]
                weights += weight
        # The noise of the neighbours, of the pixel itself, and of the ring.
        variance = norm + norm**2 * (1 + height / ELECTRONS + (leeway * height) ** 2) + weights**2 / 12
        least = min(least, lack / np.sqrt(variance + 1e-12))
        if least < enough:
            break
    return least


@kernel
def crests(values: Floats, known: Bools, noise: Floats, least: float, directions: int) -> tuple[Ints, Floats]:
    """The pixels `least` deviations over their ring that are highest along so many of four directions, and the ring's
    two levels."""
    height, width = values.shape
    found, levels = np.empty((values.size // 8, 2), np.int64), np.empty((values.size // 8, 2), np.float32)
    count, ring = 0, np.empty(len(RING), np.float32)
    for y in range(MARGIN, height - MARGIN):
        for x in range(MARGIN, width - MARGIN):
            value = values[y, x]
            darkest = min(values[y - MARGIN, x], values[y + MARGIN, x], values[y, x - MARGIN], values[y, x + MARGIN])
            if value - darkest < 0.8 * least * noise[y, x] or not known[y, x] or count == len(found):
                continue
            highest = 0
            for i, j in ((0, 1), (1, 0), (1, 1), (1, -1)):
                highest += (value > values[y - i, x - j] or not known[y - i, x - j]) and (
                    value >= values[y + i, x + j] or not known[y + i, x + j]
                )
            if highest >= directions:
                low, high = ring_levels(values, known, y, x, ring)
                if value - low >= least * noise[y, x]:
                    found[count, 0], found[count, 1], levels[count, 0], levels[count, 1] = y, x, low, high
                    count += 1
    return found[:count].copy(), levels[:count].copy()


def cold_pixels(light: Light, least: float) -> tuple[Ints, Floats]:
    """Those that lie `least` deviations under nearly all around them, and how many."""
    places, levels = crests(-light.values, light.known, light.noise, least, 3)
    beside = np.median(light.values[*(places[:, None] + NEIGHBOURS[:8]).T], axis=0)
    depth = (np.minimum(beside, -levels[:, 0]) - light.values[*places.T]) / light.noise[*places.T]
    return places[depth > least], depth[depth > least]

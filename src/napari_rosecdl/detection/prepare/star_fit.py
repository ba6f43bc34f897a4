"""A star, placed to a fraction of a pixel.

The flank of a narrow star falls as steeply as the rim of a hit, so no rule on a single pixel tells them apart. Its
pixels together do: they are those of one star.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.prepare.sharpness import ELECTRONS, MOFFAT, Light, ring_levels, star_light
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel

SIDE, PLACES = 5, 9
"""The pixels across a fit, and the places across a pixel."""
POWERS, WIDENING = (MOFFAT, 5.0, 40.0), 2 ** np.linspace(-0.2, 0.7, 7)
"""The profiles that are tried, from broad wings to none, and their widths over the measured one."""
EXAMPLES = 20
"""About so many stars choose among them."""
MISFIT = 0.15
"""Each pixel of a star may differ from the profile by this share of its light."""
STRUCK = 9.0
"""In squared standard deviations: what it costs to call a pixel struck, and not starlight."""
LIT, LEAST_LIT = 4.0, 8
"""A star must account for so many pixels of so many deviations. With fewer, many a hit would pass for one."""
WORST = 60.0
"""The cost of the pixels that are not struck. A sound fit has about one for each."""


@cache
def _profile(width: float, power: float) -> Floats:
    """`(PLACES², SIDE²)`: a star's light in each pixel, for each place in the middle one."""
    fine = (np.arange((SIDE + 2) * PLACES) - (SIDE + 2) * PLACES // 2) / PLACES
    light = ndimage.uniform_filter(star_light(np.square(fine[:, None]) + np.square(fine), width, power), PLACES)
    inner = light[PLACES:-PLACES, PLACES:-PLACES].reshape(SIDE, PLACES, SIDE, PLACES)
    return np.ascontiguousarray(inner.transpose(1, 3, 0, 2).reshape(PLACES**2, -1) / light.max(), np.float32)


@kernel
def _variance(light: float) -> float:
    return 1 + light / ELECTRONS + (MISFIT * light) ** 2


@kernel
def _window(values: Floats, known: Bools, noise: Floats, y: int, x: int) -> Floats:
    """In standard deviations over the light around it."""
    base, half = ring_levels(values, known, y, x, np.empty(16, np.float32))[0], SIDE // 2
    return ((values[y - half : y + half + 1, x - half : x + half + 1] - np.float32(base)) / noise[y, x]).ravel()


@kernel
def _fit(light: Floats, suspect: Bools, profile: Floats, star: Floats) -> float:
    """The cost of the star that fits best, which is left in `star`. A suspect pixel may have any more light."""
    least = np.inf
    for shape in profile:
        height = np.inf
        for i in range(len(shape)):
            if shape[i] > MISFIT * shape[len(shape) // 2]:
                height = min(height, max(light[i], 0) / shape[i])
        along, norm = 0.0, 1e-9
        for i in range(len(shape)):
            variance = _variance(height * shape[i])
            if not suspect[i] or (light[i] - height * shape[i]) ** 2 < 2 * STRUCK * variance:
                along, norm = along + light[i] * shape[i] / variance, norm + shape[i] ** 2 / variance
        height, cost = max(along / norm, 0), 0.0
        for i in range(len(shape)):
            excess = light[i] - height * shape[i]
            cost += min(excess**2 / _variance(height * shape[i]), STRUCK if suspect[i] and excess > 0 else 3 * STRUCK)
        if cost < least:
            least, star[:] = cost, height * shape
    return least


@kernel
def _costs(values: Floats, known: Bools, noise: Floats, places: Ints, profile: Floats) -> Floats:
    none, star = np.zeros(SIDE**2, np.bool_), np.empty(SIDE**2, np.float32)
    return np.array([_fit(_window(values, known, noise, y, x), none, profile, star) for y, x in places], np.float32)


def best_profile(stars: Sequence[tuple[Light, Ints]], width: float) -> Floats:
    """Of the stars at these places in these images, which are about `width` wide."""
    every = max(sum(len(places) for _, places in stars) // EXAMPLES, 1)

    def cost(profile: Floats) -> float:
        costs = [_costs(*light, places[::every].copy(), profile) for light, places in stars]
        return float(np.median(np.concatenate(costs)))

    return min((_profile(float(width * factor), power) for factor, power in product(WIDENING, POWERS)), key=cost)


@kernel
def starlight(values: Floats, known: Bools, noise: Floats, pixels: Ints, profile: Floats) -> Bools:
    """For each of the hits' pixels, whether a star accounts for it."""
    struck, spared = np.zeros(values.shape, np.bool_), np.zeros(values.shape, np.bool_)
    half, star = SIDE // 2, np.empty(SIDE**2, np.float32)
    for y, x in pixels:
        struck[y, x] = True
    for y, x in pixels:
        light = _window(values, known, noise, y, x)
        if (light > LIT).sum() < LEAST_LIT:
            continue
        suspect = struck[y - half : y + half + 1, x - half : x + half + 1].ravel()
        cost = _fit(light, suspect, profile, star)
        fits = np.array([(light[i] - star[i]) ** 2 < STRUCK * _variance(star[i]) for i in range(SIDE**2)])
        if (fits & (star > LIT)).sum() >= LEAST_LIT and cost - STRUCK * (suspect & ~fits).sum() < WORST:
            spared[y - half : y + half + 1, x - half : x + half + 1] |= fits.reshape(SIDE, SIDE)
    return np.array([spared[y, x] for y, x in pixels])

"""A star, placed to a fraction of a pixel.

The flank of a narrow star falls as steeply as the rim of a hit, so no rule on a single pixel tells them apart. Its
pixels together do: they are those of one star.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.prepare.sharpness import (
    ELECTRONS,
    MOFFAT,
    NEIGHBOURS,
    RING,
    Light,
    ring_levels,
    star_light,
)
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.trimming import NORMAL_MAD

SIDE, PLACES = 5, 9
"""The pixels across a fit, and the places across a pixel."""
POWERS, WIDENING = (MOFFAT, 5.0, 40.0), 2 ** np.linspace(-0.2, 1.15, 10)
"""The profiles that are tried, from broad wings to none, and their widths over the measured one, which is too small
for an undersampled star."""
EXAMPLES = 20
"""About so many stars choose among them."""
MISFIT = 0.15
"""Each pixel of a star may differ from the profile by this share of its light."""
STRUCK = 9.0
"""In squared standard deviations: what it costs to call a pixel struck, and not starlight."""
LIT, LEAST_LIT = 4.0, 6
"""A star must account for so many pixels of so many deviations. With fewer, many a hit would pass for one. A
narrow star lights nine, and a hit may cover three."""
WORST = 60.0
"""The cost of the pixels that are not struck. A sound fit has about one for each."""
TOO_HIGH, LEAST_SCATTER = 5.0, 0.04
"""A core is struck if it outdoes its flanks by so many times the scatter among the stars. That is in logarithm, and
the grid of places alone makes the second figure."""
LEAST_CORE = 100.0
"""In standard deviations. A fainter core may outdo its flanks by noise alone."""
CORES = (20, 200)
"""At least so many stars measure that scatter, and about at most so many."""


class Star(NamedTuple):
    profile: Floats
    """`(PLACES², SIDE²)`: the light in each pixel, for each place in the middle one."""
    highest_core: float
    """The most that a star's brightest pixel has, over what its other pixels foretell."""


@cache
def _profile(width: float, power: float) -> Floats:
    fine = (np.arange((SIDE + 2) * PLACES) - (SIDE + 2) * PLACES // 2) / PLACES
    light = ndimage.uniform_filter(star_light(np.square(fine[:, None]) + np.square(fine), width, power), PLACES)
    inner = light[PLACES:-PLACES, PLACES:-PLACES].reshape(SIDE, PLACES, SIDE, PLACES)
    return np.ascontiguousarray(inner.transpose(1, 3, 0, 2).reshape(PLACES**2, -1) / light.max(), np.float32)


@kernel
def _variance(light: Any) -> Any:
    return 1 + light / ELECTRONS + (MISFIT * light) ** 2


@kernel
def _window(values: Floats, known: Bools, noise: Floats, y: int, x: int) -> Floats:
    """In standard deviations over the light around it."""
    base, half = ring_levels(values, known, y, x, np.empty(len(RING), np.float32))[0], SIDE // 2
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
def _windows(values: Floats, known: Bools, noise: Floats, places: Ints) -> Floats:
    windows = np.empty((len(places), SIDE**2), np.float32)
    for n, (y, x) in enumerate(places):
        windows[n] = _window(values, known, noise, y, x)
    return windows


@kernel
def _costs(windows: Floats, profile: Floats) -> Floats:
    none, star = np.zeros(SIDE**2, np.bool_), np.empty(SIDE**2, np.float32)
    return np.array([_fit(light, none, profile, star) for light in windows], np.float32)


def _core_ratios(windows: Floats, is_seen: Bools, profile: Floats) -> Floats:
    """The light in the middle, over that of the star which fits the other pixels best. 0 where none does."""
    middle = SIDE**2 // 2
    weight = is_seen * (np.arange(SIDE**2) != middle) / _variance(np.maximum(windows, 0))
    along, norm = (weight * windows) @ profile.T, weight @ np.square(profile.T) + 1e-9
    best = np.argmax(along * np.abs(along) / norm, axis=1)
    along, norm = (x[np.arange(len(best)), best] for x in (along, norm))
    cost = (weight * np.square(windows)).sum(axis=1) - along**2 / norm
    is_star = (cost < WORST) & (((windows > LIT) & (weight > 0)).sum(axis=1) >= LEAST_LIT)
    return np.asarray(is_star * windows[:, middle] / np.maximum(along / norm * profile[best, middle], LIT), np.float32)


def usual_star(stars: Sequence[tuple[Light, Ints]], width: float) -> Star:
    """Of the stars at these places in these images, which are about `width` wide."""
    windows = np.concatenate([_windows(*light, places) for light, places in stars])
    examples = windows[:: max(len(windows) // EXAMPLES, 1)].copy()
    profiles = (_profile(float(width * factor), power) for factor, power in product(WIDENING, POWERS))
    profile = min(profiles, key=lambda profile: float(np.median(_costs(examples, profile))))
    windows = windows[:: max(len(windows) // CORES[1], 1)]
    ratios = _core_ratios(windows, np.ones(windows.shape, bool), profile)
    if len(logs := np.log(ratios[ratios > 0])) < CORES[0]:
        return Star(profile, np.inf)
    scatter = max(np.median(np.abs(logs - np.median(logs))) / NORMAL_MAD, LEAST_SCATTER)
    return Star(profile, float(np.exp(np.median(logs) + TOO_HIGH * scatter)))


def struck_cores(light: Light, found: Floats, places: Ints, star: Star) -> Ints:
    """The places where a hit has raised a star's core, which may be so bright that it is still not too sharp.

    `found` is above 0 on the hits so far. A star that an edge or a hole cuts is not judged.
    """
    peaks = places[light.values[*places.T] >= light.values[*(places[:, None] + NEIGHBOURS[:8]).T].max(axis=0)]
    around = tuple((peaks + np.argwhere(np.ones((SIDE, SIDE)))[:, None] - SIDE // 2).T)
    windows, is_seen = _windows(*light, peaks), light.known[around]
    judged = (windows[:, SIDE**2 // 2] > LEAST_CORE) & (is_seen | (found[around] > 0)).all(axis=1)
    return peaks[judged][_core_ratios(windows[judged], is_seen[judged], star.profile) > star.highest_core]


@kernel
def _centres(values: Floats, known: Bools, pixels: Ints) -> Ints:
    """Where a star under the hits may be: on one of their pixels, or on the brightest beside one."""
    is_centre = np.zeros(values.shape, np.bool_)
    for y, x in pixels:
        is_centre[y, x] = True
        beside = np.array([values[y + i, x + j] if known[y + i, x + j] else -np.inf for i, j in NEIGHBOURS[:8]])
        i, j = NEIGHBOURS[beside.argmax()]
        is_centre[y + i, x + j] |= beside.max() > MISFIT * values[y, x]
    return np.argwhere(is_centre)


@kernel
def starlight(values: Floats, known: Bools, noise: Floats, pixels: Ints, profile: Floats) -> Bools:
    """For each of the hits' pixels, whether a star accounts for it."""
    struck, spared = np.zeros(values.shape, np.bool_), np.zeros(values.shape, np.bool_)
    half, star = SIDE // 2, np.empty(SIDE**2, np.float32)
    for y, x in pixels:
        struck[y, x] = True
    for y, x in _centres(values, known, pixels):
        light = _window(values, known, noise, y, x)
        if (light > LIT).sum() < LEAST_LIT:
            continue
        suspect = struck[y - half : y + half + 1, x - half : x + half + 1].ravel()
        cost = _fit(light, suspect, profile, star)
        fits = np.array([(light[i] - star[i]) ** 2 < STRUCK * _variance(star[i]) for i in range(SIDE**2)])
        if (fits & (star > LIT)).sum() >= LEAST_LIT and cost - STRUCK * (suspect & ~fits).sum() < WORST:
            spared[y - half : y + half + 1, x - half : x + half + 1] |= fits.reshape(SIDE, SIDE)
    return np.array([spared[y, x] for y, x in pixels])

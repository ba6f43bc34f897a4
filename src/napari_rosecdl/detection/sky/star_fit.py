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

from napari_rosecdl.detection.sky.sharpness import (
    ELECTRONS,
    MOFFAT,
    TOUCHING,
    Light,
    ring_levels,
    star_light,
)
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, helper, kernel
from napari_rosecdl.engine.threads import thread_map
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


def _variance(light: Any) -> Any:
    return 1 + light / ELECTRONS + MISFIT**2 * light * light


_compiled_variance = helper(_variance)


def _around(places: Ints) -> tuple[Ints, ...]:
    return tuple((places + np.argwhere(np.ones((SIDE, SIDE)))[:, None] - SIDE // 2).T)


def _windows(light: Light, places: Ints) -> Floats:
    """In standard deviations over the light around each place."""
    return np.ascontiguousarray(
        (light.values[_around(places)] - ring_levels(light, places)[:, :1]) / light.noise[*places.T][:, None]
    )


@kernel
def _fit_each(windows: Floats, suspect: Bools, profile: Floats, costs: Floats, stars: Floats) -> None:
    for n in range(len(windows)):
        for place in range(len(profile)):
            height, along, norm, cost = 1e30, 0.0, 1e-9, 0.0
            for i in range(SIDE**2):
                if (
                    profile[place, i] > MISFIT * profile[place, SIDE**2 // 2]
                    and windows[n, i] < height * profile[place, i]
                ):
                    height = windows[n, i] / profile[place, i] if windows[n, i] > 0 else 0.0
            for i in range(SIDE**2):
                light, shape = windows[n, i], profile[place, i]
                excess, variance = light - height * shape, _compiled_variance(height * shape)
                if not suspect[n, i] or excess * excess < 2 * STRUCK * variance:
                    along, norm = along + light * shape / variance, norm + shape * shape / variance
            height = along / norm if along > 0 else 0.0
            for i in range(SIDE**2):
                excess = windows[n, i] - height * profile[place, i]
                misfit = excess * excess / _compiled_variance(height * profile[place, i])
                most = STRUCK if suspect[n, i] and excess > 0 else 3 * STRUCK
                cost += misfit if misfit < most else most
            if place == 0 or cost < costs[n]:
                costs[n] = cost
                for i in range(SIDE**2):
                    stars[n, i] = height * profile[place, i]


def _fit(windows: Floats, suspect: Bools, profile: Floats) -> tuple[Floats, Floats]:
    """The cost of the star that fits each window best, and that star. A suspect pixel may have any more light."""
    costs, stars = np.empty(len(windows), np.float32), np.empty_like(windows)
    _fit_each(windows, np.ascontiguousarray(suspect), profile, costs, stars)
    return costs, stars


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
    windows = np.concatenate([_windows(light, places) for light, places in stars])
    examples = windows[:: max(len(windows) // EXAMPLES, 1)].copy()
    profiles = [_profile(float(width * factor), power) for factor, power in product(WIDENING, POWERS)]
    costs = thread_map(lambda profile: _fit(examples, np.zeros(examples.shape, bool), profile)[0], profiles)
    profile = profiles[np.median([*costs], axis=1).argmin()]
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
    peaks = places[light.values[*places.T] >= light.values[*(places[:, None] + TOUCHING).T].max(axis=0)]
    around = _around(peaks)
    windows, is_seen = _windows(light, peaks), light.known[around]
    judged = (windows[:, SIDE**2 // 2] > LEAST_CORE) & (is_seen | (found[around] > 0)).all(axis=1)
    return peaks[judged][_core_ratios(windows[judged], is_seen[judged], star.profile) > star.highest_core]


def _centres(light: Light, pixels: Ints) -> Ints:
    """Where a star under the hits may be: on one of their pixels, or on the brightest beside one."""
    near = pixels[:, None] + TOUCHING
    beside = np.where(light.known[*near.T], light.values[*near.T], -np.inf)
    brightest = near[np.arange(len(near)), beside.argmax(axis=0)][beside.max(axis=0) > MISFIT * light.values[*pixels.T]]
    width = light.values.shape[1]
    return np.stack(np.divmod(np.unique(np.r_[pixels, brightest] @ (width, 1)), width), axis=1)


def starlight(light: Light, pixels: Ints, profile: Floats) -> Bools:
    """For each of the hits' pixels, whether a star accounts for it."""
    struck, spared = np.zeros((2, *light.values.shape), bool)
    struck[*pixels.T], centres = True, _centres(light, pixels)
    windows = _windows(light, centres)
    is_lit = (windows > LIT).sum(axis=1) >= LEAST_LIT
    windows, (rows, columns) = windows[is_lit], _around(centres[is_lit])
    costs, stars = _fit(windows, suspect := struck[rows, columns], profile)
    fits = np.square(windows - stars) < STRUCK * _variance(stars)
    is_sound = costs - STRUCK * (suspect & ~fits).sum(axis=1) < WORST
    fits &= (is_sound & ((fits & (stars > LIT)).sum(axis=1) >= LEAST_LIT))[:, None]
    spared[rows[fits], columns[fits]] = True
    return spared[*pixels.T]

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

from napari_rosecdl.detection.sky.sharpness import ELECTRONS, MOFFAT, TOUCHING, Light, ring_levels, star_light
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, helper, kernel
from napari_rosecdl.engine.threads import thread_map
from napari_rosecdl.engine.trimming import NORMAL_MAD

SIDE, PLACES = 5, 9
"""The pixels across a fit, and the places across a pixel."""
MISFIT = 0.15
"""Each pixel of a star may differ from the profile by this share of its light."""
HIT_COST = 9.0
"""In squared standard deviations: the cost of taking a pixel for a hit, and not for starlight."""
LIT_LEVEL, MIN_LIT = 4.0, 6
"""A star must account for so many pixels of so many deviations. With fewer, many a hit would pass for one. A
narrow star lights nine, and a hit may cover three."""
MAX_COST = 60.0
"""Of a fit, over the pixels that are no hit. A good fit costs about one for each."""


class Star(NamedTuple):
    profile: Floats
    """`(PLACES², SIDE²)`: the light in each pixel, for each place in the middle one."""
    highest_core: float
    """The most that a star's brightest pixel has, over what its other pixels predict."""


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
    above = light.values[_around(places)] - ring_levels(light, places)[:, :1]
    return np.ascontiguousarray(above / light.noise[*places.T][:, None])


@kernel
def _fit_each(windows: Floats, suspect: Bools, profile: Floats, costs: Floats, stars: Floats) -> None:
    for n in range(len(windows)):
        for place in range(len(profile)):
            height, along, norm, cost = 1e30, 0.0, 1e-9, 0.0
            for i in range(SIDE**2):
                light, shape = windows[n, i], profile[place, i]
                if shape > MISFIT * profile[place, SIDE**2 // 2] and light < height * shape:
                    height = light / shape if light > 0 else 0.0
            for i in range(SIDE**2):
                light, shape = windows[n, i], profile[place, i]
                excess, variance = light - height * shape, _compiled_variance(height * shape)
                if not suspect[n, i] or excess * excess < 2 * HIT_COST * variance:
                    along, norm = along + light * shape / variance, norm + shape * shape / variance
            height = along / norm if along > 0 else 0.0
            for i in range(SIDE**2):
                excess = windows[n, i] - height * profile[place, i]
                misfit = excess * excess / _compiled_variance(height * profile[place, i])
                most = HIT_COST if suspect[n, i] and excess > 0 else 3 * HIT_COST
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
    is_star = (cost < MAX_COST) & (((windows > LIT_LEVEL) & (weight > 0)).sum(axis=1) >= MIN_LIT)
    predicted = np.maximum(along / norm * profile[best, middle], LIT_LEVEL)
    return np.asarray(is_star * windows[:, middle] / predicted, np.float32)


def usual_star(stars: Sequence[tuple[Light, Ints]], width: float, min_stars: int = 20, max_stars: int = 200) -> Star:
    """Of the stars at these places in these images, which are about `width` wide.

    About `min_stars` choose the profile. From that many to `max_stars` show how much their cores vary.
    """
    windows = np.concatenate([_windows(light, places) for light, places in stars])
    examples = windows[:: max(len(windows) // min_stars, 1)].copy()
    # From broad wings to none, and mostly wider, as an undersampled star measures too narrow.
    trials = product(width * 2 ** np.linspace(-0.2, 1.15, 10), (MOFFAT, 5.0, 40.0))
    profiles = [_profile(float(trial_width), power) for trial_width, power in trials]
    costs = thread_map(lambda profile: _fit(examples, np.zeros(examples.shape, bool), profile)[0], profiles)
    profile = profiles[np.median([*costs], axis=1).argmin()]
    windows = windows[:: max(len(windows) // max_stars, 1)]
    ratios = _core_ratios(windows, np.ones(windows.shape, bool), profile)
    if len(logs := np.log(ratios[ratios > 0])) < min_stars:
        return Star(profile, np.inf)
    # A hit lies five times the scatter above the usual. The grid of places alone makes a scatter of 4 %.
    scatter = max(np.median(np.abs(logs - np.median(logs))) / NORMAL_MAD, 0.04)
    return Star(profile, float(np.exp(np.median(logs) + 5 * scatter)))


def struck_cores(light: Light, found: Floats, places: Ints, star: Star, min_core: float = 100.0) -> Ints:
    """The places where a hit has raised a star's core, which may be so bright that it is still not too sharp.

    `found` is above 0 on the hits so far. A star that an edge or a hole cuts is not judged, nor a core under
    `min_core` standard deviations, which may exceed its flanks by noise alone.
    """
    peaks = places[light.values[*places.T] >= light.values[*(places[:, None] + TOUCHING).T].max(axis=0)]
    around = _around(peaks)
    windows, is_seen = _windows(light, peaks), light.known[around]
    judged = (windows[:, SIDE**2 // 2] > min_core) & (is_seen | (found[around] > 0)).all(axis=1)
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
    struck, is_star = np.zeros((2, *light.values.shape), bool)
    struck[*pixels.T], centres = True, _centres(light, pixels)
    windows = _windows(light, centres)
    is_lit = (windows > LIT_LEVEL).sum(axis=1) >= MIN_LIT
    windows, (rows, columns) = windows[is_lit], _around(centres[is_lit])
    costs, stars = _fit(windows, suspect := struck[rows, columns], profile)
    fits = np.square(windows - stars) < HIT_COST * _variance(stars)
    is_sound = costs - HIT_COST * (suspect & ~fits).sum(axis=1) < MAX_COST
    fits &= (is_sound & ((fits & (stars > LIT_LEVEL)).sum(axis=1) >= MIN_LIT))[:, None]
    is_star[rows[fits], columns[fits]] = True
    return is_star[*pixels.T]

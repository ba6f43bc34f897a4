"""How sharp the optics are, measured on the stars of the data, if it has any."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import grey_of
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.data.noise import rounding_noise
from napari_rosecdl.detection.data.sample import Sample, Sampler, Units
from napari_rosecdl.detection.dictionary.blemishes import Blemishes
from napari_rosecdl.detection.sky.hits import FAINTEST, find_hits
from napari_rosecdl.detection.sky.sharpness import (
    LEEWAY,
    NEIGHBOURS,
    RING,
    Light,
    cold_pixels,
    crests,
    sharpness_at,
    star_light,
    star_shapes,
)
from napari_rosecdl.detection.sky.star_fit import Star, usual_star
from napari_rosecdl.detection.tuning import CROP
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.threads import thread_map

LEAST_STARS = 6
LEAST_VARIETY = 2.7
"""Of `_variety`. Skies have 3.5 or more, and a lattice's sites under 2."""
WIDTHS = 0.3 * 2 ** (np.arange(50) / 10)
"""In pixels, at half height."""
SCATTER = 5
"""In steps of `WIDTHS`: how far stars lie from their usual width."""


class StarOptics(NamedTuple):
    """The `Optics` that the dictionary is given, as measured on the stars."""

    width: float
    shapes: Floats
    """Of a sharp star, as `star_shapes` gives them."""
    star: Star
    cut: float
    """The sharpness from which a pixel is a hit."""
    lone: float
    """In standard deviations: the height from which a single pixel is one."""
    least_noise: float
    """In the data's units."""
    sign: int

    @property
    def side_light(self) -> float:
        return float(self.shapes[0, 0])

    def draw_star(self, side: int) -> Floats:
        squared_radii = np.square(np.indices((side, side)) - side // 2).sum(axis=0)
        return (self.sign * star_light(squared_radii, self.width)).astype(np.float32)

    def blemishes(self, image: Floats, valid: Bools, units: Units) -> Blemishes:
        positive, least_noise = image if self.sign > 0 else -image, self.least_noise / float(units.scale.mean())
        found = find_hits(positive, valid, least_noise, self.shapes, self.star, self.cut, self.lone)
        return found._replace(excess=self.sign * found.excess)


class _Peaks(NamedTuple):
    light: Light
    places: Ints
    base: Floats
    height: Floats
    """In standard deviations."""
    is_point: Bools

    @classmethod
    def of(cls, light: Light) -> _Peaks:
        places, levels = crests(light, FAINTEST, 4)
        height, clear = (light.values[*places.T] - levels.T) / light.noise[*places.T]
        # What the mask of a flat-topped pattern, such as a letter, leaves of it can look like a point.
        is_whole = light.known[*(places[:, None] + RING).T].all(axis=0)
        is_point = is_whole & (clear > np.maximum(FAINTEST / 2, height / 3))
        return cls(light, places, levels[:, 0].copy(), height, is_point)

    def fluxes(self) -> Floats:
        beside = self.light.values[*(self.places[:, None] + NEIGHBOURS).T] - self.base
        return np.asarray(self.light.values[*self.places.T] - self.base + np.maximum(beside.sum(axis=0), 0))

    def where(self, chosen: Bools) -> _Peaks:
        return _Peaks(self.light, self.places[chosen], self.base[chosen], self.height[chosen], self.is_point[chosen])


def _with_wings(shapes: Floats, factor: float) -> Floats:
    outer = shapes[:, 8:]
    return np.c_[shapes[:, :8], np.minimum(factor * outer, np.maximum(outer, 0.1))].astype(np.float32)


@cache
def _cores() -> Floats:
    return np.stack([_with_wings(star_shapes(width), 0) for width in WIDTHS])


def _largest_star(crop: _Peaks, table: Floats, leeway: float = 0.0, fits: float = 0.5) -> Ints:
    """For each peak, the last of the table's ever larger stars that exceeds it by under `fits` standard deviations."""
    found, too_large = np.zeros(len(crop.places), np.int64), np.full(len(crop.places), len(table))
    while len(unsure := np.flatnonzero(too_large - found > 1)):
        middle = (found + too_large)[unsure] // 2
        does_fit = sharpness_at(crop.light, crop.places[unsure], crop.base[unsure], table, middle, fits, leeway) < fits
        found[unsure[does_fit]], too_large[unsure[~does_fit]] = middle[does_fit], middle[~does_fit]
    return found


def _variety(crops: Sequence[_Peaks]) -> float:
    """The brightest tenth of the points over the faintest quarter.

    By their light and not their height, since on a photographic plate a brighter star is mostly wider.
    """
    fluxes = np.concatenate([crop.where(crop.is_point).fluxes() for crop in crops])
    return float(np.divide(*np.quantile(fluxes, [0.9, 0.25]))) if len(fluxes) >= LEAST_STARS else 1.0


def _are_stars(crops: Sequence[_Peaks], widths: Ints, usual: int, *, least_points: float = 0.25) -> bool:
    """Whether the share `least_points` of the peaks stand clear on all sides, and those come in every strength."""
    # Many trails lower that share. It is then enough that many points, and most of them, have one width.
    if (np.abs(widths - usual) <= 3).sum() >= max(50, 0.6 * len(widths)):
        return True
    share = np.concatenate([crop.is_point for crop in crops]).mean()
    # Nebulae and spikes lower the share, and the points must then vary more.
    return bool(share >= least_points and _variety(crops) > np.interp(share, (least_points, 0.7), (6.0, LEAST_VARIETY)))


def _usual_width(widths: Ints, *, narrowest: int = 7) -> int | None:
    """The fullest heap that has a gap below it. Hits may be far more, but they only thin out from the narrow end.

    Below the index `narrowest` of `WIDTHS` there are only hits, as no optics are so sharp.
    """
    counts = ndimage.gaussian_filter1d(np.bincount(widths, minlength=len(WIDTHS)).astype(float), 1.2, mode="constant")
    heaps = [
        i
        for i in range(narrowest, len(WIDTHS) - 2)
        if counts[i - 1] <= counts[i] >= max(counts[i + 1], LEAST_STARS / SCATTER)
        and counts[i] >= 2 * counts[max(i - 2 * SCATTER, 2) : i - SCATTER + 1].min()
    ]
    return max(heaps, key=counts.__getitem__, default=None)


def _typical(crops: Sequence[_Peaks], widths: Sequence[Ints], usual: int) -> list[Bools]:
    """The brighter of the stars of the usual width. Noise lets a wider star fit under a faint one."""
    near = [np.abs(found - usual) <= SCATTER for found in widths]
    bright = np.median(np.concatenate([crop.height[chosen] for crop, chosen in zip(crops, near, strict=True)]))
    return [chosen & (crop.height >= bright) for crop, chosen in zip(crops, near, strict=True)]


def _sharp_star(crops: Sequence[_Peaks], widths: Sequence[Ints], near: Sequence[Bools], share: float = 0.25) -> Floats:
    """Blends and galaxies are wider than the optics, so these are the shapes of the sharpest `share` of the stars."""
    width = int(np.quantile(np.concatenate(widths)[np.concatenate(near)], share, method="lower"))
    stars = [crop.where(chosen & (found >= width)) for crop, chosen, found in zip(crops, near, widths, strict=True)]
    # The width says little about the faint light two pixels out, so factors on that are tried.
    table = np.stack([_with_wings(star_shapes(WIDTHS[width]), x) for x in np.r_[0, 2 ** np.linspace(-3, 2, 21)]])
    sizes = np.concatenate([_largest_star(crop, table) for crop in stars])
    return np.asarray(table[int(np.quantile(sizes, share, method="lower"))])


def measure_optics(sampler: Sampler, scene: str) -> StarOptics | None:
    """None unless the data is made of points of light, of one width and in every strength."""
    if scene == "specimen":
        return None
    sample = sampler.draw((CROP, CROP))
    return _measured(sample, 1, scene == "sky") or _measured(sample, -1, scene == "sky")


def _may_be_granules(crops: Sequence[_Peaks], width: float, *, sure_height: float = 200, resolved: float = 1.2) -> bool:
    """A specimen has points of light too.

    Unless one has the `sure_height` of a star, in standard deviations, stars must be `resolved` (in pixels at half
    height) and outshine the rest: a sky varies more within a block of pixels than from one to the next, and a field
    of nuclei less.
    """
    if max(crop.height.max(initial=0) for crop in crops) >= sure_height:
        return False
    values, block = crops[0].light.values, 16
    rows, columns = (side // block for side in values.shape)
    blocks = values[: rows * block, : columns * block].reshape(rows, block, columns, block)
    ground = np.median(blocks, axis=(1, 3), keepdims=True)
    steps = np.square(np.diff(ground, axis=0)).mean() if rows > 1 else 0
    return bool(width < resolved or steps > np.square(blocks - ground).mean())


def _hit_limits(
    crops: Sequence[_Peaks], shapes: Floats, *, sure: float = 3.0, lowest: float = 1.5, many_cold: int = 20
) -> tuple[float, float]:
    """The `cut` and `lone` of `StarOptics`, in standard deviations.

    No star reaches the sharpness `sure`. The more peaks do, the likelier a doubtful one is a hit too, and the cut falls
    to `lowest`. Where there are `many_cold` pixels, and more than hits, a poor dark frame has made single pixels wild
    both ways. One is then a hit only if it outdoes them all.
    """
    is_sure = np.concatenate([_largest_star(crop, np.stack([0 * shapes, shapes]), LEEWAY, sure) == 0 for crop in crops])
    share = max(is_sure.sum() - 2, 1e-9) / len(is_sure)  # Two may come by chance.
    cut = float(np.interp(np.log(share), np.log([0.001, 0.02]), (sure, lowest)))
    cold = np.concatenate([*thread_map(lambda crop: cold_pixels(crop.light, FAINTEST)[1], crops)])
    return cut, float(cold.max()) if len(cold) > max(many_cold, is_sure.sum()) else FAINTEST / 2


def _measured(
    sample: Sample, sign: int, is_sky: bool, *, least_contrast: float = 8, least_height: float = 12.0
) -> StarOptics | None:
    """For one sign of light.

    Without a pixel of `least_contrast` times the data's spread, there are no stars to look for. A peak's width can be
    measured from `least_height` standard deviations.
    """
    greys = [sign * grey_of(image) for image in sample.images]
    if max(grey.max() for grey in greys) < least_contrast:
        return None
    least_noise = max(float(rounding_noise(pooled(sample.images, sample.valid, 4000)).mean()), 1e-3)

    def peaks(i: int) -> _Peaks:
        return _Peaks.of(Light.of(greys[i], sample.valid[i], least_noise))

    crops = [peaks(0)]
    # Many points, all about as bright, save a look at the other crops.
    if crops[0].is_point.sum() > 30 and _variety(crops) < 1.5:
        return None
    crops += thread_map(peaks, range(1, len(greys)))
    if _variety(crops) < LEAST_VARIETY:
        return None
    bright = [crop.where(crop.is_point & (crop.height > least_height)) for crop in crops]
    widths = [_largest_star(crop, _cores()) for crop in bright]
    if (usual := _usual_width(np.concatenate(widths))) is None or not _are_stars(crops, np.concatenate(widths), usual):
        return None
    typical, width = _typical(bright, widths, usual), float(WIDTHS[usual])
    if not is_sky and _may_be_granules(crops, width):
        return None
    shapes = _sharp_star(bright, widths, typical)
    star = usual_star([(crop.light, crop.places[ok]) for crop, ok in zip(bright, typical, strict=True)], width)
    cut, lone = _hit_limits(crops, shapes)
    return StarOptics(width, shapes, star, cut, lone, least_noise * float(sample.units.scale.mean()), sign)

"""Outlining the objects that lie on a background, at a level and a size that are measured on the data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_li

from napari_rosecdl.detection.arrays.components import moments_of
from napari_rosecdl.detection.arrays.filters import local_mean
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.data.sample import Sample
from napari_rosecdl.detection.outlines.splitting import depth_in, filled, split
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.threads import thread_map

GROUND_BLUR = 50
"""In pixels: the background is the mean, over about so far, of what lies between the objects."""


def above_ground(image: Floats, valid: Bools, covered: Bools) -> Floats:
    """An image, or each of its channels, less the background. Missing pixels are at zero."""
    # Where nothing is bare far around, all pixels count.
    weight = valid * (~ndimage.maximum_filter(covered, 5) + np.float32(1e-4))
    return np.asarray((image - local_mean(image, GROUND_BLUR, weight)) * valid, np.float32)


def _level_of(heights: Sequence[Floats], valid: Sequence[Bools]) -> float:
    """Li's threshold, which lies low enough for the dim objects among bright ones."""
    values = pooled(heights, valid).astype(float)
    # It measures from the lowest value, which one bad pixel must not set.
    values = np.clip(values, *np.quantile(values, [0.001, 0.995]))
    # With the default tolerance, rounding can keep it swinging between two levels for ever.
    return float(threshold_li(values, tolerance=1e-5 * np.ptp(values)))


def _heights(greys: Sequence[Floats], valid: Sequence[Bools], least: float = -np.inf) -> list[Floats]:
    """The objects are told from the ground, and the ground is measured between them, twice in turn."""
    heights = list(greys)
    for turn in range(2):
        level = max(_level_of(heights, valid), least if turn else -np.inf)
        heights = [above_ground(x, ok, height > level) for x, ok, height in zip(greys, valid, heights, strict=True)]
    return heights


def _grey(mix: Floats, image: Floats, valid: Bools) -> Floats:
    return local_mean(np.tensordot(mix, image, 1), 1.0, valid)


def bare_ground(mix: Floats | None, image: Floats, valid: Bools) -> Bools:
    """The valid pixels between the objects that are bright in this `mix` of the channels. Without one, all of them."""
    if mix is None or not valid.any():
        return valid
    heights = _heights([_grey(mix, image, valid)], [valid])
    bare = valid & ~ndimage.maximum_filter(heights[0] > _level_of(heights, [valid]), 3)
    return np.asarray(bare) if bare.any() else valid


def weighted_quantile(values: Floats | Ints, share: float) -> float:
    """Each value counts by its own size, so that specks do not outvote objects. The largest few count alike."""
    weights = np.minimum(values, np.sort(values)[-4:][0])
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


class Outliner(NamedTuple):
    mix: Floats
    """Of the channels, to a grey in which the objects are bright."""
    level: float
    """Of the outlines, above the background."""
    radius: float
    area: float
    """Of the usual object."""

    def __call__(self, image: Floats, valid: Bools) -> Ints:
        """Labels, not consecutive."""
        if not valid.any():
            return np.zeros(valid.shape, np.int64)
        return self.outlines(_heights([_grey(self.mix, image, valid)], [valid], self.level)[0], valid)

    def outlines(self, height: Floats, valid: Bools, *, least_share: float = 0.15) -> Ints:
        """What has under `least_share` of the usual area is a speck, and gets no label."""
        labels = split(filled(_closed(height > self.level, valid), self.radius), self.radius, self.area)
        return np.asarray(labels * (np.bincount(labels.ravel()) > least_share * self.area)[labels])


def _closed(mask: Bools, valid: Bools) -> Bools:
    """With each lone missing pixel as its neighbours are."""
    return mask if valid.all() else np.where(valid, mask, local_mean(mask, 1.0, valid) > 0.5) & ~is_gap(valid)


def is_gap(valid: Bools) -> Bools:
    """Where data is missing over more than a few pixels. Such a gap cuts an object as the image's edge does."""
    return ~valid if valid.all() else np.asarray(ndimage.binary_opening(~valid, np.ones((3, 3))))


def cut_labels(labels: Ints, valid: Bools) -> Ints:
    """Those that the edge of the image or of a gap cuts."""
    beside_gap = () if valid.all() else labels[ndimage.maximum_filter(is_gap(valid), 3)]
    return np.unique(np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1], beside_gap].astype(np.int64))


def _whole_shapes(labels: Iterable[Ints], valid: Sequence[Bools]) -> tuple[Ints, Floats]:
    """The area and the compactness of each object that is not cut."""
    shapes = []
    for own, ok in zip(labels, valid, strict=True):
        moments = moments_of(own, own.max())
        moments.area[cut_labels(own, ok)] = 0
        shapes.append(np.c_[moments.area, moments.compactness][moments.area > 0])
    area, compactness = np.concatenate(shapes).T
    return area, compactness


class _Trial(NamedTuple):
    outliner: Outliner
    n_alike: int
    """The objects that are compact, and of about the usual size."""
    share: float
    """Theirs of the area of all."""


def _trial(
    images: Sequence[Floats],
    valid: Sequence[Bools],
    mix: Floats,
    *,
    separation: float = 4,
    below_li: float = 0.85,
    compact: float = 0.92,
) -> _Trial | None:
    """None unless what is bright in this mix stands above the ground by `separation` times the ground's spread."""
    heights = _heights([_grey(mix, *pair) for pair in zip(images, valid, strict=True)], valid)
    level, values = _level_of(heights, valid), pooled(heights, valid)
    low, ground = np.quantile(values[values <= level], [0.16, 0.5])
    if not (values > level).any() or np.median(values[values > level]) - ground <= separation * (ground - low):
        return None
    masks = [filled(_closed(x > level, ok)) for x, ok in zip(heights, valid, strict=True)]
    summits = np.concatenate([x[(x == ndimage.maximum_filter(x, 5)) & (x > 1.5)] for x in map(depth_in, masks)])
    if not len(summits):
        return None
    radius = weighted_quantile(summits, 0.5)
    area, _ = _whole_shapes((split(mask, radius) for mask in masks), valid)
    if not len(area):
        return None
    outliner = Outliner(mix, below_li * level, radius, weighted_quantile(area, 0.4))
    area, compactness = _whole_shapes(map(outliner.outlines, heights, valid), valid)
    is_alike = (compactness > compact) & (area > outliner.area / 4) & (area < 4 * outliner.area)
    return _Trial(outliner, int(is_alike.sum()), area[is_alike].sum() / max(area.sum(), 1))


def outliner_along(images: Sequence[Floats], valid: Sequence[Bools], mix: Floats) -> Outliner | None:
    """For objects that are known to be bright in this mix of the channels."""
    return trial.outliner if (trial := _trial(images, valid, mix)) else None


def main_mix(sample: Sample) -> Floats:
    """The mix of the channels in which the sample varies most, leaving out its wildest values."""
    values = sample.values()
    gains = sample.units.scale / sample.units.balanced_scale
    values = np.clip(values, *np.quantile(values, [0.005, 0.995], axis=1)[..., None]) * gains[:, None]
    return np.asarray(gains * np.linalg.eigh(np.atleast_2d(np.cov(values)))[1][:, -1], np.float32)


def outliner_for(sample: Sample, *, share: float = 0.6, least: int = 1, least_area: int = 20) -> Outliner | None:
    """For objects that are brighter or darker than their ground, whichever gives more compact ones.

    None if they are fewer than `least`, or hold under the `share` of what is outlined, as in a texture. Under
    `least_area` pixels, an object has no shape to measure.
    """
    mix = main_mix(sample)
    trials = filter(None, thread_map(lambda sign: _trial(sample.images, sample.valid, sign * mix), (1, -1)))
    best = max(trials, key=lambda trial: trial.n_alike, default=None)
    is_sound = best and best.share > share and best.n_alike >= least and best.outliner.area >= least_area
    return best.outliner if best and is_sound else None

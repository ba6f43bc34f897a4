"""The shape of each outlined object: its ellipse, and the waves by which its outline leaves that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import find_boundaries

from napari_rosecdl.detection.arrays.components import Moments, group_maxima, group_means, moments_of, pixels_of
from napari_rosecdl.engine.kernel import Ints

BENDS, RIPPLES = slice(3, 6), slice(10, 25)
"""Waves, by their number to a turn. Slower ones are the ellipse's own. A drop has bends, and a burr cell ripples."""
HIGHEST_RIPPLE = 0.1
"""In radii."""
CONTACT_DAMPING = 6


class Shapes(NamedTuple):
    """The first three have a row for each pixel of an object, and the others for each label from 0 on."""

    pixels: Ints
    owner: Ints
    place: NDArray[np.complex128]
    """Where it lies once its object's ellipse is made a circle of radius 1."""
    moments: Moments
    waves: NDArray[np.float64]
    """Their sizes, in radii, along the part of the outline that is free."""
    trust: NDArray[np.float64]
    """1 for a free outline, and less the more of it touches another object."""

    def waviness(self, orders: slice) -> NDArray[np.float64]:
        return np.asarray(np.linalg.norm(self.waves[:, orders], axis=1))


def _on_unit_disc(pixels: Ints, owner: Ints, moments: Moments) -> NDArray[np.complex128]:
    offset = pixels @ (1j, 1) - moments.centre[owner]
    squeeze = moments.stretch / (1 + np.sqrt(1 - np.abs(moments.stretch) ** 2))
    offset -= squeeze[owner] * offset.conj()
    return np.asarray(offset / np.sqrt(2 * group_means(owner, np.abs(offset) ** 2, len(squeeze) - 1) + 1e-9)[owner])


def _waves(owner: Ints, place: NDArray[np.complex128], count: int) -> NDArray[np.float64]:
    radius, turn = np.abs(place), np.exp(1j * np.angle(place))
    wave = radius - group_means(owner, radius, count)[owner]
    # A lone spur, as of dirt on the rim, would have all ripples in it.
    heights = [wave] * RIPPLES.start + [np.clip(wave, -HIGHEST_RIPPLE, HIGHEST_RIPPLE)] * (RIPPLES.stop - RIPPLES.start)
    return np.abs([group_means(owner, height * turn**n, count) for n, height in enumerate(heights)]).T


def _without_holes(labels: Ints) -> Ints:
    """Another tool may leave a cell's pale centre out of its label. That is no part of its outline."""
    gaps, count = ndimage.label(np.pad(labels, 1) == 0)
    gaps, most = gaps[1:-1, 1:-1], int(labels.max()) + 1
    around = ndimage.maximum_filter(labels, 3), ndimage.maximum_filter(np.where(labels, most - labels, 0), 3)
    beside = (gaps > 0) & (around[0] > 0)
    highest, lowest = (group_maxima(gaps[beside], own[beside], count) for own in around)
    # The first gap is the ground, which the padding joins.
    return np.asarray(labels + (highest * (highest == most - lowest) * (np.arange(count + 1) > 1))[gaps])


def shapes_of(labels: Ints) -> Shapes:
    labels = _without_holes(labels)
    count, pixels = int(labels.max()), pixels_of(labels > 0)
    moments, owner = moments_of(labels, count), labels[*pixels.T]
    place = _on_unit_disc(pixels, owner, moments)
    is_rim = find_boundaries(labels, mode="inner")[*pixels.T]
    nearby = ndimage.maximum_filter(labels, 5), ndimage.minimum_filter(np.where(labels, labels, count), 5)
    touches = (nearby[0] != nearby[1])[*pixels.T]
    is_free, contact = is_rim & ~touches, group_means(owner, touches * 1.0, count, is_rim)
    waves = _waves(owner[is_free], place[is_free], count)
    return Shapes(pixels, owner, place, moments, waves, 1 / (1 + CONTACT_DAMPING * contact))

"""What the detector has added to the light, which is taken out before anything is learned or coded."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from napari_rosecdl.detection.arrays.components import pixels_of
from napari_rosecdl.detection.data.sample import Sample, Units
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.threads import thread_map


class Hits(NamedTuple):
    """One row for each pixel."""

    pixels: Ints
    strength: Floats
    """The sharpness of the pixel's hit over the cut, so that it is sure from 1."""
    height: Floats
    """In standard deviations."""


class Blemishes(NamedTuple):
    """What the detector has added to the light: sure hits, cold pixels, and the offsets of its columns."""

    pixels: Ints
    excess: Floats
    """`(C, n)`."""
    hits: Hits
    saturated: Ints
    """`(m, 2)`: where the light is not known, and nothing is judged."""

    def removed_from(self, image: Floats) -> Floats:
        if len(self.pixels):
            image = image.copy()
            image[:, *self.pixels.T] -= self.excess
        return image


class Optics(Protocol):
    """The point spread function of an image that is made of stars. Whatever is sharper is a blemish."""

    @property
    def width(self) -> float:
        """In pixels, of the usual star at half its height."""

    @property
    def sign(self) -> int:
        """Of light: -1 on a negative, whose stars are dark."""

    @property
    def side_light(self) -> float:
        """The light beside a sharp star's brightest pixel, over that pixel's."""

    def draw_star(self, side: int) -> Floats:
        """The usual star, in the middle of a square."""

    def blemishes(self, image: Floats, valid: Bools, units: Units) -> Blemishes: ...


def _spikes(image: Floats, limit: float) -> tuple[Ints, Floats]:
    """The `(n, 2)` pixels that rise more than `limit` spreads above twice their highest neighbour, and their `(C, n)`
    excess."""
    if max(image.max(), -image.min()) <= limit:
        return np.empty((0, 2), np.int64), np.empty((len(image), 0), np.float32)
    height = np.pad(np.abs(image).max(axis=0), 1)
    y, x = pixels_of(height > limit).T
    beside = np.max([height[y + i, x + j] for i, j in ((0, 1), (1, 0), (0, -1), (-1, 0))], axis=0)
    excess = 1 - (limit + 2 * beside) / height[y, x]
    pixels = np.c_[y - 1, x - 1][excess > 0]
    return pixels, image[:, *pixels.T] * excess[excess > 0]


def find_blemishes(image: Floats, valid: Bools, optics: Optics | None, units: Units, spike: float) -> Blemishes:
    """In `image`, `(C, H, W)` in these units. Without optics to compare with, only spikes are too sharp."""
    if optics is not None and valid.any():
        return optics.blemishes(image, valid, units)
    no_pixels, no_values = np.empty((0, 2), np.int64), np.empty(0, np.float32)
    return Blemishes(*_spikes(image, spike), Hits(no_pixels, no_values, no_values), no_pixels)


def without_blemishes(sample: Sample, optics: Optics | None) -> Sample:
    """Saturated stars become missing, or their columns would show in the atoms."""

    def cleaned(image: Floats, valid: Bools) -> tuple[Floats, Bools]:
        found, known = find_blemishes(image, valid, optics, sample.units, sample.tuning.spike), valid.copy()
        if 2 * len(found.saturated) < valid.sum():
            known[*found.saturated.T] = False
        return found.removed_from(image) * known, known

    pairs = list(thread_map(lambda pair: cleaned(*pair), zip(sample.images, sample.valid, strict=True)))
    return replace(sample, images=[image for image, _ in pairs], valid=[known for _, known in pairs])

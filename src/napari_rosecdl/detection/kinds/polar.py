"""Comparing objects at every angle at once: on rings about their centres, a turn is a shift.

Points are complex, as column + i row. Turns are anticlockwise on the screen, and counted in steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.filters import gaussian, smooth
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.solver import TINY

TURNS = 72
"""Steps of five degrees, so that right angles are exact."""

_STEP = 2 * np.pi / TURNS
_RADII = np.sinh(_STEP * np.arange(0.5, TURNS)) / _STEP
"""A pixel apart near the centre, and further out as far apart as the samples along a ring."""
_WEIGHTS = np.sqrt(_RADII * np.gradient(_RADII))


class Profiles(NamedTuple):
    """Of one or more objects."""

    spectra: NDArray[np.complex64]
    """`(frequency, object, ring × C)`, along rings about each one's centre, at unit norm."""
    energy_shares: Floats
    """`(object, 2)`: the shares of its energy that vary with the angle, and that outlast a blur."""


def _sampled(image: Floats, points: NDArray[np.complex128], order: int) -> Floats:
    rows_and_columns = np.stack([points.imag, points.real])
    return np.stack([ndimage.map_coordinates(channel, rows_and_columns, order=order) for channel in image])


def ring_profile(image: Floats, centre: complex, radius: float, *, nearly_round: float = 0.005) -> Profiles:
    """Of one object on a blank ground.

    Noise and the pixel grid make the share `nearly_round` of a round object's energy vary with the angle.
    """
    # The blur hides the pixel grid, which does not turn with the object, and bridges the outer samples.
    sigma = max(1.0, _STEP * radius / 2)
    margin = len(gaussian(sigma)) // 2
    count = _RADII.searchsorted(radius + margin)
    points = centre + margin * (1 + 1j) + np.outer(_RADII[:count], np.exp(-1j * _STEP * np.arange(TURNS)))
    rings = _sampled(smooth(np.pad(image, ((0, 0), (margin, margin), (margin, margin))), sigma), points, 1)
    rings = (rings * _WEIGHTS[:count, None]).T.reshape(TURNS, -1)
    norm = max(float(np.linalg.norm(rings)), TINY)
    spectra = fft.rfft(rings / norm, axis=0)
    angular = 1 + nearly_round - np.square(spectra[0].real).sum() / TURNS
    blurred = norm**2 * _STEP / max(np.square(image, dtype=float).sum(), TINY)
    return Profiles(spectra[:, None].astype(np.complex64), np.array([[angular, blurred]]))


def stacked(profiles: list[Profiles]) -> Profiles:
    """Single objects together, for comparing with all of them at once."""
    spectra = np.zeros((TURNS // 2 + 1, len(profiles), max(one.spectra.shape[2] for one in profiles)), np.complex64)
    for i, one in enumerate(profiles):
        spectra[:, i, : one.spectra.shape[2]] = one.spectra[:, 0]
    return Profiles(spectra, np.concatenate([one.energy_shares for one in profiles]))


def similarity_by_turn(one: Profiles, others: Profiles) -> Floats:
    """`[j, t]` is the cosine of one object with the j-th of the others, turned by t.

    It is less where one is far rounder or sharper: by its cosine, a short line is nearly a spot, and a spot a star.
    """
    shared = min(one.spectra.shape[2], others.spectra.shape[2])
    products = others.spectra[:, :, :shared] @ one.spectra[:, 0, :shared, None].conj()
    cosines = fft.irfft(products[:, :, 0].T.conj(), TURNS)
    ours, theirs = one.energy_shares, others.energy_shares
    ceiling = (2 * np.sqrt(ours * theirs) / (ours + theirs)).min(axis=1)
    return cosines * (ceiling / np.maximum(cosines.max(axis=1), ceiling))[:, None]


def turned(image: Floats, centre: complex, turn: int, size: Size) -> Floats:
    """`(C, *size)`: the image turned about `centre`, which lands on the middle pixel."""
    y, x = np.ogrid[: size[0], : size[1]]
    offsets = x - size[1] // 2 + 1j * (y - size[0] // 2)
    # Rounded, or a right angle would put the outermost pixels a hair beyond the edge.
    return _sampled(image, np.round(centre + offsets * np.exp(1j * _STEP * turn), 6), 3)

"""An odd brightness: octaves of the data itself, for the blobs that overlapping atoms reproduce too well."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from napari_rosecdl.detection.arrays.pyramid import band_passes
from napari_rosecdl.detection.features.feature import CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs


def study(sample: Sequence[Inputs]) -> Witness:
    return _maps


def _maps(tile: Inputs) -> Iterator[CueMap]:
    for band in band_passes(tile.pyramid(tile.grey(tile.with_background()))):
        yield CueMap(band.values * band.coverage**2, band.step, is_signed=True)

"""How a result came about, beyond its settings, so that a script can repeat it."""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.box import centred
from napari_rosecdl.detection.prepare.planes import Planes


class Origin(NamedTuple):
    region: Any
    learned_here: bool
    """Whether the model learned from this data alone."""
    fit_region: Any
    normal_positions: tuple[tuple[int, ...], ...]


def _checksum(planes: Planes) -> tuple[Any, ...]:
    whole = planes.whole(len(planes) // 2)
    middle = centred(whole.plane, whole.bottom // 2, whole.right // 2, (256, 256)).clipped(whole)
    return (
        planes.axes,
        tuple(planes.data.shape),
        zlib.crc32(np.ascontiguousarray(replace(planes, region=None).read(middle)[0]).tobytes()),
    )


class Fingerprint(NamedTuple):
    """Recognises the data that a model learned from, without keeping it alive."""

    checksum: tuple[Any, ...] = ()
    region: Any = None

    @classmethod
    def of(cls, sources: list[Planes]) -> Fingerprint:
        return cls(_checksum(sources[0]), sources[0].region) if len(sources) == 1 else cls()

    def matches(self, planes: Planes) -> bool:
        return bool(self.checksum) and self.checksum == _checksum(planes)

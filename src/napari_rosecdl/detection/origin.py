"""How a result came about, beyond its settings, so that a script can repeat it."""

from __future__ import annotations

from typing import Any, NamedTuple

from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import checksum


class Origin(NamedTuple):
    region: Any
    learned_here: bool
    """Whether the model learned from this data alone."""
    fit_region: Any
    normal_positions: tuple[tuple[int, ...], ...]


class Fingerprint(NamedTuple):
    """Recognises the data that a model learned from, without keeping it alive."""

    checksum: int | None = None
    region: Any = None

    @classmethod
    def of(cls, sources: list[Planes]) -> Fingerprint:
        return cls(checksum(sources[0]), sources[0].region) if len(sources) == 1 else cls()

    def matches(self, planes: Planes) -> bool:
        return self.checksum is not None and self.checksum == checksum(planes)

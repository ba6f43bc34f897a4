"""How far a cue is trusted, from 0 to 1, given how the atoms are used. No cue asks this itself."""

from __future__ import annotations

from collections.abc import Callable

from napari_rosecdl.detection.dictionary.usage import Usage

Trust = Callable[[Usage], float]


def always(usage: Usage) -> float:
    return 1.0


def never(usage: Usage) -> float:
    return 0.0


def overlapping(usage: Usage) -> float:
    """Among patterns that cover the data, as in a lattice or a texture."""
    return 1 - usage.isolation


def one_strength(usage: Usage) -> float:
    """Among separate objects that are about equally strong, as letters are."""
    return usage.isolation - usage.variety


def not_any_strength(usage: Usage) -> float:
    """Except among separate objects that come in every strength, as stars do."""
    return 1 - usage.variety

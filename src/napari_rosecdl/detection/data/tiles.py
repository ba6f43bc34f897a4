"""A part of the data with a halo around it."""

from __future__ import annotations

from typing import NamedTuple

from napari_rosecdl.detection.arrays.box import Box

Edges = tuple[bool, bool, bool, bool]
"""Top, bottom, left, right: whether the codes matter right up to that edge. Beside a tile's halo they do not."""
ALL_EDGES = (True, True, True, True)
NO_EDGES = (False, False, False, False)


class Tile(NamedTuple):
    core: Box
    box: Box
    """The core and its halo. Both start on the score's grid."""

    @property
    def edges(self) -> Edges:
        """Where the halo is missing or thin, because the data ends."""
        core, box = self
        margins = (core.top - box.top, box.bottom - core.bottom, core.left - box.left, box.right - core.right)
        top, bottom, left, right = (margin < max(margins) or not margin for margin in margins)
        return top, bottom, left, right

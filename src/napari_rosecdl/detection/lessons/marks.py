"""What a person has said of the events of one search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.data.tiles import Tile
from napari_rosecdl.engine.kernel import Bools, Ints

ORDINARY, UNJUDGED, REJECTED, ACCEPTED, ADDED = range(5)
"""What a person said of a place. Only ordinary ones lie in no event."""


class Marks(NamedTuple):
    """The events that a review shows."""

    places: Ints
    """`(n, 3)`: plane, row and column."""
    bounds: Ints
    """`(n, 4)`: top, bottom, left, right."""
    verdict: Ints
    name: NDArray[np.object_]

    def where(self, chosen: Bools | Ints) -> Marks:
        return Marks._make(column[chosen] for column in self)


def in_box(marks: Marks, tile: Tile) -> tuple[Marks, Bools]:
    """Those in the tile's box, measured from its corner, and which of them are in its core."""
    core, box = tile
    inside, own = (
        (marks.places[:, 0] == part.plane)
        & ((marks.places[:, 1:] >= (part.top, part.left)) & (marks.places[:, 1:] < (part.bottom, part.right))).all(1)
        for part in (box, core)
    )
    moved = marks._replace(
        places=marks.places - (0, box.top, box.left), bounds=marks.bounds - (box.top, box.top, box.left, box.left)
    )
    return moved.where(inside), own[inside]

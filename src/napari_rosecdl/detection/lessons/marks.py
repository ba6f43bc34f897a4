"""What a person has said of the events of one search, and the data that they said it of."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Tile
from napari_rosecdl.engine.kernel import Bools, Ints

if TYPE_CHECKING:
    from napari_rosecdl.detection.search.search import Search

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
    inside, own = ((marks.places[:, 0] == part.plane) & part.holds(marks.places[:, 1:]) for part in (box, core))
    moved = marks._replace(
        places=marks.places - (0, box.top, box.left), bounds=marks.bounds - (box.top, box.top, box.left, box.left)
    )
    return moved.where(inside), own[inside]


class Piece(NamedTuple):
    """Of the data that a lesson was taught on, so that it can be taught again when the features change."""

    values: NDArray[Any]
    """`(C, h, w)`."""
    valid: Bools
    marks: Marks
    """Measured from its corner."""


def marked_pieces(search: Search, marks: Marks, max_pixels: int = 2**22) -> Iterator[Piece]:
    """The planes that have a verdict or a name. Of a plane over `max_pixels`, only such tiles."""
    planes = search.planes
    wholes = (Tile(planes.whole(n), planes.whole(n)) for n in np.unique(marks.places[:, 0]).tolist())
    for tile in wholes if math.prod(planes.shape) <= max_pixels else search.tiles:
        inside, is_own = in_box(marks, tile)
        if (is_own & ((inside.verdict != UNJUDGED) | (inside.name != ""))).any():
            values, valid = planes.read(tile.box)
            yield Piece(np.array(values), valid, inside._replace(places=inside.places * (0, 1, 1)))


def pieces_to_state(pieces: Sequence[Piece]) -> tuple[list[list[str]], dict[str, NDArray[Any]]]:
    """The names of each piece's marks, and the arrays."""
    arrays: dict[str, NDArray[Any]] = {}
    for n, (values, valid, marks) in enumerate(pieces):
        own = {"values": values, "valid": valid, "marks": np.c_[marks.places, marks.bounds, marks.verdict]}
        arrays |= {f"examples/{n}/{name}": array for name, array in own.items()}
    return [piece.marks.name.tolist() for piece in pieces], arrays


def pieces_from_state(names: Sequence[Sequence[str]], arrays: Mapping[str, Any]) -> Iterator[Piece]:
    for n, own in enumerate(names):
        values, valid, rows = (np.asarray(arrays[f"examples/{n}/{name}"]) for name in ("values", "valid", "marks"))
        rows = rows.astype(np.int64).reshape(len(own), 8)
        is_inside = (rows[:, :3] >= 0) & (rows[:, :3] < (1, *valid.shape))
        if values.shape[1:] != valid.shape or not is_inside.all() or not np.isin(rows[:, 7], range(ADDED + 1)).all():
            raise ValueError("its examples do not add up")
        marks = Marks(rows[:, :3], rows[:, 3:7], rows[:, 7], np.array([*map(str, own)], object))
        yield Piece(values, valid.astype(bool), marks)

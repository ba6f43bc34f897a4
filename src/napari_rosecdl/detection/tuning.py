"""The constants in which kinds of data differ. The defaults are those of images."""

from __future__ import annotations

from typing import NamedTuple

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.arrays.box import Size, as_size

CROP = 360


class Span(NamedTuple):
    """A length of so many atoms, and at least so many pixels."""

    least: int
    atoms: float

    def of(self, atom_side: int) -> int:
        return max(self.least, round(self.atoms * atom_side))


class Tuning(NamedTuple):
    """It goes with the data, from its planes to their sample and its dictionary."""

    name: str = "an image"
    ndim: int = 2
    """The number of convolved axes."""

    first_atom: int = 32
    """The side that is assumed before any is measured."""
    least_atom: int = 5
    largest_atom: int = limits.MAX_ATOM_SIZE
    crop: Span = Span(CROP, 8)
    background: Span = Span(32, 3)
    """The blocks in which it is measured, so wide that no one pattern can move their level."""
    spike: float = 30
    """In spreads. A lone pixel is cut down to this, so that it is still an event and drowns no other."""

    handful: int = 8
    """Fewer objects of the common kinds may be all that is rare."""
    thumbnail_cells: int = 24
    burst: int = 1 << 30
    """In sampled values. However strong, a burst of artefacts rules the level of outlines in only so many."""
    lobes: int = 0
    """In its own widths: the span in which an object may have parts that do not touch it."""
    fading: float = 4
    """Objects whose amplitudes span more than this factor fade into the noise, as stars do."""

    window: Span = Span(96, 6)
    dense_window: Span = Span(256, 3)
    """Among atoms that overlap, this already holds hundreds of occurrences."""
    batch_pixels: int = 60_000
    undoes_steps: bool = True
    """Whether a step of learning is undone if it makes the atoms match their objects less well."""

    tile: Span = Span(1024, 8)
    halo: Span = Span(56, 2)
    """Codes settle within an atom of a cut. The score pools over less than another, and a network sees 50 pixels."""
    blurs_per_atom: int = 4
    coarsest_step: int = 2
    """The score's grid resolves a blur of so many to the atom, and its spacing is at most this."""
    lesson_cells: int = 2
    """Of that grid, between a lesson's places. Fewer gain next to nothing in an image, at four times the cost."""

    upper_side: float = 1
    """How much of the long upper side of the objects' misfit is ordinary, since a few atoms cannot fit every size."""
    longest_run: tuple[int, int] = (0, 8)
    """In atoms, among overlapping and among separate patterns: a row of odd ones that must still stand out."""
    dense_weight: float = 1
    """Of the maps that compete, where the data is not made of objects."""
    has_tail: bool = True
    """Whether there are peaks enough to show their tail. If not, the threshold is as among separate objects."""
    site_cues: tuple[str, ...] = ("shape", "spot", "level", "period")
    """Their events may be a lattice's site that is missing or too strong."""
    turns: bool = True
    """Whether a rare pattern may lie at any angle."""

    def square(self, side: int) -> Size:
        return as_size([side] * self.ndim)

    def crop_for(self, atom: Size) -> Size:
        return as_size([*map(self.crop.of, atom[-self.ndim :])])

    def background_block(self, atom: Size, period: int = 0) -> Size:
        side = self.background.of(max(atom))
        # With half a cycle left over in each block, the levels of a smooth wave would zigzag.
        return self.square(-(-side // period) * period if 0 < period < side else side)

"""All that a fit leaves behind, and the lengths that follow from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.progress import Progress
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.learning import Step
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.engine.tensors import on_host


def background_block(size: Size, period: int = 0, *, image_atoms: float = 3, signal_atoms: float = 1.5) -> Size:
    """The size of the blocks in which the background is measured, for atoms of this size.

    An image's block is `image_atoms` atoms wide, so that no one pattern can move its level. A signal's can be shorter,
    as its patterns are mostly baseline; it must be, to follow drift.
    """
    if size[0] == 1:
        length = max(64, round(signal_atoms * size[1]))
        # With half a cycle left over in each block, the levels of a smooth wave would zigzag.
        return 1, -(-length // period) * period if 0 < period < length else length
    side = max(32, round(image_atoms * max(size)))
    return side, side


class Measured(NamedTuple):
    """What a fit measured on its data, so that a search of the same data need not measure it again."""

    checksum: int
    offset: NDArray[np.float64]
    lam: float
    reg: float | None
    """The setting that λ was chosen with."""


@dataclass(frozen=True, eq=False)
class Dictionary:
    atoms: Floats
    """`(K, C, h, w)`, of unit norm in the evened-out channels."""
    channel_scale: NDArray[np.float64]
    """What each channel was divided by, up to a common factor."""
    has_objects: bool
    """Whether the patterns stand on a background. If not, they overlap to fill the data."""
    reg: float
    history: tuple[float, ...] = ()
    taught: int = 0
    """How many of the last atoms a person declared normal."""
    measured: Measured | None = None
    repeats: bool = True
    """Whether learning found a pattern at all."""
    period: int = 0
    """Of a signal whose atoms are its cycles, in samples."""
    order: float = 1.0
    """How well an image matches itself far off, in every direction: near 1 for a lattice."""

    @property
    def size(self) -> Size:
        return self.atoms.shape[2], self.atoms.shape[3]

    @property
    def n_learned(self) -> int:
        """How many of the first atoms were learned, and not declared normal."""
        return len(self.atoms) - self.taught

    @property
    def length(self) -> int:
        return max(self.size)

    @property
    def is_signal(self) -> bool:
        return self.size[0] == 1

    @property
    def background_block(self) -> Size:
        return background_block(self.size, self.period)

    def after(self, step: Step) -> Dictionary:
        return replace(self, atoms=unit_norm(on_host(step.atoms)), history=(*self.history, float(step.batch.objective)))

    def progress(self, n_steps: int) -> Progress:
        return Progress("learning", len(self.history) / n_steps, self.shown(), self.history[-1])

    def shown(self) -> Floats:
        """The atoms as users see them: `(K, C, *size)`, with their channels in the data's own proportions."""
        atoms = unit_norm(self.atoms * (self.channel_scale / self.channel_scale.max())[:, None, None])
        return atoms[:, :, 0] if self.is_signal else atoms

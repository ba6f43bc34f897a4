"""All that a fit leaves behind, and the lengths that follow from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.filters import step_for
from napari_rosecdl.detection.dictionary.spectrum import FULL_ORDER
from napari_rosecdl.detection.outlines.outlining import bare_ground
from napari_rosecdl.detection.progress import Progress
from napari_rosecdl.detection.tuning import Tuning
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.learning import Step
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.engine.tensors import on_host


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
    tuning: Tuning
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
    cell_mix: Floats | None = None
    """If the atoms are packed cells, the mix of the channels in which they are bright. They cover so much that the
    background is measured between them."""

    @property
    def size(self) -> Size:
        return self.atoms.shape[2], self.atoms.shape[3]

    @property
    def sides(self) -> tuple[int, ...]:
        return self.size[-self.tuning.ndim :]

    @property
    def n_learned(self) -> int:
        """How many of the first atoms were learned, and not declared normal."""
        return len(self.atoms) - self.taught

    @property
    def length(self) -> int:
        return max(self.size)

    @property
    def lattice(self) -> float:
        """From 0 to 1: how far the data is an image of a lattice."""
        return float(np.interp(self.order, (FULL_ORDER / 2, FULL_ORDER), (0, 1))) * (self.tuning.ndim - 1)

    @property
    def score_step(self) -> int:
        """The spacing of the grid on which scores are computed. They are too smooth to need every pixel."""
        return min(step_for(self.length / self.tuning.blurs_per_atom), self.tuning.coarsest_step)

    @property
    def background_block(self) -> Size:
        return self.tuning.background_block(self.size, self.period)

    def ground(self, image: Floats, valid: Bools) -> Bools:
        """Where the background is measured."""
        return bare_ground(self.cell_mix, image, valid)

    def after(self, step: Step) -> Dictionary:
        return replace(self, atoms=unit_norm(on_host(step.atoms)), history=(*self.history, float(step.batch.objective)))

    def progress(self, n_steps: int) -> Progress:
        return Progress("learning", len(self.history) / n_steps, self.shown(), self.history[-1])

    def shown(self) -> Floats:
        """The atoms as users see them: `(K, C, *size)`, with their channels in the data's own proportions."""
        atoms = unit_norm(self.atoms * (self.channel_scale / self.channel_scale.max())[:, None, None])
        return atoms.reshape(*atoms.shape[:2], *self.sides)

"""What the learning loop and the encoder ask of a sparse solver, whichever it is."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from napari_rosecdl.engine.greedy import Greedy
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.engine.tensors import Tensor

TINY = 1e-20
"""Keeps a division finite where an atom or its codes are all zero."""


class Codes(Protocol):
    """The codes Z of a batch of images `(B, C, H, W)`, as a linear map from atoms `(K, C, h, w)` to images.

    Their places are the positions that may hold an activation: all of them on a GPU, and only those that do on the CPU.
    """

    def convolve(self, atoms: Tensor) -> Tensor:
        """D∗Z."""

    def correlate(self, images: Tensor) -> Tensor:
        """The adjoint of `convolve`."""

    def energy(self) -> Tensor:
        """‖zₖ‖² for each atom."""

    def places(self) -> tuple[Tensor, Tensor, Tensor]:
        """The image, row and column of each, which broadcast together."""

    def mass(self) -> Tensor:
        """Σₖ |Z| at each place."""

    def is_strongest(self, length: int) -> Tensor:
        """Whether each place of a signal has the most mass in its stretch of `length`."""

    def patch_sums(self, maps: Tensor, size: tuple[int, ...]) -> Tensor:
        """The sum of `(B, H, W)` over the patch at each place."""

    def footprints(self, chosen: Tensor, size: tuple[int, ...]) -> Tensor:
        """`(B, H, W)`: the pixels that the patches at the chosen places cover."""

    def occurrences(self) -> list[Occurrences]:
        """The non-zero entries of each image, on the CPU."""


class Solver(Protocol):
    def code(self, images: Tensor, atoms: Tensor, lam: float) -> Codes:
        """Minimise ½‖x − D∗Z‖² + λ‖Z‖₁ for each image."""


class ByDevice(NamedTuple):
    """The greedy solver for NumPy's arrays, and FISTA with these `iterations` and `picks` for torch's tensors."""

    greedy: Greedy
    iterations: int
    picks: int

    def code(self, images: Tensor, atoms: Tensor, lam: float) -> Codes:
        if isinstance(images, np.ndarray):
            return self.greedy.code(images, atoms, lam)
        from napari_rosecdl.engine.fista import Fista

        return Fista(self.iterations, self.picks, self.greedy.positive).code(images, atoms, lam)

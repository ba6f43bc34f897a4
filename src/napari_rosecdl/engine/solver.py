"""What the learning loop and the encoder ask of a sparse solver, whichever it is."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from torch import Tensor

from napari_rosecdl.engine.sparse import Occurrences

TINY = 1e-20
"""Keeps a division finite where an atom or its codes are all zero."""


class Codes(Protocol):
    """The codes Z of a batch of images `(B, C, H, W)`, as a linear map from atoms `(K, C, h, w)` to images."""

    def convolve(self, atoms: Tensor) -> Tensor:
        """D∗Z."""

    def correlate(self, images: Tensor) -> Tensor:
        """The adjoint of `convolve`."""

    def mass(self) -> Tensor:
        """Σₖ |Z| at each position, `(B, H - h + 1, W - w + 1)`."""

    def energy(self) -> Tensor:
        """‖zₖ‖² for each atom."""

    def occurrences(self) -> list[Occurrences]:
        """The non-zero entries of each image, on the CPU."""


class Solver(Protocol):
    def code(self, images: Tensor, atoms: Tensor, lam: float) -> Codes:
        """Minimise ½‖x − D∗Z‖² + λ‖Z‖₁ for each image."""


class ByDevice(NamedTuple):
    """The solver that suits the place of the images."""

    on_cpu: Solver
    on_gpu: Solver

    def code(self, images: Tensor, atoms: Tensor, lam: float) -> Codes:
        return (self.on_cpu if images.device.type == "cpu" else self.on_gpu).code(images, atoms, lam)

"""One step on the dictionary for one batch, with the codes held fixed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from napari_rosecdl.engine.solver import TINY, Codes
from napari_rosecdl.engine.tensors import Tensor

ATOM_AXES = (1, 2, 3)


def project(atoms: Tensor) -> Tensor:
    """Onto the unit ball, atom by atom."""
    return atoms / ((atoms**2).sum(axis=ATOM_AXES, keepdims=True) ** 0.5).clip(min=1)


@dataclass(frozen=True)
class TrimmedLoss:
    """½‖kept · (x − D∗Z)‖² as a function of D, around the atoms that left this residual."""

    codes: Codes
    residual: Tensor
    kept: Tensor

    def gradient(self) -> Tensor:
        return -self.codes.correlate(self.residual * self.kept)

    def curvature(self, direction: Tensor) -> Tensor:
        return ((self.codes.convolve(direction) * self.kept) ** 2).sum()


def _feasible(gradient: Tensor, atoms: Tensor) -> Tensor:
    """For atoms on the ball's surface, the gradient along it: the ℓ₁ term only ever pushes them outwards."""
    radial = (gradient * atoms).sum(axis=ATOM_AXES, keepdims=True)
    on_surface = (atoms**2).sum(axis=ATOM_AXES, keepdims=True) > 0.999
    return gradient - radial * on_surface * atoms


class Optimizer(Protocol):
    def step(self, atoms: Tensor, loss: TrimmedLoss, damping: float) -> Tensor:
        """The next atoms. `damping`, from 0 to 1, shortens the step."""


class LineSearch:
    """Stochastic line search (Vaswani et al.): the longest step that Armijo's rule, with c = ½, accepts.

    The loss is quadratic in the atoms, so that step has a closed form and needs no backtracking.
    """

    def step(self, atoms: Tensor, loss: TrimmedLoss, damping: float) -> Tensor:
        gradient = _feasible(loss.gradient(), atoms)
        # Scaled so that one step length suits a much used atom and a little used one.
        direction = gradient / loss.codes.energy().clip(min=TINY)[:, None, None, None]
        length = (gradient * direction).sum() / loss.curvature(direction).clip(min=TINY)
        return project(atoms - damping * length * direction)


class Adam:
    """Adam (Kingma and Ba) with the usual decay rates."""

    RATE = 0.15
    """The length of a full step, against an atom's norm of 1."""
    DECAYS = (0.9, 0.999)

    def __init__(self) -> None:
        self._count = 0
        self._mean: Tensor | float = 0.0
        self._square: Tensor | float = 0.0

    def step(self, atoms: Tensor, loss: TrimmedLoss, damping: float) -> Tensor:
        gradient, (first, second) = _feasible(loss.gradient(), atoms), self.DECAYS
        self._count += 1
        self._mean = mean = first * self._mean + (1 - first) * gradient
        self._square = square = second * self._square + (1 - second) * gradient**2
        direction = mean / (1 - first**self._count) / ((square / (1 - second**self._count)) ** 0.5 + TINY)
        return project(atoms - damping * self.RATE / math.prod(atoms.shape[1:]) ** 0.5 * direction)


OPTIMIZERS: dict[str, Callable[[], Optimizer]] = {"sls": LineSearch, "adam": Adam}

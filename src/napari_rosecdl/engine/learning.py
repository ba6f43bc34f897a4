"""The RoseCDL loop, for signals and images on any device."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.optimizers import Optimizer, TrimmedLoss
from napari_rosecdl.engine.solver import TINY, Solver
from napari_rosecdl.engine.tensors import Tensor, library_of
from napari_rosecdl.engine.trimming import Trimming
from napari_rosecdl.engine.windows import WindowSampler, stacked

ROUNDING = 0.01
"""Of λ². Errors that differ by less are equal: in noiseless data the rules would trim by rounding alone."""
FULL_STEPS = 0.5
"""The share of steps at full length. The later ones shrink as 1/n, which averages out the batches' noise."""


class Batch(NamedTuple):
    windows: Tensor
    loss: TrimmedLoss
    objective: Tensor
    """The trimmed objective, over that of an empty code."""
    threshold: Tensor


class Step(NamedTuple):
    atoms: Tensor
    batch: Batch
    """As it was coded before this step."""


def trimmed_batch(
    windows: Tensor, valid: Tensor, atoms: Tensor, lam: float, solver: Solver, trimming: Trimming
) -> Batch:
    """Code a batch, and leave out its outliers, its missing pixels and its cut edges."""
    height, width = size = atoms.shape[2:]
    codes = solver.code(windows, atoms, lam)
    model, mass, (image, row, column) = codes.convolve(atoms), codes.mass(), codes.places()
    model *= valid[:, None]
    # Shrinkage leaves a ghost of every pattern, as large as a rare one's misfit, and a ghost that is
    # trimmed in part would bend its atom. One gain for the whole batch removes most of it.
    shrinkage = (_dot(model, model) + TINY) / (abs(_dot(windows, model)) + TINY)
    residual = shrinkage * windows
    residual -= model
    errors = codes.patch_sums(reduce(operator.add, (residual[:, c] ** 2 for c in range(residual.shape[1]))), size)
    # Each pattern has one strong activation, but one that fits badly has many weak ones, and would outvote the rest.
    rows, columns = _interior(np.subtract(valid.shape[1:], size) + 1, (height // 4, width // 4))
    voters = (
        (mass > lam) & (row >= rows.start) & (row < rows.stop) & (column >= columns.start) & (column < columns.stop)
    )
    if height == 1:
        # In a signal, a burst of artefacts has many strong ones too. Each atom's length gets one vote.
        voters &= codes.is_strongest(width)
    threshold = trimming.threshold(errors, voters) + ROUNDING * lam**2
    is_kept = valid & ~codes.footprints((mass > 0) & (errors > threshold), size)
    rows, columns = _interior(valid.shape[1:], (height // 2, width // 2))
    kept = library_of(model).zeros_like(model[:, :1])
    kept[:, 0, rows, columns] = is_kept[:, rows, columns]

    kept_mass = (mass * kept[image, 0, row + height // 2, column + width // 2]).sum()
    empty = windows * kept
    model *= kept
    model -= empty
    objective = (_dot(model, model) / 2 + lam * kept_mass + TINY) / (_dot(empty, empty) / 2 + TINY)
    return Batch(windows, TrimmedLoss(codes, residual, kept), objective, threshold)


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return first.ravel() @ second.ravel()


def _interior(shape: Iterable[int], margin: tuple[int, int]) -> list[slice]:
    """No atom can explain a pattern that the window's edge cuts, so the edge would teach it halves."""
    cuts = [(int(side), min(wanted, int(side) // 4)) for side, wanted in zip(shape, margin, strict=True)]
    return [slice(cut, side - cut) for side, cut in cuts]


def lambda_max(windows: Floats, atoms: Floats, kept: Floats) -> float:
    """The smallest λ at which the patches that are wholly kept would have no activation."""
    # One image of all windows: a patch that spans two of them is no patch.
    rows, height = windows.shape[2], atoms.shape[2]
    images, trimmed = stacked(windows), stacked(1 - kept)
    strongest = np.abs(correlate(images, atoms)).max(axis=0)
    strongest[np.arange(len(strongest)) % rows > rows - height] = 0
    untrimmed = strongest * (correlate(trimmed, np.ones((1, 1, *atoms.shape[2:]), np.float32))[0] < 0.5)
    return float(untrimmed.max() or strongest.max())


def learn(
    sampler: WindowSampler,
    atoms: Tensor,
    lam: float,
    solver: Solver,
    trimming: Trimming,
    optimizer: Optimizer,
    n_steps: int,
) -> Iterator[Step]:
    """The paper's Algorithm 1: code a batch of windows, trim it, take one step on the atoms."""
    for step in range(n_steps):
        windows, valid = sampler.draw()
        batch = trimmed_batch(windows, valid, atoms, lam, solver, trimming)
        atoms = optimizer.step(atoms, batch.loss, damping=1 / max(1, step + 2 - round(FULL_STEPS * n_steps)))
        yield Step(atoms, batch)

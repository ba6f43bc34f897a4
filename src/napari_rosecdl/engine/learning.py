"""The RoseCDL loop, for signals and images on any device."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from napari_rosecdl.engine.fista import correlate
from napari_rosecdl.engine.optimizers import Optimizer, TrimmedLoss
from napari_rosecdl.engine.solver import TINY, Solver
from napari_rosecdl.engine.trimming import Trimming, footprints, patch_errors, patch_sums
from napari_rosecdl.engine.windows import WindowSampler

FULL_STEPS = 0.5
"""The share of steps at full length. The later ones shrink as 1/n, which averages out the batches' noise."""


class Step(NamedTuple):
    atoms: Tensor
    loss: Tensor
    """The trimmed objective before this step, over that of an empty code."""


def trimmed_loss(
    windows: Tensor, valid: Tensor, atoms: Tensor, lam: float, solver: Solver, trimming: Trimming
) -> TrimmedLoss:
    """Code a batch, and leave out its outliers, its missing pixels and its cut edges."""
    size = atoms.shape[2:]
    codes = solver.code(windows, atoms, lam)
    model = codes.convolve(atoms) * valid[:, None]
    # Shrinkage leaves a ghost of every pattern, as large as a rare one's misfit. One gain removes most of it.
    gain = (windows * model).sum() / model.square().sum().clamp(min=TINY)
    errors, mass = patch_errors(windows - gain * model, size), codes.mass()
    # Each pattern has one strong activation, but one that fits badly has many weak ones, and would outvote the rest.
    voters = (mass > lam) & _interior(mass > 0, (size[0] // 4, size[1] // 4))
    outliers = (mass > 0) & (errors > trimming.threshold(errors, voters))
    residual = windows - model
    kept = valid & ~footprints(outliers, size) & _interior(valid, (size[0] // 2, size[1] // 2))
    return TrimmedLoss(codes, residual, kept[:, None].to(residual.dtype))


def _interior(maps: Tensor, margin: tuple[int, int]) -> Tensor:
    """No atom can explain a pattern that the window's edge cuts, so the edge would teach it halves."""
    height, width = maps.shape[1:]
    rows, columns = min(margin[0], height // 4), min(margin[1], width // 4)
    inside = torch.zeros_like(maps[:1])
    inside[:, rows : height - rows, columns : width - columns] = True
    return inside


def lambda_max(windows: Tensor, atoms: Tensor, kept: Tensor) -> Tensor:
    """The smallest λ at which the patches that are wholly kept would have no activation."""
    untrimmed = patch_sums(1 - kept[:, 0], atoms.shape[2:]) < 0.5
    strongest = correlate(windows, atoms).abs().amax(dim=1)
    return torch.where(untrimmed.any(), (strongest * untrimmed).max(), strongest.max())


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
        loss = trimmed_loss(windows, valid, atoms, lam, solver, trimming)
        atoms = optimizer.step(atoms, loss, damping=1 / max(1, step + 2 - round(FULL_STEPS * n_steps)))
        yield Step(atoms, _relative_objective(windows, loss, lam, atoms.shape[2:]))


def _relative_objective(windows: Tensor, loss: TrimmedLoss, lam: float, size: tuple[int, ...]) -> Tensor:
    mass = loss.codes.mass()
    at_centres = loss.kept[:, 0, size[0] // 2 :, size[1] // 2 :][:, : mass.shape[1], : mass.shape[2]]
    empty = (windows * loss.kept).square().sum() / 2
    return (loss.value() + lam * (mass * at_centres).sum() + TINY) / (empty + TINY)

"""The RoseCDL loop, for signals and images on any device."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from napari_rosecdl.engine.fista import correlate
from napari_rosecdl.engine.optimizers import Optimizer, TrimmedLoss
from napari_rosecdl.engine.solver import TINY, Solver
from napari_rosecdl.engine.trimming import Trimming, footprints, patch_errors, patch_sums
from napari_rosecdl.engine.windows import WindowSampler

ROUNDING = 0.01
"""Of λ². Errors that differ by less are equal: in noiseless data the rules would trim by rounding alone."""
FULL_STEPS = 0.5
"""The share of steps at full length. The later ones shrink as 1/n, which averages out the batches' noise."""


class Step(NamedTuple):
    atoms: Tensor
    loss: Tensor
    """The trimmed objective before this step, over that of an empty code."""


class Batch(NamedTuple):
    loss: TrimmedLoss
    objective: Tensor
    """The trimmed objective, over that of an empty code."""
    errors: Tensor
    """Of the patch at each position."""
    threshold: Tensor


def trimmed_batch(
    windows: Tensor, valid: Tensor, atoms: Tensor, lam: float, solver: Solver, trimming: Trimming
) -> Batch:
    """Code a batch, and leave out its outliers, its missing pixels and its cut edges."""
    height, width = size = atoms.shape[2:]
    codes = solver.code(windows, atoms, lam)
    model, mass = codes.convolve(atoms) * valid[:, None], codes.mass()
    # Shrinkage leaves a ghost of every pattern, as large as a rare one's misfit, and a ghost that is
    # trimmed in part would bend its atom. One gain for the whole batch removes most of it.
    shrinkage = (model.square().sum() + TINY) / ((windows * model).sum().abs() + TINY)
    residual = shrinkage * windows - model
    errors = patch_errors(residual, size)
    # Each pattern has one strong activation, but one that fits badly has many weak ones, and would outvote the rest.
    voters = (mass > lam) & _interior(mass > 0, (height // 4, width // 4))
    if height == 1:
        # In a signal, a burst of artefacts has many strong ones too. Each atom's length gets one vote.
        strongest = max_pool1d(pad(mass, (0, width)), width).repeat_interleave(width, dim=2)
        voters &= mass == strongest[..., : mass.shape[2]]
    threshold = trimming.threshold(errors, voters) + ROUNDING * lam**2
    outliers = (mass > 0) & (errors > threshold)
    kept = (valid & ~footprints(outliers, size) & _interior(valid, (height // 2, width // 2)))[:, None].float()

    kept_mass = (mass * kept[:, 0, height // 2 :, width // 2 :][:, : mass.shape[1], : mass.shape[2]]).sum()
    objective = ((windows - model) * kept).square().sum() / 2 + lam * kept_mass
    empty = (windows * kept).square().sum() / 2
    return Batch(TrimmedLoss(codes, residual, kept), (objective + TINY) / (empty + TINY), errors, threshold)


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
        loss, objective, *_ = trimmed_batch(windows, valid, atoms, lam, solver, trimming)
        atoms = optimizer.step(atoms, loss, damping=1 / max(1, step + 2 - round(FULL_STEPS * n_steps)))
        yield Step(atoms, objective)

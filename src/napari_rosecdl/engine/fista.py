"""The solver for any torch device: FISTA with FFT convolutions. No iteration waits for the host."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn.functional import max_pool1d, pad

from napari_rosecdl.engine.solver import TINY
from napari_rosecdl.engine.sparse import Occurrences

TIE_RANGE = 4096


def _fft_shape(shape: tuple[int, ...]) -> list[int]:
    """Even, as MPS inverts odd lengths wrongly (pytorch/pytorch#126649). A signal keeps its one row."""
    return [side if side == 1 else 2 * int(next_fast_len(-(-side // 2), real=True)) for side in shape[-2:]]


def _synthesize(code_spectra: Tensor, atom_spectra: Tensor) -> Tensor:
    return (code_spectra[:, :, None] * atom_spectra).sum(dim=1)


def _analyse(image_spectra: Tensor, atom_spectra: Tensor) -> Tensor:
    return (image_spectra[:, None] * atom_spectra.conj()).sum(dim=2)


def correlate(images: Tensor, atoms: Tensor) -> Tensor:
    """Dᵀx, from `(B, C, H, W)` to `(B, K, H - h + 1, W - w + 1)`."""
    shape = _fft_shape(images.shape)
    full = irfft2(_analyse(rfft2(images, shape), rfft2(atoms, shape)), shape)
    return full[..., : images.shape[-2] - atoms.shape[-2] + 1, : images.shape[-1] - atoms.shape[-1] + 1]


@dataclass(frozen=True)
class DenseCodes:
    values: Tensor
    """`(B, K, H - h + 1, W - w + 1)`."""

    def convolve(self, atoms: Tensor) -> Tensor:
        height, width = (self.values.shape[axis] + atoms.shape[axis] - 1 for axis in (-2, -1))
        shape = _fft_shape((height, width))
        return irfft2(_synthesize(rfft2(self.values, shape), rfft2(atoms, shape)), shape)[..., :height, :width]

    def correlate(self, images: Tensor) -> Tensor:
        # Swapping the batch and atom axes turns the codes into the filters of a correlation.
        return correlate(images.transpose(0, 1), self.values.transpose(0, 1)).transpose(0, 1)

    def places(self) -> tuple[Tensor, Tensor, Tensor]:
        image, row, column = (torch.arange(self.values.shape[axis], device=self.values.device) for axis in (0, 2, 3))
        return image[:, None, None], row[:, None], column

    def mass(self) -> Tensor:
        return self.values.abs().sum(dim=1)

    def is_strongest(self, length: int) -> Tensor:
        mass = self.mass()
        return mass == max_pool1d(pad(mass, (0, length)), length).repeat_interleave(length, dim=2)[..., : mass.shape[2]]

    def patch_sums(self, maps: Tensor, size: tuple[int, ...]) -> Tensor:
        across = pad(maps.cumsum(dim=2), (1, 0))
        down = pad((across[:, :, size[1] :] - across[:, :, : -size[1]]).cumsum(dim=1), (0, 0, 1, 0))
        return down[:, size[0] :] - down[:, : -size[0]]

    def footprints(self, chosen: Tensor, size: tuple[int, ...]) -> Tensor:
        return self.patch_sums(pad(chosen.float(), (size[1] - 1, size[1] - 1, size[0] - 1, size[0] - 1)), size) > 0.5

    def energy(self) -> Tensor:
        return self.values.square().sum(dim=(0, 2, 3))

    def occurrences(self) -> list[Occurrences]:
        places = self.values.nonzero()
        index, amplitude = places.cpu().numpy(), self.values[places.unbind(dim=1)].cpu().numpy()
        starts = np.searchsorted(index[:, 0], np.arange(len(self.values) + 1))
        return [Occurrences(index[start:stop, 1:].copy(), amplitude[start:stop]) for start, stop in pairwise(starts)]


@dataclass(frozen=True)
class Fista:
    """FISTA with gradient restart (O'Donoghue and Candès), for a fixed number of iterations.

    From zero, FISTA needs hundreds of iterations to gather each occurrence on one pixel. So it starts
    from `picks` rounds that each update, at once, every coordinate that no better one overlaps.
    """

    iterations: int
    picks: int
    positive: bool = False

    def code(self, images: Tensor, atoms: Tensor, lam: float) -> DenseCodes:
        shape = _fft_shape(images.shape)
        atom_spectra, image_spectra = rfft2(atoms, shape), rfft2(images, shape)
        rows, columns = (images.shape[axis] - atoms.shape[axis] + 1 for axis in (-2, -1))

        def gradient(codes: Tensor) -> Tensor:
            misfit = _synthesize(rfft2(codes, shape), atom_spectra) - image_spectra
            return irfft2(_analyse(misfit, atom_spectra), shape)[..., :rows, :columns]

        codes = images.new_zeros(len(images), len(atoms), rows, columns)
        energies = atoms.square().sum(dim=(1, 2, 3)).clamp(min=TINY)[:, None, None]
        for _ in range(self.picks):
            change = self._shrink(codes - gradient(codes) / energies, lam / energies) - codes
            codes = codes + change * _unrivalled(change.square() * energies, atoms.shape[2:])

        step, ahead, momentum = 1 / _lipschitz(atom_spectra), codes, images.new_ones(len(images), 1, 1, 1)
        for _ in range(self.iterations):
            shrunk = self._shrink(ahead - step * gradient(ahead), step * lam)
            change = shrunk - codes
            uphill = ((ahead - shrunk) * change).sum(dim=(1, 2, 3), keepdim=True) > 0
            momentum = momentum.masked_fill(uphill, 1)
            following = (1 + (1 + 4 * momentum**2).sqrt()) / 2
            codes, ahead, momentum = shrunk, shrunk + (momentum - 1) / following * change, following
        return DenseCodes(codes)

    def _shrink(self, values: Tensor, by: Tensor) -> Tensor:
        return (values - by).relu() if self.positive else values - values.clamp(-by, by)


def _running_max(maps: Tensor, reach: int) -> Tensor:
    """The maximum within `reach` along the last axis, by doubling."""
    maps, covered = pad(maps, (reach, reach)), 1
    while covered < 2 * reach + 1:
        shift = min(covered, 2 * reach + 1 - covered)
        maps, covered = torch.maximum(maps[..., shift:], maps[..., :-shift]), covered + shift
    return maps


def _unrivalled(gains: Tensor, atom_size: tuple[int, ...]) -> Tensor:
    """Where a coordinate gains more than all that overlap it. Ties, which would overshoot, go to one of them."""
    order = torch.arange(gains[0].numel(), device=gains.device, dtype=torch.int32).view(gains.shape[1:])
    # The bits of non-negative floats sort as integers do; the lowest ones give way to the tie-break.
    ranks = (gains.contiguous().view(torch.int32) & -TIE_RANGE) | (order % (TIE_RANGE - 3))
    across = _running_max(ranks.amax(dim=1, keepdim=True), atom_size[1] - 1)
    return ranks == _running_max(across.mT, atom_size[0] - 1).mT


def _lipschitz(atom_spectra: Tensor) -> Tensor:
    """A bound on ‖DᵀD‖, exact for one channel or one atom: the largest Frobenius norm of DᵀD at any frequency."""
    across_channels = (atom_spectra[:, :, None] * atom_spectra[:, None].conj()).sum(dim=0)
    return across_channels.abs().square().sum(dim=(0, 1)).sqrt().max().clamp(min=TINY)

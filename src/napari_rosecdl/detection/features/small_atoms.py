"""What describes a place where there is no network: its response to small atoms, learned at three scales."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.scatter import golden_shares
from napari_rosecdl.engine.kernel import Floats

SIDE, N_ATOMS = 5, 16
STRIDES = (8, 8, 16)
"""Pixels per cell of each scale's output."""


def _patches(picture: Floats) -> Iterator[tuple[Floats, int]]:
    """For each scale, a view `(h, w, C, SIDE, SIDE)` of its patches, and their spacing in pixels."""
    for octave in range(len(STRIDES)):
        if octave:
            picture = smooth(picture, 0.8, 2)
        padded = np.pad(picture, ((0, 0), *[(SIDE // 2, SIDE // 2)] * 2), "reflect")
        thin = 1 if octave else 2
        yield np.moveaxis(sliding_window_view(padded, (SIDE, SIDE), (1, 2)), 0, 2)[::thin, ::thin], thin << octave


def learn_atoms(pictures: Sequence[Floats], n_patches: int = 4000) -> Floats:
    """`(scales, values of a patch, atoms)`: the principal components of the patches, scaled to respond alike."""
    atoms = []
    for scale in zip(*map(_patches, pictures), strict=True):
        rows = []
        for patches, _ in scale:
            chosen = (golden_shares(n_patches // len(pictures)) * np.prod(patches.shape[:2])).astype(int)
            rows.append(patches[np.divmod(chosen, patches.shape[1])].reshape(len(chosen), -1))
        variances, axes = np.linalg.eigh(np.cov(np.concatenate(rows).T))
        atoms.append((axes / np.sqrt(np.abs(variances) + 0.05 * variances.mean() + 1e-12))[:, -N_ATOMS:])
    return np.array(atoms, np.float32)


def responses(picture: Floats, atoms: Floats) -> list[Floats]:
    """From `(C, H, W)` to `(h, w, D)` for each scale: each sign of each atom's response, pooled over a cell."""
    layers: list[Floats] = []
    for (patches, spacing), own, stride in zip(_patches(picture), atoms, STRIDES, strict=True):
        codes = (own.T @ patches.reshape(-1, len(own)).T).reshape(-1, *patches.shape[:2])
        cell = stride // spacing
        # The root keeps one strong edge from outweighing the rest of its cell.
        pooled = [smooth(np.sqrt(np.maximum(sign * code, 0)), cell / 2, cell) for sign in (1, -1) for code in codes]
        layers.append(np.stack(pooled, axis=2) / smooth(np.ones_like(codes[0]), cell / 2, cell)[..., None])
    return layers

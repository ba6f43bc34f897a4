"""The paper's measure of how well a dictionary was learned."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from napari_rosecdl.engine.correlation import cross_correlations
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.errors import RoseCDLError


def unit_norm(atoms: Floats) -> Floats:
    """Atoms `(K, C, h, w)` scaled to norm 1; an empty one stays empty."""
    norms = np.sqrt(np.square(atoms, dtype=float).sum(axis=(1, 2, 3), keepdims=True))
    return np.ascontiguousarray(atoms / np.where(norms > 0, norms, 1), np.float32)


def similarities(first: Floats, second: Floats) -> Floats:
    """The cosine of each pair of atoms at their best relative shift."""
    return cross_correlations(unit_norm(first), unit_norm(second)).max(axis=(2, 3))


def recovery_score(true_atoms: ArrayLike, learned_atoms: ArrayLike) -> float:
    """Mean cosine of each true atom with a learned one, at the best shift, sign and one-to-one pairing.

    Both are `(K, C, *size)`; their counts and sizes may differ. A true atom with no partner counts 0.

    >>> recovery_score([[[0, 1, 2]]], [[[2, 4, 0, 0]], [[1, 1, 1, 1]]]) > 0.999
    True
    """
    from scipy.optimize import linear_sum_assignment

    true, learned = np.asarray(true_atoms, np.float32), np.asarray(learned_atoms, np.float32)
    if true.ndim not in (3, 4) or learned.ndim != true.ndim or true.shape[1] != learned.shape[1] or not len(true):
        raise RoseCDLError(
            f"Atoms of shapes {true.shape} and {learned.shape} cannot be compared. "
            "Give both as (K, C, length) or (K, C, height, width), with the same C."
        )
    if not len(learned):
        return 0.0
    if true.ndim == 3:
        true, learned = true[:, :, None], learned[:, :, None]
    table = np.maximum(similarities(true, learned), similarities(true, -learned))
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / len(true))

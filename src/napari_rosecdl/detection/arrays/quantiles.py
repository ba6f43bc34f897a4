"""NumPy's median and quantiles by sorting, which its vector code does several times as soon as it selects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_rosecdl.detection.arrays.twins import has_twin


def quantile(
    values: ArrayLike, shares: float | Sequence[float], axis: int | None = None, keepdims: bool = False
) -> Any:
    """As `np.quantile`, for values with no NaN. It is NaN where there are none."""
    ordered = np.sort(np.ravel(values) if axis is None else np.moveaxis(np.asarray(values), axis, -1))
    ordered = ordered if ordered.dtype.kind == "f" else ordered.astype(float)
    last = ordered.shape[-1] - 1

    def at(share: float) -> Any:
        rank, part = divmod(float(share) * last, 1)
        low, high = (ordered[..., min(int(rank) + n, last)] for n in (0, part > 0))
        found = low + part * (high - low) if part else low[()]
        return np.expand_dims(found, axis or 0) if keepdims else found

    if last < 0:
        ordered, last = np.full((*ordered.shape[:-1], 1), np.nan), 0
    return np.array([at(share) for share in shares], float) if isinstance(shares, Sequence) else at(shares)


@has_twin
def median(values: ArrayLike, axis: int | None = None) -> Any:
    return quantile(values, 0.5, axis)

"""Tell which events of two tables are the same thing in the data."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from napari_rosecdl.review.events import box_columns, convolved_columns, stack_columns

UNMATCHED = -1
# Puts the planes of a stack further apart than any two places in one plane.
_PLANE_GAP = 1e9


def match(
    old: pd.DataFrame, new: pd.DataFrame, axes: str, reach: Sequence[float], preferred: NDArray[np.bool_]
) -> NDArray[np.intp]:
    """For each row of `old`, the row of `new` that is the same event, or `UNMATCHED`. No row is used twice.

    Two events may pair when they lie within `reach` along each convolved axis, or when each points into the other's
    box, as two finds of one long trail do. Equal boxes pair first, then `preferred` rows of `new`, then the nearest.
    """
    partners = np.full(len(old), UNMATCHED, dtype=np.intp)
    if not len(old) or not len(new):
        return partners
    old_at, new_at = (table[convolved_columns(axes)].to_numpy(dtype=float) for table in (old, new))
    old_box, new_box = (table[box_columns(axes)].to_numpy() for table in (old, new))
    old_points, new_points = (
        np.hstack([at, table[stack_columns(axes)].to_numpy(dtype=float) * _PLANE_GAP])
        for at, table in ((old_at, old), (new_at, new))
    )
    radii = np.maximum((old_box[:, 1::2] - old_box[:, 0::2]).max(axis=1), max(reach))
    neighbours = KDTree(new_points).query_ball_point(old_points, radii, p=np.inf)
    i = np.repeat(np.arange(len(old)), [len(rows) for rows in neighbours])
    j = np.fromiter(chain.from_iterable(neighbours), dtype=np.intp)

    distance = np.linalg.norm((old_at[i] - new_at[j]) / np.asarray(reach), axis=1)
    same_box = (old_box[i] == new_box[j]).all(axis=1)
    may_pair = same_box | (distance <= 1) | (_inside(old_at[i], new_box[j]) & _inside(new_at[j], old_box[i]))
    order = np.lexsort((distance, ~preferred[j], ~same_box))
    order = order[may_pair[order]]
    taken = set()
    for row, partner in zip(i[order].tolist(), j[order].tolist(), strict=True):
        if partners[row] == UNMATCHED and partner not in taken:
            partners[row] = partner
            taken.add(partner)
    return partners


def _inside(points: NDArray[np.float64], boxes: NDArray[np.int64]) -> NDArray[np.bool_]:
    return np.asarray(((points >= boxes[:, 0::2]) & (points < boxes[:, 1::2])).all(axis=1))

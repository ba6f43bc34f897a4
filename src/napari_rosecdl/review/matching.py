"""Tell which events of two tables are the same thing in the data."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.review.events import box_columns, convolved_columns, stack_columns
from napari_rosecdl.review.lines import ends_of, is_line, length_of, offsets_from

if TYPE_CHECKING:
    import pandas as pd

UNMATCHED = -1
# Puts the planes of a stack further apart than any two places in one plane.
_PLANE_GAP = 1e9
# Two runs may give a short track different cues, but its length differs by less than this factor.
_LENGTH_RATIO = 4

_Rows = NDArray[np.intp]


def match(
    old: pd.DataFrame,
    new: pd.DataFrame,
    axes: str,
    reach: Sequence[float],
    preferred: NDArray[np.bool_],
    *,
    by_place: bool = False,
) -> _Rows:
    """For each row of `old`, the row of `new` that is the same event, or `UNMATCHED`. No row is used twice.

    Two events may pair when they lie within `reach` along each convolved axis, or when each points into the other's
    box. Two lines pair when one runs along the other, and a long line never pairs with a small event, unless
    `by_place` says that `old` holds mere places. Equal boxes pair first, then `preferred` rows of `new`, then the
    nearest.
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
    old_side, new_side = (
        np.maximum((box[:, 1::2] - box[:, 0::2]).max(axis=1), max(reach)) for box in (old_box, new_box)
    )
    i, j = _neighbours(old_points, old_side, new_points)
    # A short piece of a trail does not reach the middle of the whole, but the whole reaches the piece.
    if len(lines := np.flatnonzero(is_line(new))):
        line, piece = _neighbours(new_points[lines], new_side[lines], old_points)
        i, j = np.append(i, piece), np.append(j, lines[line])

    distance = np.linalg.norm((old_at[i] - new_at[j]) / np.asarray(reach), axis=1)
    same_box = (old_box[i] == new_box[j]).all(axis=1)
    may_pair = same_box | (distance <= 1) | (_inside(old_at[i], new_box[j]) & _inside(new_at[j], old_box[i]))
    if "Y" in axes and not by_place:
        was_line, now_line = (table["cue"].to_numpy()[rows] == "line" for table, rows in ((old, i), (new, j)))
        ratio = old_side[i] / new_side[j]
        may_pair &= (was_line == now_line) | (np.where(was_line, ratio, 1 / ratio) <= _LENGTH_RATIO)
        both = was_line & now_line & (is_line(old)[i] | is_line(new)[j])
        may_pair[both] = _run_together(ends_of(old)[i[both]], ends_of(new)[j[both]], max(reach))
    order = np.lexsort((distance, ~preferred[j], ~same_box))
    order = order[may_pair[order]]
    taken = set()
    for row, partner in zip(i[order].tolist(), j[order].tolist(), strict=True):
        if partners[row] == UNMATCHED and partner not in taken:
            partners[row] = partner
            taken.add(partner)
    return partners


def _neighbours(
    centres: NDArray[np.float64], radii: NDArray[np.float64], points: NDArray[np.float64]
) -> tuple[_Rows, _Rows]:
    """The rows of each centre and point that lie within the centre's radius along every axis."""
    from scipy.spatial import KDTree  # slow to load, and the panel opens without it

    found = KDTree(points).query_ball_point(centres, radii, p=np.inf)
    rows = np.repeat(np.arange(len(centres)), [len(near) for near in found])
    return rows, np.fromiter(chain.from_iterable(found), dtype=np.intp)


def _inside(points: NDArray[np.float64], boxes: NDArray[np.int64]) -> NDArray[np.bool_]:
    return np.asarray(((points >= boxes[:, 0::2]) & (points < boxes[:, 1::2])).all(axis=1))


def _run_together(first: NDArray[np.float64], second: NDArray[np.float64], reach: float) -> NDArray[np.bool_]:
    """Whether the shorter of two lines stays beside the longer, with its middle between that one's ends."""
    is_longer = (length_of(first) >= length_of(second))[:, None, None]
    longer, shorter = np.where(is_longer, first, second), np.where(is_longer, second, first)
    aside, beyond = offsets_from(longer[:, None], shorter)[0], offsets_from(longer, shorter.mean(axis=1))[1]
    return (aside.max(axis=1) <= reach) & (beyond <= reach)

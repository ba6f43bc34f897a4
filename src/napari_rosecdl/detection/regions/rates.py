"""One row for each plane: its events, its objects, and the share of them that are rare."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from napari_rosecdl.detection.regions.columns import planes_of

if TYPE_CHECKING:
    import pandas as pd


def with_shares(table: pd.DataFrame, z: float = 1.96) -> pd.DataFrame:
    """The share of `rare_objects` among `objects`, with Wilson's 95 % interval. They are NaN without objects."""
    count = table["objects"].where(table["objects"] > 0).astype(float)
    share = table["rare_objects"] / count
    middle, half = share + z**2 / 2 / count, z * np.sqrt(share * (1 - share) / count + (z / 2 / count) ** 2)
    low, high = (((middle + side * half) / (1 + z**2 / count)).clip(0, 1) for side in (-1, 1))
    return table.assign(share=share, share_low=low, share_high=high)


def plane_table(
    stack: Mapping[str, int], candidates: pd.DataFrame, events: pd.DataFrame, objects: pd.DataFrame, confidence: float
) -> pd.DataFrame:
    """`stack` gives the length of each of the stack's axes, by its column. A plane's score is its best candidate's."""
    import pandas as pd  # slow to load, and the panel opens without it

    sides = tuple(stack.values())
    table = pd.DataFrame(np.indices(sides).reshape(len(sides), np.prod(sides, dtype=int)).T, columns=list(stack))

    score = np.zeros(len(table))
    np.fmax.at(score, planes_of(candidates, stack), candidates["score"].to_numpy(float))
    counted = {"events": events, "objects": objects, "rare_objects": objects[objects["rare"]]}
    counts = {name: np.bincount(planes_of(rows, stack), minlength=len(table)) for name, rows in counted.items()}
    return with_shares(table.assign(score=score, **counts)).assign(confidence=confidence)

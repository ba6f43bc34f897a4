"""What the table of events and a review agree on. It stands apart so that the panel has it without torch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

LINE_COLUMNS = ["y_from", "x_from", "y_to", "x_to", "width"]
NO_PATTERN = NO_CHANNEL = -1


def planes_of(rows: pd.DataFrame, stack: Mapping[str, int]) -> NDArray[np.int64]:
    """The number of each row's plane. `stack` gives the length of each of the stack's axes, by its column."""
    at = rows[list(stack)].to_numpy(np.int64).T
    return np.asarray(np.ravel_multi_index(tuple(at), [*stack.values()])) if stack else np.zeros(len(rows), np.int64)


def is_hit_or_trail(events: pd.DataFrame, *, has_stars: bool, tilt: float = 5) -> NDArray[np.bool_]:
    """The events that a mask or a repair takes out of a sky. Those of other cues are the light of real sources.

    A frame without stars may be a spectrum, whose trace and sky lines run within `tilt` degrees of the rows or the
    columns. They do not count as trails.
    """
    rise, run = (np.abs(events[f"{axis}_to"] - events[f"{axis}_from"]).to_numpy(float) for axis in "yx")
    is_upright = np.minimum(rise, run) < math.tan(math.radians(tilt)) * np.maximum(rise, run)
    cue = events["cue"].to_numpy()
    return (cue == "hit") | ((cue == "line") & (has_stars | ~is_upright))

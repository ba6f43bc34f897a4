"""Which events a mask or a repair takes out of a sky. Those of other cues are the light of real sources."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd


def is_hit_or_trail(events: pd.DataFrame, *, has_stars: bool, tilt: float = 5) -> NDArray[np.bool_]:
    """A frame without stars may be a spectrum, so its upright and level lines do not count as trails.

    A spectrum's trace and its sky lines run within `tilt` degrees of the rows or the columns.
    """
    rise, run = (np.abs(events[f"{axis}_to"] - events[f"{axis}_from"]).to_numpy(float) for axis in "yx")
    is_upright = np.minimum(rise, run) < math.tan(math.radians(tilt)) * np.maximum(rise, run)
    cue = events["cue"].to_numpy()
    return (cue == "hit") | ((cue == "line") & (has_stars | ~is_upright))

"""How a run tells its caller where it is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Progress:
    """One report from a run. An exception raised by the callback ends the run, and so cancels it."""

    stage: str
    """"preparing", "learning", "encoding", "counting" or, for an export, "writing"."""
    fraction: float
    """Of this stage, from 0 to 1."""
    atoms: NDArray[np.float32] | None = None
    """While learning, the atoms so far, `(K, C, *size)`."""
    loss: float | None = None
    """While learning, the trimmed objective of the last batch over that of an empty code."""
    events: pd.DataFrame | None = None
    """Now and then while many tiles are encoded, the positions and the `score` of the events in those finished since
    the last such report. They are provisional: the threshold is the sample's, and trails come only with the result."""


ProgressCallback = Callable[[Progress], object]


def silent(_: Progress) -> None:
    """The callback of a caller that gave none."""


def counting(progress: ProgressCallback, total: int) -> Callable[[int], object]:
    """To be told how many of so many tiles are done."""
    return lambda done: progress(Progress("encoding", done / total))

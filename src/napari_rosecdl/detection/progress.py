"""How a run tells its caller where it is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Progress:
    """One report from a run. An exception raised by the callback ends the run, and so cancels it."""

    stage: str
    """"preparing", "learning", "encoding" or, for an export, "writing"."""
    fraction: float
    """Of this stage, from 0 to 1."""
    atoms: NDArray[np.float32] | None = None
    """While learning, the atoms so far, `(K, C, *size)`."""
    loss: float | None = None
    """While learning, the trimmed objective of the last batch over that of an empty code."""


ProgressCallback = Callable[[Progress], object]


def silent(_: Progress) -> None:
    """The callback of a caller that gave none."""

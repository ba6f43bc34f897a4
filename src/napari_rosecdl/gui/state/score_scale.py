"""The axis that the histogram of scores and the threshold slider share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

_N_BINS = 48
# Leaves room for a threshold under the weakest event, and for one above the strongest.
_MARGIN = 0.03


@dataclass(frozen=True)
class ScoreScale:
    """From 0 to 1, and nearly logarithmic, since rare events can score a hundred times the rest."""

    low: float
    high: float

    @classmethod
    def spanning(cls, scores: NDArray[np.float64], threshold: float) -> ScoreScale:
        values = np.arcsinh(np.append(scores[np.isfinite(scores)], threshold))
        margin = max(_MARGIN * float(np.ptp(values)), _MARGIN)
        return cls(float(values.min()) - margin, float(values.max()) + margin)

    def place(self, score: ArrayLike) -> NDArray[np.float64]:
        return np.clip((np.arcsinh(score) - self.low) / (self.high - self.low), 0, 1)

    def score(self, place: float) -> float:
        return float(np.sinh(self.low + place * (self.high - self.low)))

    def histogram(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        """The heights of bars of equal width, up to 1, on which one event shows beside a thousand."""
        counts, _ = np.histogram(self.place(scores[~np.isnan(scores)]), _N_BINS, (0, 1))
        return np.log1p(counts) / np.log1p(max(counts.max(), 1))

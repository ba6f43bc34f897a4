"""Inline outlier detection: patches whose error stands out are left out of the dictionary's gradient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_rosecdl.engine.tensors import Tensor, library_of

USUAL_LEVELS = {"mad": 3.5, "zscore": 3.0, "quantile": 0.1}
"""The paper's α for each rule."""
NORMAL_MAD = 0.6745


@dataclass(frozen=True)
class Trimming:
    rule: str | None
    level: float | None = None

    def threshold(self, errors: Tensor, voters: Tensor) -> Tensor:
        """The paper's β, from the errors of the `voters`; with none it is not finite, and trims nothing.

        Were all patches to vote, a mostly blank image would make every pattern an outlier.
        """
        # Selecting would make a GPU wait for the host, so the others are masked.
        if self.rule is None or (library_of(voters) is np and not voters.any()):
            return np.inf
        level = USUAL_LEVELS[self.rule] if self.level is None else self.level
        if self.rule == "quantile":
            return _quantile(errors, voters, 1 - level)
        if self.rule == "zscore":
            mean = (errors * voters).sum() / voters.sum()
            return mean + level * (((errors - mean) ** 2 * voters).sum() / voters.sum()) ** 0.5
        median = _quantile(errors, voters, 0.5)
        return median + level * _quantile(abs(errors - median), voters, 0.5) / NORMAL_MAD


def _quantile(values: Tensor, voters: Tensor, share: float) -> Tensor:
    """By sorting, which every device can do; torch's own quantiles that skip NaN are missing on some."""
    library = library_of(values)
    values = library.where(voters, values, np.inf).flatten()
    rank = library.asarray(share * (voters.sum() - 1).clip(min=0), dtype=library.int64, device=values.device)
    return values[values.argsort()[rank[None]]][0]

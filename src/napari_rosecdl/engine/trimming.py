"""Inline outlier detection: patches whose error stands out are left out of the dictionary's gradient."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

USUAL_LEVELS = {"mad": 3.5, "zscore": 3.0, "quantile": 0.1}
"""The paper's α for each rule."""
NORMAL_MAD = 0.6745


def patch_sums(maps: Tensor, size: tuple[int, ...]) -> Tensor:
    """The sum over every patch of `size` that fits: `(B, H, W)` to `(B, H - h + 1, W - w + 1)`."""
    across = pad(maps.cumsum(dim=2), (1, 0))
    down = pad((across[:, :, size[1] :] - across[:, :, : -size[1]]).cumsum(dim=1), (0, 0, 1, 0))
    return down[:, size[0] :] - down[:, : -size[0]]


def patch_errors(residual: Tensor, size: tuple[int, ...]) -> Tensor:
    """Squared error of the patch at each position, over all channels."""
    return patch_sums(residual.square().sum(dim=1), size)


def footprints(patches: Tensor, size: tuple[int, ...]) -> Tensor:
    """The pixels that the marked patches cover."""
    padded = pad(patches.float(), (size[1] - 1, size[1] - 1, size[0] - 1, size[0] - 1))
    return patch_sums(padded, size) > 0.5


@dataclass(frozen=True)
class Trimming:
    rule: str | None
    level: float | None = None

    def threshold(self, errors: Tensor, voters: Tensor) -> Tensor:
        """The paper's β, from the errors of the `voters`; with none it is not finite, and trims nothing.

        Were all patches to vote, a mostly blank image would make every pattern an outlier.
        """
        if self.rule is None:
            return errors.new_full((), torch.inf)
        level = USUAL_LEVELS[self.rule] if self.level is None else self.level
        if errors.device.type == "cpu" and voters.any():
            # Selecting is quicker than masking, but on a GPU it would wait for the host.
            errors, voters = errors[voters], voters[voters]
        if self.rule == "quantile":
            return _quantile(errors, voters, 1 - level)
        if self.rule == "zscore":
            mean = (errors * voters).sum() / voters.sum()
            return mean + level * (((errors - mean).square() * voters).sum() / voters.sum()).sqrt()
        median = _quantile(errors, voters, 0.5)
        return median + level * _quantile((errors - median).abs(), voters, 0.5) / NORMAL_MAD


def _quantile(values: Tensor, voters: Tensor, share: float) -> Tensor:
    """By sorting, which every device can do; torch's own quantiles that skip NaN are missing on some."""
    ordered = values.masked_fill(~voters, torch.inf).flatten().sort().values
    return ordered.gather(0, (share * (voters.sum() - 1).clamp(min=0)).long()[None])[0]

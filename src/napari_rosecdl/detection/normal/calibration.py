"""What is usual for one cue's map, so that all can be read in one unit: robust standard deviations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.components import cells_around
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.data.background import block_levels, spread_levels
from napari_rosecdl.detection.dictionary.seeding import RARE_SHARE
from napari_rosecdl.detection.dictionary.usage import LEAST_OCCURRENCES
from napari_rosecdl.detection.features.feature import CueMap
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD


def _median_and_spread(values: Floats) -> Floats:
    median = np.median(values)
    return np.array([median, np.median(np.abs(values - median)) / NORMAL_MAD])


def _on_patterns(maps: Sequence[CueMap], sample: Sequence[Inputs]) -> Floats | None:
    """Between isolated patterns there is nothing to vary, so a pattern is compared with the other patterns."""
    step, context, centres = maps[0].step, sample[0].context, [tile.centres for tile in sample]
    if sum(map(len, centres)) < LEAST_OCCURRENCES:
        return None
    reach, pairs = context.dictionary.length // step // 2, zip(maps, centres, strict=True)
    around = np.hstack([x.values.take(cells_around(x.values, (at + step // 2) // step, reach)) for x, at in pairs])
    central, highest = around[len(around) // 2], around.max(axis=0)
    median, spread = _median_and_spread(central)
    # Among stars, the upper side is where the events are.
    ordinary = context.dictionary.tuning.upper_side * (1 - context.usage.variety)
    spread = max(spread, ordinary * (np.quantile(central, 1 - RARE_SHARE) - median))
    # The usual pattern's highest value counts as three standard deviations at most.
    return np.array([median, max(spread, (np.median(highest) - median) / 3)])


class Calibration(NamedTuple):
    median: float
    spread: float
    size: float
    """The median of the absolute values."""
    block: int

    @classmethod
    def of(cls, maps: Sequence[CueMap], sample: Sequence[Inputs], *, local: int = 32) -> Calibration | None:
        """From the same map of each of the sample's tiles. None for a map that needs none.

        Values that run high over `local` cells are taken for a noisier place, not a rare one.
        """
        if (least_spread := maps[0].least_spread) is None:
            return None
        step, usage = maps[0].step, sample[0].context.usage
        values = pooled([found.values for found in maps], [tile.view.valid for tile in sample], step=step)
        usual = np.maximum(_median_and_spread(values), (-np.inf, least_spread))
        size = max(float(np.median(np.abs(values))), NORMAL_MAD * usual[1])
        if usage.isolation and not maps[0].is_signed and (on_patterns := _on_patterns(maps, sample)) is not None:
            usual += usage.isolation * np.maximum(on_patterns - usual, 0)
            size = max(size, usual[0])
        dictionary = sample[0].context.dictionary
        atoms = usage.blend(*dictionary.tuning.longest_run)
        return cls(float(usual[0]), float(usual[1]), size, max(local, int(atoms * dictionary.length / step)))

    def standardise(self, found: CueMap, valid: Bools) -> Floats:
        """Where the map runs high over many atoms, that is noise or light, and it is scaled down."""
        valid, deviations = np.ascontiguousarray(valid[:: found.step, :: found.step]), np.abs(found.values)
        levels = block_levels(deviations[None], valid, (self.block, self.block)) / self.size
        local = spread_levels(np.maximum(levels, 1), valid.shape)[0]
        np.divide(found.values, np.maximum(local, 1, out=local), out=deviations)
        deviations -= self.median
        deviations *= np.float32(1 / self.spread) if valid.all() else valid / np.float32(self.spread)
        return deviations if found.focus is None else deviations * found.focus


def _along(lines: Floats, share: float) -> Floats:
    """How high each line runs in at least two of its quarters. A fault seldom reaches into a second."""
    quarters = np.sort(lines[:, : lines.shape[1] // 4 * 4].reshape(len(lines), 4, lines.shape[1] // 4))
    return np.sort(quarters[..., int(share * quarters.shape[2])])[:, 2:3]


def calm_edges(score: Floats, depth: int, *, share: float = 0.85, ringing: float = 2) -> None:
    """In place: scale down the outer rows and columns of a lattice's score where they run high, as filters ring there.

    A line rings if the quantile `share` of its values is `ringing` times the usual one.
    It rings more in some places than in others, so it ends up below the usual level.
    """
    inside = max(float(np.quantile(score[::4, ::4], share)), 1.5)
    for lines in (score, score.T):
        sides = [side[: min(depth, len(lines) // 4)] for side in (lines, lines[::-1])]
        excess = [np.maximum(_along(side, share) / inside, 1) for side in sides]
        # Ringing begins at the edge, and at the opposite one too. A fault, or a row of them further in, does not.
        most = min(values[: len(values) * 3 // 5].max(initial=1) for values in excess)
        if most > ringing:
            for side, values in zip(sides, excess, strict=True):
                side /= np.minimum(values, most) ** 2

"""The level under the patterns, against the same estimate made by sorting."""

import numpy as np
import pytest

from napari_rosecdl.detection.data.background import CLIP, QUANTILE_SAMPLES, block_levels


@pytest.mark.parametrize("seed", range(12))
def test_a_blocks_level_is_hubers_with_ties_and_missing_samples(seed):
    rng = np.random.default_rng(seed)
    # A block of this length is drawn whole. Rounding makes ties.
    values = rng.laplace(rng.normal(0, 5), 2, QUANTILE_SAMPLES).round(seed % 3).astype(np.float32)
    valid = rng.random(QUANTILE_SAMPLES) < (1, 0.5)[seed % 2]
    known = np.sort(values[valid])
    low, high = known[int(CLIP * len(known))], known[-1 - int(CLIP * len(known))]
    middle, half = (low + high) / 2, (high - low) / 2
    step = np.clip(known - middle, -half, half).sum() / max((np.abs(known - middle) <= half).sum(), 1)
    level = block_levels(values[None, None], valid[None], (1, QUANTILE_SAMPLES))
    assert level.item() == pytest.approx(middle + np.clip(step, -2 * half, 2 * half), abs=1e-4)

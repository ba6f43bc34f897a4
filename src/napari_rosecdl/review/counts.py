"""How many events there are of each pattern, and how dense they lie."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from napari_rosecdl.review.events import REJECTED, VERDICTS, has_verdict, stack_columns
from napari_rosecdl.review.run import Run
from napari_rosecdl.review.units import NO_UNIT, sample_size

if TYPE_CHECKING:
    import pandas as pd


def count_patterns(events: pd.DataFrame, names: Mapping[int, str], run: Run) -> pd.DataFrame:
    import pandas as pd  # slow to load, and the panel opens without it

    patterns = sorted({*events["pattern"].unique().tolist(), *names})
    rows = np.searchsorted(patterns, events["pattern"].to_numpy())
    by_verdict = {
        verdict: np.bincount(rows[has_verdict(events, verdict)], minlength=len(patterns)) for verdict in VERDICTS
    }
    standing = sum(by_verdict.values()) - by_verdict[REJECTED]
    size, unit = _searched_size(run)
    counts = pd.DataFrame(
        {
            "name": [names.get(pattern, "") for pattern in patterns],
            "events": standing,
            **by_verdict,
            "density": standing / size,
            "density_unit": f"per {unit}",
        },
        index=pd.Index(patterns, name="pattern", dtype=np.int64),
    )
    if stack := stack_columns(run.axes):
        counts["per_frame"] = standing / prod(run.extent[axis] for axis in stack)
    return counts


def count_frames(events: pd.DataFrame, run: Run) -> pd.DataFrame:
    import pandas as pd

    stack = stack_columns(run.axes)
    sides = [run.extent[axis] for axis in stack]
    standing = events[events["verdict"] != REJECTED]
    if not stack:
        return pd.DataFrame({"events": [len(standing)]})
    frames = np.ravel_multi_index(tuple(standing[axis].to_numpy() for axis in stack), sides)
    table = pd.DataFrame(np.indices(sides).reshape(len(stack), -1).T, columns=stack)
    return table.assign(events=np.bincount(frames, minlength=len(table)))


def _searched_size(run: Run) -> tuple[float, str]:
    size = None if run.dataset is None else sample_size(run.dataset)
    if size is None or size[1] == NO_UNIT:
        return run.searched_samples / 1e6, "million samples" if run.is_signal else "megapixel"
    return run.searched_samples * size[0], size[1] if run.is_signal else f"{size[1]}²"

"""What the panel shows of a review's objects and tracks. A thread makes it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.detection.regions.tracks import link, linked_axes
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.rate_tables import calibrated
from napari_rosecdl.review.events import REJECTED, stack_columns
from napari_rosecdl.review.rates import Rates
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.state import Moment

if TYPE_CHECKING:
    import pandas as pd

MOST_SHOWN_PIXELS = 2**26
"""Of a plane, which napari reads whole."""


class Counted(NamedTuple):
    moment: Moment
    """Of the review, when it was counted."""
    counting: object
    """All results that share this have the same objects."""
    rates: Rates
    features: pd.DataFrame
    """The objects, in the file's own units too."""
    names: NDArray[np.int64]
    """Each object's value in `labels`: its own label, unless other planes have that too."""
    labels: Any
    """None if there is nothing to show, or too much."""
    paths: pd.DataFrame
    """Where each `track` that is not rejected lies in each of its planes."""

    @classmethod
    def of(cls, review: Review, progress: ProgressCallback, earlier: Counted | None = None) -> Counted:
        """`review` must not change meanwhile."""
        run, rates = review.run, review.rates(progress=progress)
        result, names, labels = run.resume(), rates.objects["label"], None
        names = names.to_numpy() if names.is_unique and (names < 2**32).all() else np.arange(1, len(names) + 1)
        if earlier is not None and earlier.counting is result._counting:
            labels = earlier.labels
        elif len(names) and run.extent["y"] * run.extent["x"] <= MOST_SHOWN_PIXELS:
            labels = result._label_image(names)
        features = calibrated("objects", rates.objects, dataset_of(run))
        return cls(review.moment, result._counting, rates, features, names, labels, _paths(review))


def _paths(review: Review) -> pd.DataFrame:
    events, axes = review.events, review.run.axes
    if not linked_axes(axes):
        return events[:0]
    standing = events.assign(track=link(events, axes))[events["verdict"] != REJECTED]
    return standing.groupby(["track", *stack_columns(axes)], as_index=False)[["y", "x"]].mean()

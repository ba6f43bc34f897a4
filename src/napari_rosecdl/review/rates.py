"""A result's objects, planes and tracks, with a person's verdicts taken into account."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.detection.regions.rates import plane_table
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.review.events import ACCEPTED, REJECTED, UNREVIEWED, has_verdict, stack_columns
from napari_rosecdl.review.run import Run

if TYPE_CHECKING:
    import pandas as pd

    from napari_rosecdl.detection.result import Result

BY_VERDICT = "accepted by you"


class Rates(NamedTuple):
    """As the tables of these names in a `Result`. Objects and tracks also have a `verdict`."""

    objects: pd.DataFrame
    planes: pd.DataFrame
    tracks: pd.DataFrame


def _verdicts(owner: np.ndarray, events: pd.DataFrame, count: int) -> np.ndarray:
    """For each of so many owners of events. One accepted event outweighs any rejected ones."""
    verdicts = np.full(count, UNREVIEWED, object)
    for verdict in (REJECTED, ACCEPTED):
        verdicts[owner[has_verdict(events, verdict) & (owner >= 0)]] = verdict
    return verdicts


def rates_of(run: Run, result: Result, events: pd.DataFrame, progress: ProgressCallback | None) -> Rates:
    """An object that holds an accepted event is rare, and one that holds only rejected ones is not."""
    from napari_rosecdl.detection.regions.tracks import link

    if run.recipe.has_labels and run.labels is None:
        raise RoseCDLError("This review was counted with your own labels, which it does not hold. Give them again.")
    result.count_objects(progress=progress)
    objects = result._objects
    verdict = _verdicts(result._objects_at(events), events, len(objects))
    is_rare = (objects["rare"] | (verdict == ACCEPTED)) & (verdict != REJECTED)
    reason = objects["reason"].where(objects["rare"], BY_VERDICT).where(is_rare, "")
    objects = objects.assign(rare=is_rare, reason=reason)
    objects.insert(objects.columns.get_loc("reason"), "verdict", verdict.astype(str))

    stack, standing = {axis: run.extent[axis] for axis in stack_columns(run.axes)}, ~has_verdict(events, REJECTED)
    planes = plane_table(stack, result.candidates, events[standing], objects, result.confidence)

    track = link(events, run.axes)
    tracks = result._tracks_of(events, track)
    is_open = np.bincount(track[standing], minlength=len(tracks)) > 0
    verdict = _verdicts(track, events, len(tracks))
    verdict[is_open & (verdict == REJECTED)] = UNREVIEWED
    return Rates(objects, planes, tracks.assign(verdict=verdict.astype(str)))

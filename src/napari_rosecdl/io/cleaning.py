"""Which of a review's events the masked and the repaired image take out."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from napari_rosecdl.detection.regions.columns import is_hit_or_trail
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.scenes import with_scene
from napari_rosecdl.review.events import ACCEPTED, REJECTED
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    import pandas as pd

    from napari_rosecdl.detection.result import Result

ALL_CUES = "all"


def events_of_cues(review: Review, cues: str | Collection[str]) -> pd.Index:
    """Those of these cues that are not rejected, and all that are accepted."""
    events, names = review.events, checked_cues(cues)
    is_named = events["cue"].isin(names) | (ALL_CUES in names)
    return events.index[(events["verdict"] == ACCEPTED) | (is_named & (events["verdict"] != REJECTED))]


def checked_cues(cues: str | Collection[str]) -> list[str]:
    from napari_rosecdl.detection.domains import DOMAINS  # brings numba

    names = [cues] if isinstance(cues, str) else list(cues)
    known = (*{cue: None for domain in DOMAINS.values() for cue in domain.cues}, "missing", "hit", "similar")
    # Saved reviews hold events of the last two.
    if unknown := [name for name in names if name not in (*known, ALL_CUES, "colour", "backbone")]:
        raise RoseCDLError(f'There is no cue {unknown[0]!r}. Give "{ALL_CUES}", or some of {", ".join(known)}.')
    return names


def events_to_clean(review: Review) -> pd.Index:
    """On a sky, its hits and trails and what is accepted. On a specimen, all that is not rejected."""
    result, events = review.result, review.events
    if not _is_sky(dataset_of(review.run), result):
        return events_of_cues(review, ALL_CUES)
    has_stars = result is not None and result._has_stars
    is_foreign = is_hit_or_trail(events, has_stars=has_stars) & (events["verdict"] != REJECTED)
    return events.index[is_foreign | (events["verdict"] == ACCEPTED)]


def n_spared(review: Review) -> int:
    """How many events that are not rejected stay in the image, since they may be real sources."""
    return len(events_of_cues(review, ALL_CUES)) - len(events_to_clean(review))


def _is_sky(dataset: Dataset, result: Result | None) -> bool:
    """By what the user has said, or else by the file, or else by its looks."""
    scene = with_scene({"scene": result.model.scene if result else "auto"}, dataset)["scene"]
    return bool((result.scene if result and scene == "auto" else scene) == "sky")

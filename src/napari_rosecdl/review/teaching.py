"""A lesson from the verdicts, added events and names of reviews."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from napari_rosecdl.detection.events.search import Search
from napari_rosecdl.detection.lessons import examples
from napari_rosecdl.detection.lessons.lesson import Lesson
from napari_rosecdl.detection.lessons.teaching import learn_lesson
from napari_rosecdl.detection.limits import LEAST_ACCEPTED
from napari_rosecdl.detection.prepare.network import network_name
from napari_rosecdl.detection.progress import ProgressCallback, silent
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.review import events
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.run import Run


def teach(reviews: Review | Iterable[Review], *, progress: ProgressCallback | None = None) -> Lesson:
    """Learn from the verdicts, added events and names of one review or several, for `detect(..., lesson=)`.

    The reviews stay as they are. Those without a verdict or a name are passed over.
    """
    given = list(reviews) if isinstance(reviews, Iterable) else [reviews]
    if not given or not all(isinstance(review, Review) for review in given):
        raise RoseCDLError("A lesson is taught from reviews. Give a `Review`, or a list of them.")
    # As they are now, for a person may go on judging while this runs in a thread.
    shown = [(review.run, review.events) for review in given]
    marked = [(run, _marks(run, table)) for run, table in shown]
    marked = [(run, marks) for run, marks in marked if marks.verdict.any() or (marks.name != "").any()]
    n_accepted = sum(int((marks.verdict >= examples.ACCEPTED).sum()) for _, marks in marked)
    if n_accepted < LEAST_ACCEPTED:
        has_hits = any(((table["cue"] == "hit") & (table["verdict"] == events.ACCEPTED)).any() for _, table in shown)
        raise RoseCDLError(
            f"A lesson needs at least {LEAST_ACCEPTED} accepted or added events, and there "
            f"{'is 1' if n_accepted == 1 else f'are {n_accepted}'}{', not counting cosmic-ray hits' * has_hits}. "
            "Accept some of what you want to find, or add some that were missed."
        )
    if len(kinds := {_kind(run) for run, _ in marked}) > 1:
        first, second, *_ = sorted(_in_words(*kind) for kind in kinds)
        raise RoseCDLError(f"One review is of {first}, and another of {second}. Teach a lesson for each.")
    progress = progress or silent
    return learn_lesson([(partial(_search, run, progress), marks) for run, marks in marked], kinds.pop()[2], progress)


def _search(run: Run, progress: ProgressCallback) -> Search:
    return run.untaught(progress)._search


def _kind(run: Run) -> tuple[bool, int, str | None]:
    is_signal = "Y" not in run.axes
    backbone = None if is_signal or run.model is None else network_name(run.model.backbone)
    return is_signal, run.atoms.shape[1], backbone


def _in_words(is_signal: bool, channels: int, backbone: str | None) -> str:
    network = f" with the backbone {backbone}" if backbone else ""
    return f"{'a signal' if is_signal else 'an image'} of {channels} channel{'s' * (channels != 1)}{network}"


def _marks(run: Run, table: pd.DataFrame) -> examples.Marks:
    """Hits are taken out of the data before any cue looks at it, so there is nothing to learn from them."""
    table = table[table["cue"] != "hit"]
    stack = events.stack_columns(run.axes)
    plane = np.ravel_multi_index(table[stack].to_numpy().T, [run.extent[axis] for axis in stack]) if stack else 0
    table = table.assign(plane=plane, **({} if "Y" in run.axes else {"y": 0, "y_start": 0, "y_stop": 1}))
    is_rejected, is_accepted = (table["verdict"] == verdict for verdict in (events.REJECTED, events.ACCEPTED))
    verdict = np.select(
        [is_rejected, is_accepted & (table["origin"] == events.ADDED), is_accepted],
        [examples.REJECTED, examples.ADDED, examples.ACCEPTED],
        examples.UNJUDGED,
    )
    places, bounds = (
        table[list(names)].to_numpy(np.int64) for names in (("plane", "y", "x"), events.box_columns("YX"))
    )
    return examples.Marks(places, bounds, verdict, np.where(is_rejected, "", table["name"].to_numpy(object)))

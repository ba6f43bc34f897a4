"""A lesson from the verdicts, added events and names of reviews."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from napari_rosecdl.detection.lessons import marks
from napari_rosecdl.detection.lessons.lesson import Lesson
from napari_rosecdl.detection.lessons.teaching import Trainer
from napari_rosecdl.detection.limits import LEAST_ACCEPTED
from napari_rosecdl.detection.model import detect
from napari_rosecdl.detection.progress import ProgressCallback, silent
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.review import events
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.run import Run


def teach(reviews: Review | Iterable[Review] | Lesson, *, progress: ProgressCallback | None = None) -> Lesson:
    """Learn from the verdicts, added events and names of one review or several, for `detect(..., lesson=)`.

    The reviews stay as they are, and are read one at a time. Those without a verdict or a name are passed over.
    Given a lesson, it teaches it again from the examples that it holds, with this release's features.
    """
    if isinstance(reviews, Lesson):
        return _again(reviews, progress or silent)
    progress, trainer, n_accepted, has_hits = progress or silent, None, 0, False
    for review in reviews if isinstance(reviews, Iterable) else [reviews]:
        if not isinstance(review, Review):
            raise RoseCDLError("A lesson is taught from reviews. Give a `Review`, or a list of them.")
        run, table = review.run, review.events
        # Hits are taken out of the data before any cue looks at it, so there is nothing to learn from them.
        is_hit = table["cue"] == "hit"
        said, has_hits = _marks(run, table[~is_hit]), has_hits or (table["verdict"][is_hit] == events.ACCEPTED).any()
        if not ((said.verdict != marks.UNJUDGED).any() or (said.name != "").any()):
            continue
        trainer = trainer or Trainer(run.subject, progress)
        if run.subject != trainer.subject:
            raise RoseCDLError(
                f"One review is of {trainer.subject}, and another of {run.subject}. Teach a lesson for each."
            )
        trainer.study(run.untaught(progress)._search, said)
        n_accepted += int((said.verdict >= marks.ACCEPTED).sum())
    if trainer is None or n_accepted < LEAST_ACCEPTED:
        raise RoseCDLError(
            f"A lesson needs at least {LEAST_ACCEPTED} accepted or added events, and there "
            f"{'is 1' if n_accepted == 1 else f'are {n_accepted}'}{', not counting hits' if has_hits else ''}. "
            "Accept some of what you want to find, or add some that were missed."
        )
    return trainer.lesson()


def _again(lesson: Lesson, progress: ProgressCallback) -> Lesson:
    if not lesson._pieces:
        raise RoseCDLError("This lesson holds no examples. Teach a new one from its reviews.")
    trainer, is_signal = Trainer(lesson.subject, progress), lesson.subject.is_signal
    for values, valid, said in lesson._pieces:
        data, axes, region = (values[:, 0], "CX", valid[0]) if is_signal else (values, "CYX", valid)
        result = detect(data, axes, region=region, progress=progress, backbone=lesson.subject.backbone or "auto")
        trainer.study(result._search, said)
    return trainer.lesson()


def _marks(run: Run, table: pd.DataFrame) -> marks.Marks:
    stack = events.stack_columns(run.axes)
    plane = np.ravel_multi_index(table[stack].to_numpy().T, [run.extent[axis] for axis in stack]) if stack else 0
    table = table.assign(plane=plane, **({"y": 0, "y_start": 0, "y_stop": 1} if run.is_signal else {}))
    is_rejected, is_accepted = (events.has_verdict(table, verdict) for verdict in (events.REJECTED, events.ACCEPTED))
    verdict = np.select(
        [is_rejected, is_accepted & (table["origin"] == events.ADDED), is_accepted],
        [marks.REJECTED, marks.ADDED, marks.ACCEPTED],
        marks.UNJUDGED,
    )
    places, bounds = (
        table[list(names)].to_numpy(np.int64) for names in (("plane", "y", "x"), events.box_columns("YX"))
    )
    return marks.Marks(places, bounds, verdict, np.where(is_rejected, "", table["name"].to_numpy(object)))

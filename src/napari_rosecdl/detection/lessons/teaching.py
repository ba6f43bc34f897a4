"""A lesson from the marks on several searches, which are read one at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.events.search import Search
from napari_rosecdl.detection.lessons.examples import ACCEPTED, Examples, Marks, Plan, Portraits, draw_examples
from napari_rosecdl.detection.lessons.learning import learn_classifier, learn_namer
from napari_rosecdl.detection.lessons.lesson import Lesson
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.running import running
from napari_rosecdl.errors import RoseCDLError

ORDINARY = (5000, 300)
"""So many places stand for what nobody pointed at, and at least so many from each search."""
READING = 0.8
"""Its share of the time."""


def learn_lesson(
    marked: Sequence[tuple[Callable[[], Search], Marks]], backbone: str | None, progress: ProgressCallback
) -> Lesson:
    """Each search has no lesson, and all have the same channels and `backbone`."""
    bounds = np.concatenate([marks.bounds[marks.name != ""] for _, marks in marked])
    sides = np.maximum(bounds[:, 1] - bounds[:, 0], bounds[:, 3] - bounds[:, 2])
    size = min(int(np.median(sides)), limits.MAX_ATOM_SIZE) if len(sides) else 1
    plan = Plan(max(ORDINARY[0] // len(marked), ORDINARY[1]), backbone is not None, size)
    rng, parts, named = np.random.default_rng(0), [], []
    for done, (get_search, marks) in enumerate(marked):
        report = partial(progress, Progress("preparing", READING * done / len(marked)))
        report()
        search = get_search()
        with running():
            part, portraits = draw_examples(search, marks, plan, rng, report)
        parts.append(part)
        # Where nothing has a name, its events may be of any kind.
        if (marks.name != "").any():
            named.append(portraits)
    examples = Examples.join(parts)
    is_event = examples.verdict >= ACCEPTED
    if len(np.unique(examples.event[is_event])) < limits.LEAST_ACCEPTED:
        raise RoseCDLError("The accepted events lie where nothing was searched. Accept or add some inside the region.")
    if len(np.unique(examples.event[~is_event])) < limits.LEAST_ACCEPTED:
        raise RoseCDLError("The events cover all the data, so nothing is left to tell them from. Raise the threshold.")
    with running():
        classifier, record = learn_classifier(
            examples, lambda done: progress(Progress("preparing", READING + (1 - READING) * done))
        )
        namer = learn_namer(Portraits._make(map(np.concatenate, zip(*named, strict=True))), size) if named else None
    return Lesson(search.planes.channels, search.planes.is_signal, backbone, record, classifier, namer)

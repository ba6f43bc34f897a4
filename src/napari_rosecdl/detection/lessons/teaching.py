"""A lesson from the marks on several searches. Each is read when it comes, so that only one need be in memory."""

from __future__ import annotations

from functools import partial

import numpy as np

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.lessons.applying import describe_sample, describe_tile
from napari_rosecdl.detection.lessons.description import Usual
from napari_rosecdl.detection.lessons.examples import EventFeatures, Examples, draw_examples
from napari_rosecdl.detection.lessons.learning import learn_classifier, learn_namer
from napari_rosecdl.detection.lessons.lesson import Lesson, Subject
from napari_rosecdl.detection.lessons.marks import ACCEPTED, ORDINARY, UNJUDGED, Marks, Piece, in_box, marked_pieces
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.running import running
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.errors import RoseCDLError


class Trainer:
    def __init__(self, subject: Subject, progress: ProgressCallback) -> None:
        self.subject, self._progress = subject, progress
        self._rng = np.random.default_rng(0)
        self._examples: list[Examples] = []
        self._named: list[EventFeatures] = []
        self._pieces: list[Piece] = []
        self._name_size = 1
        self._cues = (*subject.domain.cues, *["novelty"] * subject.domain.has_look_alikes)

    def study(self, search: Search, marks: Marks, max_bytes: int = 2**26) -> None:
        """`search` has no lesson, and is of the trainer's subject. The lesson keeps up to `max_bytes` of data."""
        named = marks.bounds[marks.name != ""]
        if len(named) and not self._named:
            sides = np.maximum(named[:, 1] - named[:, 0], named[:, 3] - named[:, 2])
            self._name_size = min(int(np.median(sides)), limits.MAX_ATOM_SIZE)
        with running():
            examples, event_features = self._drawn(search, marks)
        self._examples.append(examples)
        for piece in marked_pieces(search, marks):
            if sum(x.values.nbytes + x.valid.nbytes for x in (piece, *self._pieces)) > max_bytes:
                break
            self._pieces.append(piece)
        # Where nothing has a name, the events may be of any kind.
        if len(named):
            self._named.append(event_features)

    def _drawn(self, search: Search, marks: Marks, per_name: int = 100) -> tuple[Examples, EventFeatures]:
        """Only the sample and the tiles with a verdict or a name are read, for up to `per_name` events of each name."""
        is_labelled = marks.verdict != UNJUDGED
        for name in set(marks.name) - {""}:
            is_labelled[np.flatnonzero(marks.name == name)[:per_name]] = True
        labelled = marks.where(is_labelled)
        tiles = sorted({*search.sample, *(i for i, tile in enumerate(search.tiles) if in_box(labelled, tile)[1].any())})
        idle, with_tokens = partial(self._progress, Progress("preparing", 0.0)), self.subject.backbone is not None
        sample, source = describe_sample(search, self._cues, with_tokens, idle), len(self._examples)
        usual, share, parts = Usual.of(list(sample.values())), -(-_n_ordinary(source + 1) // len(tiles)), []
        for i in tiles:
            idle()
            tile = sample.pop(i) if i in sample else describe_tile(search, self._cues, with_tokens, i)
            inside, own = in_box(marks, search.tiles[i])
            parts.append(draw_examples(tile, usual, inside, own, source, share, self._name_size, self._rng))
        examples, named = zip(*parts, strict=True)
        return Examples.join(examples), EventFeatures._make(map(np.concatenate, zip(*named, strict=True)))

    def lesson(self) -> Lesson:
        examples = Examples.join([part.thinned(_n_ordinary(len(self._examples))) for part in self._examples])
        is_event = examples.verdict >= ACCEPTED
        if len(np.unique(examples.event[is_event])) < limits.LEAST_ACCEPTED:
            raise RoseCDLError("The accepted events lie where nothing was searched. Accept or add some that do not.")
        if len(np.unique(examples.event[examples.verdict == ORDINARY])) < limits.LEAST_ACCEPTED:
            raise RoseCDLError("The events cover all the data, and leave none to tell them from. Raise the threshold.")
        with running():
            classifier, record = learn_classifier(
                examples, self._cues, lambda done: self._progress(Progress("learning", done))
            )
            namer = learn_namer(self._named, self._name_size)
        return Lesson(self.subject, record, classifier, namer, tuple(self._pieces))


def _n_ordinary(n_searches: int, total: int = 5000, least: int = 300) -> int:
    """How many places to draw from each search as examples of what is no event."""
    return max(total // n_searches, least)

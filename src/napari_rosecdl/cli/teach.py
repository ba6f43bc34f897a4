"""`rosecdl teach`: one lesson from saved reviews."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterator

from napari_rosecdl.cli.exits import Exit, cause_of, conclude, writing
from napari_rosecdl.cli.inputs import find_reviews
from napari_rosecdl.cli.start_up import announce_compiling
from napari_rosecdl.cli.terminal import Terminal, counted
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.archive import holds
from napari_rosecdl.io.reading import SUFFIXES
from napari_rosecdl.io.saved_lesson import save_lesson
from napari_rosecdl.io.saved_review import load_review
from napari_rosecdl.io.suffixes import LESSON_SUFFIX, MODEL_SUFFIX, REVIEW_SUFFIX
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.teaching import teach


def run(options: Namespace, terminal: Terminal) -> Exit:
    files, out, failed = find_reviews(options.files), options.out, []
    if out.is_dir():
        raise RoseCDLError(f"--out {out} is a folder. Name a file, such as {out / f'my{LESSON_SUFFIX}'}.")
    is_input = os.path.realpath(out) in map(os.path.realpath, files)
    if is_input or out.name.lower().endswith((*SUFFIXES, REVIEW_SUFFIX, MODEL_SUFFIX)):
        raise RoseCDLError(f"--out {out} is named like data, a review or a model. End its name in {LESSON_SUFFIX}.")
    if out.exists() and not holds(out, "lesson"):
        raise RoseCDLError(f"--out {out} exists, and is not a saved lesson. Choose another name.")

    def reviews() -> Iterator[Review]:
        for file in files:
            try:
                review = load_review(file)
                if not review.run.can_resume:
                    raise RoseCDLError(" ".join(review.notes))
            except RoseCDLError as error:
                failed.append(file)
                terminal.problem(f"error: {cause_of(error, file)}")
            else:
                announce_compiling(terminal)
                yield review
        if len(failed) == len(files):
            raise RoseCDLError("none of the reviews can be used, so there is no lesson.")

    with terminal.working_on(out.name) as progress:
        lesson = teach(reviews(), progress=progress)
    with writing():
        out.parent.mkdir(parents=True, exist_ok=True)
        save_lesson(lesson, out)
    terminal.say(lesson.summary)
    return conclude(f"Learned from {counted(len(files) - len(failed), 'review')}: {out}", len(failed), terminal)

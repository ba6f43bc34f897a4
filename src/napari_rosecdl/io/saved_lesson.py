"""A lesson in a file."""

from __future__ import annotations

import os
from pathlib import Path

from napari_rosecdl.detection.lessons.lesson import VERSION, Lesson
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.archive import Format, read_archive, reporting_damage, write_archive

_FORMAT = Format("lesson", VERSION, max_bytes=2**27)


def save_lesson(lesson: Lesson, path: str | os.PathLike[str]) -> None:
    """Write a lesson, whole or not at all. The usual ending is `.rosecdl-lesson`."""
    if not isinstance(lesson, Lesson):
        raise RoseCDLError(f"A {type(lesson).__name__} is no lesson. Save what `teach` returns.")
    write_archive(path, _FORMAT, *lesson.to_state(with_examples=True))
    lesson.path = Path(path).expanduser().absolute()


def load_lesson(path: str | os.PathLike[str]) -> Lesson:
    """Read a lesson that `save_lesson` wrote. No code in the file is run."""
    fields, arrays = read_archive(path, _FORMAT)
    with reporting_damage(path, _FORMAT):
        lesson = Lesson.from_state(fields, arrays)
    lesson.path = Path(path).expanduser().absolute()
    return lesson

"""The slow steps of counting: the objects of the image in view, and the rates of all the folder's files."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from napari.layers import Labels

from napari_rosecdl.gui.canvas.display import Display
from napari_rosecdl.gui.folder_tasks import FolderTasks
from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.jobs import Report
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.counted import Counted
from napari_rosecdl.gui.state.origin import finest_level
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.catalogue import write_csv
from napari_rosecdl.io.shelf import copy_of
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    import pandas as pd


class LabelFiles(NamedTuple):
    """Those of the open folder whose names end so."""

    ending: str


class CountTasks:
    def __init__(self, workspace: Workspace, tasks: Tasks, folder_tasks: FolderTasks) -> None:
        self._folder, self._tasks, self._folder_tasks = workspace.folder, tasks, folder_tasks
        self.label_files: LabelFiles | None = None
        """What is counted in all files. With none, the objects are found."""
        self._summary: tuple[object, pd.DataFrame] | None = None

    @property
    def summary(self) -> pd.DataFrame | None:
        """The rates of the open folder, until any of its reviews changes."""
        return self._summary[1] if self._summary and self._summary[0] == self._folder_state() else None

    def _folder_state(self) -> object:
        job = self._folder.job
        return job and (job, job.n_changes, self.label_files)

    def _labels(self, source: Labels | LabelFiles | None) -> Callable[[], Any]:
        """For a thread to call."""
        job, item = self._folder.job, self._folder.item
        if isinstance(source, LabelFiles) and job is not None and item is not None:
            return partial(job.files.labels_of, item, source.ending)
        data = finest_level(source) if isinstance(source, Labels) else None
        # The user may paint on, and what is shown must be of one moment.
        labels = data.copy() if isinstance(data, np.ndarray) else data
        return lambda: labels

    def count(self, display: Display, source: Labels | LabelFiles | None) -> None:
        review, labels = copy_of(display.review), self._labels(source)

        @lasting_objects
        def work(progress: Report) -> Counted:
            review.use_labels(labels(), progress=progress)
            return Counted.of(review, progress)

        def finish(counted: Counted) -> tuple[str, bool]:
            if display.review.run is review.run:
                display.session.show_counts(counted)
            if not len(counted.rates.objects):
                return wording.NO_OBJECTS if source is None else "The labels hold no object on the data.", True
            too_large = " The image is too large to show their outlines." * (counted.labels is None)
            return f"Counted {wording.count(len(counted.rates.objects), 'object')}.{too_large}", False

        self._tasks.start("Counting", work, finish)

    def count_all(self, path: Path | None = None) -> None:
        """And write the rates to `path`, if there is one."""
        if (job := self._folder.job) is None:
            return
        self._folder.keep()
        known, state, ending = self.summary, self._folder_state(), self.label_files and self.label_files.ending

        def work(progress: Report) -> pd.DataFrame:
            if path is not None:
                job.protect(path)
            summary = job.summary(progress, ending) if known is None else known
            if path is not None:
                write_csv(summary, path)
            return summary

        def finish(summary: pd.DataFrame) -> tuple[str, bool]:
            self._summary, counted = (state, summary), set(summary["file"])
            left_out = list(dict.fromkeys(item.file for item in job.items if item.file not in counted))
            text = f"Counted in {wording.count(len(counted), 'file')}." if path is None else f"Saved {path.name}."
            return text + f" Left out: {wording.listed(left_out)}." * bool(left_out), bool(left_out)

        self._tasks.start("Counting", work, finish)

    def go_to(self, row: Any) -> None:
        """To the file of a row of `summary`."""
        place, job = (row["file"], row.dropna().get("part")), self._folder.job
        if item := next((item for item in (job.items if job else ()) if (item.file, item.part) == place), None):
            self._folder_tasks.go_to(item)

    def export(self, review: Review, table: str, path: Path) -> None:
        def work(progress: Report) -> None:
            from napari_rosecdl.io.exporting import export  # its libraries take a second to load

            export(review, path, progress=progress, table=table)

        self._tasks.write(path, work, can_cancel=True)

"""Teaching a lesson from all the verdicts in a viewer, and ranking all its images by one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from napari_rosecdl.detection.progress import Progress
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.jobs import Report
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.maps import prepare_maps
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.folder_files import Item
from napari_rosecdl.io.folder_job import FolderJob
from napari_rosecdl.io.shelf import copy_of
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    from napari_rosecdl.detection.lessons.lesson import Lesson

_IF_CANCELLED = "No verdict is lost, and each image keeps the ranking that it has now."


class LessonTasks:
    def __init__(self, workspace: Workspace, tasks: Tasks) -> None:
        self._workspace, self._tasks = workspace, tasks

    def learn(self) -> None:
        """From the reviews of data like the current one's."""
        workspace = self._workspace
        if workspace.current is None:
            return
        like, job, in_view = workspace.current.review.run, workspace.folder.job, workspace.folder.item
        opened = [copy_of(display.review) for display in workspace.displays]

        def reviews(report: Report) -> Iterator[Review]:
            yield from opened
            if job is not None:
                worked = [item for item in job.items if item != in_view and (card := job.card(item)) and card.has_work]
                yield from (review for _, review in job.reviews(report, worked))

        def teach_all(report: Report) -> Lesson:
            from napari_rosecdl.review.teaching import teach  # brings the solver and scikit-learn

            usable = (review for review in reviews(report) if review.run.can_resume)
            return teach((review for review in usable if review.run.subject == like.subject), progress=report)

        self._rank("Learning from your verdicts", teach_all, workspace.lessons)

    def open(self, path: Path) -> None:
        def load(_: Report) -> Lesson:
            from napari_rosecdl.io.saved_lesson import load_lesson  # brings the solver

            return load_lesson(path)

        self._rank("Opening the lesson", load, self._workspace.lessons)

    def undo(self) -> None:
        """Back to the lesson before, or to none. Verdicts that were given since then stay."""
        left = self._workspace.lessons[:-1]
        self._rank("Undoing the lesson", lambda _: left[-1] if left else None, left[:-1])

    def drop(self) -> None:
        self._rank("Dropping the lesson", lambda _: None, ())

    def _rank(self, title: str, get: Callable[[Report], Lesson | None], earlier: tuple[Lesson, ...]) -> None:
        workspace = self._workspace
        job, in_view = workspace.folder.job, workspace.folder.item
        reviews, faults = [display.review for display in workspace.displays], list[str]()

        def commit(lesson: Lesson | None, changes: list[Callable[[], None]]) -> None:
            workspace.lessons = earlier if lesson is None else (*earlier, lesson)
            for change in changes:
                try:
                    change()
                except RoseCDLError as error:
                    faults.append(str(error))
            workspace.folder.keep()

        def work(report: Report) -> tuple[Lesson | None, int]:
            lesson = get(report)
            changes = [
                review.plan_apply_lesson(lesson, progress=report, prepare=prepare_maps)
                for review in reviews
                if _is_due(review, lesson)
            ]
            # Now, so that the image in view can be judged while the folder's others follow.
            report(partial(commit, lesson, changes))
            return lesson, len(changes) + (_rank_files(job, in_view, lesson, report) if job else 0)

        def finish(outcome: tuple[Lesson | None, int]) -> tuple[str, bool]:
            lesson, count = outcome
            workspace.folder.changed.emit()
            ranked = f"Ranked {wording.count(count, 'image')} again" if count else "Detect will now search"
            text = f"{ranked} with no lesson." if lesson is None else f"{ranked} with the lesson. {lesson.summary}"
            return " ".join([text, *dict.fromkeys(faults)]), bool(faults)

        self._tasks.start(title, work, finish, if_cancelled=_IF_CANCELLED)


def _is_due(review: Review, lesson: Lesson | None) -> bool:
    run = review.run
    if lesson is None:
        return run.can_resume and run.recipe.lesson is not None
    return run.can_resume and lesson.suits(run.subject)


def _rank_files(job: FolderJob, in_view: Item | None, lesson: Lesson | None, report: Report) -> int:
    count, waiting = 0, [item for item in job.items if item != in_view and job.card(item)]
    for item, dataset, progress in job.read(waiting, report):
        review = job.visit(item, dataset).review
        if review is not None and _is_due(review, lesson):
            review.apply_lesson(lesson, progress=progress)
            with job.lock:
                # Raises once the task is cancelled, from when on the user may be judging this very file.
                progress(Progress("encoding", 1))
                job.keep(item, review)
            job.shelf.write()
            count += 1
    return count

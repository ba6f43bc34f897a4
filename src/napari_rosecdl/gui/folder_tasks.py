"""The slow steps of a folder job: going to a file, searching them all, and writing what was found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.jobs import Report, describe
from napari_rosecdl.gui.open_folder import FOLDER_KEY
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.origin import origin_of
from napari_rosecdl.gui.state.request import Request
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.data_folder import prune_folders
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.folder_files import Item
from napari_rosecdl.io.folder_job import FolderJob, Visit
from napari_rosecdl.io.population import Population
from napari_rosecdl.io.reading import read
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result

MOVING_ON = "Opening the file"
# Where each stage of one file's run begins and ends, in that file's stretch of the bar.
_SHARES = {"learning": (0.1, 0.5), "encoding": (0.5, 1.0)}


class FolderTasks:
    def __init__(self, workspace: Workspace, tasks: Tasks) -> None:
        self._workspace, self._tasks, self._folder = workspace, tasks, workspace.folder
        self._heading_for: Item | None = None
        tasks.ended.connect(self._arrived)

    def take_in(self) -> None:
        """Begin the job of a folder that the reader has opened, at its first file that is not done."""
        layer = next((layer for layer in self._workspace.viewer.layers if FOLDER_KEY in layer.metadata), None)
        if layer is None or not self._tasks.can_move_on:
            return
        self._workspace.recovery.folder = None
        folder, parts = layer.metadata.pop(FOLDER_KEY)
        try:
            job = self._folder.open(folder, layer, parts)
        except RoseCDLError as error:
            self._tasks.refuse(str(error))
        else:
            self._go_to_first(job, None)

    def step(self, count: int) -> None:
        """To the next file that can be read, or with -1 the one before. Keys that come quickly add up."""
        if (job := self._folder.job) is None or not self._tasks.can_move_on:
            return
        items = job.items[::count]
        here = self._heading_for if self._heading_for in items else self._folder.item
        if ahead := items[items.index(here) + 1 :] if here in items else items:
            self._go_to_first(job, ahead)
        elif not self._tasks.busy:
            self._tasks.ended.emit(f"This is the {'last' if count > 0 else 'first'} file. {_tally(job)}", False)

    def go_to(self, item: Item) -> None:
        if (job := self._folder.job) is not None and self._tasks.can_move_on:
            self._go_to_first(job, [item])

    def join_channels(self, joins: bool) -> None:
        """Read the files that are named as one field's channels as one image, or each by itself."""
        if (job := self._folder.job) is not None and job.joins != joins and not self._tasks.busy:
            self._folder.keep()
            job.joins = joins
            self._go_to_first(job, None)

    def waiting(self) -> list[Item]:
        """The files that are neither searched nor known to be bad."""
        job = self._folder.job
        return [] if job is None else [item for item in job.items if not job.card(item) and item not in job.faults]

    def detect(self, selection: Selection, request: Request, items: Sequence[Item]) -> None:
        """Repeat the request, which is for the image in view, on each item. All verdicts are carried over."""
        job, in_view = self._folder.job, self._folder.item
        if job is None or selection.layer is not self._folder.layer:
            raise RoseCDLError("Choose the folder's image in the list first.")
        request = replace(request, folder=Population(job.fields, read, request.recipe.settings))
        request_for, display = _for_other_files(selection, request), self._folder.display
        if in_view in items and display and not display.review.run.has_extent(selection.extent()):
            raise RoseCDLError("This image's review has other axes. Detect in this one first.")

        notes: list[str] = []
        search_in_view = self._tasks.search_in_view(selection, request)

        def search(item: Item, dataset: Dataset, progress: ProgressCallback, report: Report) -> None:
            if item == in_view:
                result = search_in_view(lambda news: report(news) if callable(news) else progress(news))
                report(partial(self._tasks.show_result, result, selection, request))
                return
            own = request_for(dataset)
            result = own.run(progress)
            with job.lock:
                # Raises once the task is cancelled, from when on the user may be judging this very file.
                progress(Progress("encoding", 1))
                earlier = job.visit(item, dataset)
                job.keep(item, _carried(earlier.review, result, own))
                notes.extend(filter(None, [earlier.note]))

        def work(report: Report) -> None:
            # The image in view comes first, so that it can be judged meanwhile.
            ordered = sorted(items, key=lambda item: item != in_view)
            for item, dataset, progress in job.read(ordered, report):
                try:
                    search(item, dataset, partial(_as_one_stage, progress), report)
                except Exception as error:
                    job.skip(item, describe(error))
                report(self._tasks.remove_preview)
                # A disk that is full stops the run, since each review that waits holds its image.
                job.shelf.write()
                report(self._folder.changed.emit)

        def finish(_: None) -> tuple[str, bool]:
            cards = [card for item in job.items if (card := job.card(item))]
            events = wording.count(sum(card.n_events for card in cards), "event")
            problem = f"{wording.skipped(list(job.faults.values()))} {wording.listed(notes)}".strip()
            advice = problem or "G goes to the next file."
            return f"Found {events} in {wording.count(len(cards), 'file')}. {advice}", bool(problem)

        kept = "The files that were searched keep their reviews."
        self._tasks.start("Detecting", work, finish, needs=selection.layers, if_cancelled=kept)

    def write(self, path: Path, write: Callable[[FolderJob, Path, ProgressCallback], set[Item]]) -> None:
        """`write` goes through the job's reviews, and returns the items that had one."""
        if (job := self._folder.job) is None:
            return

        def finish(written: set[Item]) -> tuple[str, bool]:
            left_out = [item.title for item in job.items if item not in written]
            text = f"Saved the events of {wording.count(len(written), 'file')} in {path}."
            return text + f" Left out: {wording.listed(left_out)}." * bool(left_out), bool(left_out)

        self._folder.keep()
        self._tasks.start("Saving", partial(write, job, path), finish, if_cancelled="No file is half written.")

    def _go_to_first(self, job: FolderJob, wanted: Sequence[Item] | None) -> None:
        """Of those that can be read. With none given, of all that are not done."""
        is_opening, items = self._folder.item is None or wanted is None, list(wanted or ())

        def work(report: Report) -> Visit | None:
            def progress(_: Progress) -> None:
                report(Progress("preparing", 0))

            if is_opening:
                job.gather(progress)
                prune_folders()
                report(self._folder.changed.emit)
            if wanted is None:
                items.extend(sorted(job.items, key=job.is_done))
            return next((job.visit(item, dataset) for item, dataset, _ in job.read(items, progress)), None)

        def finish(visit: Visit | None) -> tuple[str, bool]:
            passed = takewhile(lambda item: visit is None or item.file != visit.item.file, items)
            problem = wording.skipped([job.faults[item] for item in passed if item in job.faults])
            if visit is not None and job is self._folder.job:
                # Its review here may be newer than the one that was read.
                if visit.item != self._folder.item:
                    self._folder.show(visit)
                problem = f"{problem} {visit.note}".strip()
            return problem or _tally(job), bool(problem)

        self._tasks.start(MOVING_ON, work, finish, gives_way=True)
        self._heading_for = (wanted or job.items)[0]

    def _arrived(self) -> None:
        self._heading_for = None


def _tally(job: FolderJob) -> str:
    done, total = job.tally()
    return f"{done:,} of {wording.count(total, 'file')} done."


def _for_other_files(selection: Selection, request: Request) -> Callable[[Dataset], Request]:
    """Axes that the user has changed go to the files whose own axes are those of the file in view."""
    recipe, origin = request.recipe, origin_of(selection.layer)
    if recipe.learn_region is not None and recipe.learn_region is not recipe.region:
        raise RoseCDLError("A region to learn from belongs to one image. Choose The same, or detect in this one alone.")
    if origin is None or len(recipe.sources) > 1 or recipe.sources[0].path is None or recipe.sources[0].level:
        raise RoseCDLError(
            "All files are searched as they are on disk. Choose the finest level and no further channels, "
            "or detect in this one alone."
        )
    changed = {origin.dataset.axes: request.dataset.axes}
    return lambda dataset: request.on(replace(dataset, axes=changed.get(dataset.axes, dataset.axes)))


def _carried(review: Review | None, result: Result, request: Request) -> Review:
    if review is not None and review.fits(result):
        review.take_over(result, request.dataset, recipe=request.recipe)
        return review
    if review is not None and review.has_unsaved_changes:
        raise RoseCDLError("its verdicts are for other axes or another level. Go to it, and detect in it alone.")
    return Review(result, request.dataset, recipe=request.recipe)


def _as_one_stage(progress: ProgressCallback, step: Progress) -> None:
    start, stop = _SHARES.get(step.stage, (0, 0))
    progress(Progress(step.stage, start + (stop - start) * step.fraction))

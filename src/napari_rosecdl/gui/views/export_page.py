"""The last step: counts, exports, and what keeps or repeats the work."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from qtpy.QtGui import QGuiApplication, QShowEvent
from qtpy.QtWidgets import QWidget

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.folder_tasks import FolderTasks
from napari_rosecdl.gui.jobs import Report
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.views import dialogs
from napari_rosecdl.gui.views.controls import Backstage, button, column, label, row, scrolling, set_main
from napari_rosecdl.gui.views.counts_view import CountsView
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.folder_job import FolderJob
from napari_rosecdl.io.saved_review import save_review
from napari_rosecdl.io.suffixes import LESSON_SUFFIX, MODEL_SUFFIX, REVIEW_SUFFIX
from napari_rosecdl.review.review import Review

_ON_A_SKY = "On a sky, only hits, trails and accepted events count."
_EXPORTS = {
    ".csv": ("Catalogue", "A CSV table of every event with its verdict, in pixels and in physical units."),
    ".html": ("Report", "One web page with the marked image, the atoms, the gallery, the counts and the settings."),
    ".reg": ("DS9 regions", "The events that are not rejected, in RA and Dec if the file has a WCS."),
    ".zip": ("ImageJ ROIs", "The outlines of the events that are not rejected, for the ROI manager."),
    ".tif": ("Mask TIFF", "The pixels of the events that are not rejected."),
    ".fits": (
        "Masked FITS",
        f"The data with its header, WCS and extensions, and the mask: astropy's CCDData. {_ON_A_SKY}",
    ),
    ".json": ("COCO", "The accepted events' masks and boxes as JSON, with the names of their patterns as categories."),
}
# These go through all the data, and report as they do.
_SLOW_EXPORTS = (".zip", ".tif", ".fits", ".html", ".json")


class ExportPage(Backstage):
    def __init__(self, workspace: Workspace, tasks: Tasks, folder_tasks: FolderTasks) -> None:
        super().__init__()
        self._workspace, self._tasks, self._folder_tasks = workspace, tasks, folder_tasks
        self.counts = CountsView()
        self.exports = {
            suffix: button(f"{title}…", help_text, partial(self._export, suffix))
            for suffix, (title, help_text) in _EXPORTS.items()
        }
        self.repair = button(
            "Repaired image…",
            f"The data as FITS or TIFF, with the events that are not rejected reconstructed. {_ON_A_SKY}",
            self._repair,
        )
        self.figure = button(
            "Figure…", "The gallery as PDF or PNG, at one magnification with a scale bar.", self._figure
        )
        self.folder_figure = button(
            "Figure of all…", "The strongest events of all files, as PDF or PNG.", self._figure_all
        )
        self.labels = button("Label image…", "A TIFF with one integer for each accepted event.", self._labels)
        self.save_review = button(
            "Save review…",
            "The events, verdicts and names with the model. Drop the file on napari to go on.",
            self._save_review,
        )
        self.save_model = button("Save model…", "The learned patterns, to search other data with.", self._save_model)
        self.save_lesson = button("Save lesson…", "What your verdicts taught. Open… uses it again.", self._save_lesson)
        self.copy_script = button("Copy as script", "Python that repeats this run and its verdicts.", self._copy_script)
        self.folder_catalogue = button(
            "Catalogue of all…", "One CSV table of the events of all files, with a column for the file.", self._list_all
        )
        self.folder_reviews = button(
            "Save all reviews…", "A saved review for each file, in a folder that you choose.", self._save_all
        )
        self._for_folders, self._title = QWidget(), label(bold=True)
        column(
            self._for_folders,
            label("The whole folder", bold=True),
            row(self.folder_catalogue, self.folder_figure),
            self.folder_reviews,
        )
        catalogue, report, regions, rois, mask, masked, self._coco = self.exports.values()
        self._for_images = QWidget()
        column(self._for_images, row(self.figure, regions, rois), row(masked, self.repair))
        self._buttons = QWidget()
        column(
            self._buttons,
            self._for_folders,
            self._title,
            row(catalogue, report, mask),
            self._for_images,
            label("Train a network on the accepted events", bold=True),
            row(self.labels, self._coco),
            label("Keep and repeat", bold=True),
            row(self.save_review, self.save_model),
            row(self.save_lesson, self.copy_script),
        )
        column(self.content, scrolling(label("Counts", bold=True), self.counts, self._buttons))
        tasks.started.connect(self.refresh)
        tasks.ended.connect(self.refresh)

    def refresh(self) -> None:
        if (display := self._workspace.current) is not None and self.isVisible():
            self.counts.refresh(display.session)
            for widget in (self._for_images, self._coco):
                widget.setVisible(not display.session.is_signal)
            self.save_lesson.setVisible(display.review.run.recipe.lesson is not None)
            self._buttons.setEnabled(not self._tasks.busy)
            in_folder = display is self._workspace.folder.display
            self._for_folders.setVisible(in_folder)
            self._title.setText("This file" if in_folder else "Export")
            set_main(self.folder_catalogue, in_folder)
            set_main(self.save_review, display.review.has_unsaved_changes and not in_folder)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.refresh()

    def _ask(self, title: str, suffix: str, *others: str) -> tuple[Review, Path] | None:
        if (display := self._workspace.current) is None:
            return None
        # The ending alone would suggest the name of the data's own file, for a table or a TIFF.
        kind = title.removesuffix(" TIFF").removesuffix(" FITS").lower()
        stem = display.selection.layer.name + (f" {kind}" if suffix in _EXPORTS else "")
        path = dialogs.file_to_save(self, title, stem, suffix, *others)
        return None if path is None else (display.review, path)

    def _export(self, suffix: str) -> None:
        if answer := self._ask(_EXPORTS[suffix][0], suffix):
            self._tasks.write(answer[1], partial(_export, *answer), can_cancel=suffix in _SLOW_EXPORTS)

    def _repair(self) -> None:
        if answer := self._ask("Repaired", ".fits", ".tif"):
            self._tasks.write(answer[1], partial(_export, *answer, repaired=True), can_cancel=True)

    def _labels(self) -> None:
        if answer := self._ask("Labels", ".tif"):
            self._tasks.write(answer[1], partial(_export, *answer, labels=True), can_cancel=True)

    def _figure(self) -> None:
        if answer := self._ask("Figure", ".pdf", ".png"):
            self._tasks.write(answer[1], partial(_export, *answer), can_cancel=True)

    def _figure_all(self) -> None:
        job = self._workspace.folder.job
        if job and (path := dialogs.file_to_save(self, "Figure", f"{job.folder.name} figure", ".pdf", ".png")):
            self._folder_tasks.write(path, FolderJob.write_figure)

    def _list_all(self) -> None:
        job = self._workspace.folder.job
        if job and (path := dialogs.file_to_save(self, "Catalogue", f"{job.folder.name} catalogue", ".csv")):
            self._folder_tasks.write(path, FolderJob.write_catalogue)

    def _save_all(self) -> None:
        job = self._workspace.folder.job
        if job and (target := dialogs.folder_to_open(self, "Folder for the reviews")):
            taken = [path.name for item, path in job.review_paths(target).items() if job.card(item) and path.exists()]
            if not taken or dialogs.confirm(self, f"{target} holds {wording.listed(taken)} already.", "Replace"):
                self._folder_tasks.write(target, FolderJob.save_reviews)

    def _save_review(self) -> None:
        if answer := self._ask("Review", REVIEW_SUFFIX):
            self._tasks.write(answer[1], lambda _: save_review(*answer))

    def _save_model(self) -> None:
        if answer := self._ask("Model", MODEL_SUFFIX):
            self._tasks.write(answer[1], lambda _: _save_model(*answer))

    def _save_lesson(self) -> None:
        if answer := self._ask("Lesson", LESSON_SUFFIX):
            self._tasks.write(answer[1], lambda _: _save_lesson(*answer))

    def _copy_script(self) -> None:
        def finish(script: str) -> str:
            QGuiApplication.clipboard().setText(script)
            return "The script is on the clipboard."

        if (display := self._workspace.current) is not None:
            self._tasks.start("Writing the script", lambda _: display.review.script(), finish)


def _export(review: Review, path: Path, progress: Report, *, repaired: bool = False, labels: bool = False) -> str:
    """Returns what the user should know of the file."""
    # The libraries of the formats take a second to load.
    from napari_rosecdl.io.cleaning import n_spared
    from napari_rosecdl.io.exporting import export

    export(review, path, progress=progress, repaired=repaired, labels=labels)
    if (repaired or path.suffix.lower() == ".fits") and (spared := n_spared(review)):
        return f"It leaves {wording.count(spared, 'event')} that may be the sky's own light. Accept one to take it out."
    return ""


def _save_lesson(review: Review, path: Path) -> None:
    from napari_rosecdl.io.saved_lesson import save_lesson

    if review.run.recipe.lesson is None:
        raise RoseCDLError("This review has no lesson. Press Learn from my verdicts to get one.")
    save_lesson(review.run.recipe.lesson, path)


def _save_model(review: Review, path: Path) -> None:
    from napari_rosecdl.io.saved_model import save_model

    if review.run.model is None:
        raise RoseCDLError("This review has no model. Press Detect to learn one.")
    save_model(review.run.model, path)

"""The first step: choose the data and press Detect."""

from __future__ import annotations

from dataclasses import replace

from magicgui.widgets import Widget
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QWidget

from napari_rosecdl.detection.progress import Progress
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.folder_tasks import FolderTasks
from napari_rosecdl.gui.jobs import describe
from napari_rosecdl.gui.lesson_tasks import LessonTasks
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.request import Request
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.views import dialogs
from napari_rosecdl.gui.views.controls import Command, button, column, label, row, scrolling, set_main, tooltip
from napari_rosecdl.gui.views.data_form import DataForm
from napari_rosecdl.gui.views.learning_view import LearningView
from napari_rosecdl.gui.views.scope_form import IN_VIEW, ScopeForm
from napari_rosecdl.gui.views.settings_form import SettingsForm
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.readers.formats import ZARR_METADATA
from napari_rosecdl.io.reading import SUFFIXES
from napari_rosecdl.io.suffixes import LESSON_SUFFIX, MODEL_SUFFIX, REVIEW_SUFFIX


class DetectPage(QWidget):
    asked_to_see = Signal(object)
    """Emits the layer of an image that should be in view."""

    def __init__(
        self, workspace: Workspace, tasks: Tasks, folder_tasks: FolderTasks, lesson_tasks: LessonTasks
    ) -> None:
        super().__init__()
        self._workspace, self._tasks = workspace, tasks
        self._folder_tasks, self._lesson_tasks = folder_tasks, lesson_tasks
        self.data = DataForm(workspace.viewer, self._open, self._open_folder, self._earlier_selection)
        self.scope = ScopeForm(
            workspace.viewer,
            lambda: dialogs.file_to_open(self, "Saved model", [MODEL_SUFFIX]),
            lambda: dialogs.folder_to_open(self, "Folder of controls"),
        )
        self.settings = SettingsForm(workspace)
        detect = Command(
            "Detect", "Learn the common patterns, and mark what they cannot explain.", self._detect, is_main=True
        )
        self.detect = detect.native
        detect_all = Command(
            "Detect in all files", "Search the folder's files with these settings. Verdicts stay.", self._detect_all
        )
        self.detect_all = detect_all.native
        places = {"image": self.data.image, "search": self.scope.search, "learn_from": self.scope.learn}
        self.named: dict[str, Widget] = {**places, **self.settings.fields, "detect": detect, "detect_all": detect_all}
        for widget in (self.detect, self.detect_all):
            widget.setMinimumHeight(32)
        self.join = QCheckBox("Join the channels of each field")
        self.join.setToolTip(tooltip("Read files that differ only in _w1, _w2 or _ch1, _ch2 as one image."))
        self.join.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.join.clicked.connect(folder_tasks.join_channels)
        self.learning = LearningView(self._show_activations)
        buttons = row(self.detect_all, self.detect)
        self.drop_lesson = button("Drop it", "Search with no lesson, and rank all images again.", lesson_tasks.drop)
        self._lesson_text = label()
        self._lesson = row(self._lesson_text, self.drop_lesson, stretch=0)
        forms = self.data, self.join, self.scope.form, self._lesson
        column(self, scrolling(*forms, buttons, self.learning, self.settings))
        self.data.changed.connect(self._on_choice)
        self.data.picked.connect(self.asked_to_see.emit)
        self.scope.changed.connect(self._on_choice)
        tasks.started.connect(self._on_started)
        tasks.progressed.connect(self._on_progress)
        tasks.ended.connect(self.refresh)

    def selection(self) -> Selection | None:
        try:
            selection = self.data.selection()
            selection.first_dataset()
        except RoseCDLError:
            return None
        return selection

    def detect_as(self, scene: str) -> None:
        """Search the image in view again."""
        if (display := self._workspace.current) is not None:
            self.data.image.value, self.settings.fields["scene"].value = display.selection.layer, scene
            self._detect()

    def refresh(self) -> None:
        for widget in (
            self.data,
            self.join,
            self.scope.form,
            self.detect,
            self.detect_all,
            self.settings,
            self._lesson,
        ):
            widget.setEnabled(not self._tasks.busy)
        self._on_choice()

    def _on_choice(self) -> None:
        layer = self.data.layer
        self._offer_folder()
        self._lesson.setVisible(self._workspace.lesson is not None)
        if (lesson := self._workspace.lesson) is not None:
            verdicts = wording.count(lesson.record.accepted + lesson.record.rejected, "verdict")
            self._lesson_text.setText(f"With a lesson from {verdicts}")
        self.scope.refresh(layer)
        self.scope.form.setVisible(layer is not None)
        self.settings.refresh(self.selection())
        self.settings.setVisible(layer is not None and not self.scope.uses_saved_model)
        if not self._tasks.busy:
            display = None if layer is None else self._workspace.display_of(layer)
            self.learning.show_run(None if display is None else display.review.run)

    def _offer_folder(self) -> None:
        job, waiting = self._workspace.folder.job, len(self._folder_tasks.waiting())
        is_offered = job is not None and self.data.layer is self._workspace.folder.layer
        self.detect_all.setVisible(is_offered)
        self.join.setVisible(is_offered and job is not None and job.files.can_join)
        set_main(self.detect_all, is_offered and bool(waiting))
        set_main(self.detect, not (is_offered and waiting))
        self.detect.setText("Detect in this one" if is_offered else "Detect")
        if job is not None:
            self.join.setChecked(job.joins)
            files = wording.count(waiting, "file")
            self.detect_all.setText(f"Detect in {files}" if waiting else "Detect again in all")

    def _on_started(self) -> None:
        self.learning.begin()
        self.refresh()

    def _on_progress(self, progress: Progress) -> None:
        if self.isVisible():
            self.learning.show_progress(progress)

    def _request(self) -> tuple[Selection, Request]:
        selection = self.data.selection()
        settings = self.settings.values()
        if self.scope.uses_saved_model:
            settings = {name: value for name, value in settings.items() if name == "scene"}
        request = self.scope.request(selection, settings)
        return selection, replace(request, recipe=replace(request.recipe, lesson=self._workspace.lesson))

    def _detect(self) -> None:
        try:
            selection, request = self._request()
        except Exception as error:
            self._tasks.refuse(describe(error))
            return
        if self._may_replace_review(selection):
            self._tasks.detect(selection, request)

    def _detect_all(self) -> None:
        if (job := self._workspace.folder.job) is not None:
            try:
                if self.scope.search.value == IN_VIEW:
                    raise RoseCDLError("A field of view belongs to one image. Draw a region, which holds for all.")
                self._folder_tasks.detect(*self._request(), self._folder_tasks.waiting() or job.items)
            except Exception as error:
                self._tasks.refuse(describe(error))

    def _may_replace_review(self, selection: Selection) -> bool:
        display = self._workspace.display_of(selection.layer)
        if display is None or not display.review.has_unsaved_changes:
            return True
        return display.review.run.has_extent(selection.extent()) or dialogs.confirm(
            self,
            "Your verdicts on this layer are for other axes or another level, and cannot be carried over. "
            "To keep them, cancel and save the review first.",
            "Discard them and detect",
        )

    def _open(self) -> None:
        suffixes = [*SUFFIXES, REVIEW_SUFFIX, MODEL_SUFFIX, LESSON_SUFFIX]
        path = dialogs.file_to_open(self, "Data, reviews, models and lessons", suffixes)
        if path is None:
            return
        if path.name.lower().endswith(MODEL_SUFFIX):
            self.scope.use_model(path)
        elif path.name.lower().endswith(LESSON_SUFFIX):
            self._lesson_tasks.open(path)
        else:
            self._tasks.open(path.parent if path.name in ZARR_METADATA else path)

    def _open_folder(self) -> None:
        if (path := dialogs.folder_to_open(self, "Folder of images or signals")) is not None:
            self._tasks.open(path)

    def _earlier_selection(self, layer: Layer) -> Selection | None:
        display = self._workspace.display_of(layer)
        return None if display is None else display.selection

    def _show_activations(self, atom: int | None) -> None:
        display = None if self.data.layer is None else self._workspace.display_of(self.data.layer)
        if display is not None and not display.session.is_signal and not self._tasks.busy:
            if display is not self._workspace.current or self._workspace.is_covered:
                self.asked_to_see.emit(display.selection.layer)
            if display.drawing is not None:
                display.drawing.maps.show_activations(atom)

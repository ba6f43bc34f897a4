"""The second step: set the threshold, sort the events into patterns, and judge them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtGui import QHideEvent, QShowEvent
from qtpy.QtWidgets import QCheckBox, QComboBox, QLineEdit, QSizePolicy, QWidget

from napari_rosecdl.detection.regions.columns import NO_PATTERN
from napari_rosecdl.gui.canvas.display import Display
from napari_rosecdl.gui.lesson_tasks import LessonTasks
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.views.closeup_view import CloseupView
from napari_rosecdl.gui.views.confidence_view import ConfidenceView
from napari_rosecdl.gui.views.controls import Backstage, Command, button, column, label, row, set_main, tooltip
from napari_rosecdl.gui.views.gallery import Gallery
from napari_rosecdl.gui.views.keys import KEYS, Keys
from napari_rosecdl.gui.views.scene_view import SceneView
from napari_rosecdl.gui.views.threshold_view import ThresholdView
from napari_rosecdl.gui.workspace import Workspace

_NOTHING = "Nothing scores above the threshold. Lower it to see weaker candidates, or add an event yourself."


class ReviewPage(Backstage):
    def __init__(self, workspace: Workspace, tasks: Tasks, lesson_tasks: LessonTasks) -> None:
        super().__init__()
        self._workspace, self._tasks = workspace, tasks
        self.keys = Keys(workspace.viewer, {key: partial(self._press, key) for key in KEYS})
        self.confidence, self.scene = ConfidenceView(), SceneView()
        self.threshold, self.gallery, self.closeup = ThresholdView(), Gallery(), CloseupView()
        residual_pass = Command(
            "Residual pass", "Learn the rare patterns from the events, and sort the events by them.", self._sort
        )
        self.residual_pass = residual_pass.native
        learn = Command(
            "Learn from my verdicts",
            "Learn what you accept, reject, add and name, and rank all open images and the folder's files again.",
            lesson_tasks.learn,
        )
        self.learn = learn.native
        self.undo_lesson = button("Undo lesson", "Rank all as before it. Your verdicts stay.", lesson_tasks.undo)
        self.by_doubt = QCheckBox("Least sure first")
        self.by_doubt.setToolTip(tooltip("Begin with the events nearest to the threshold, whose verdicts teach most."))
        self.by_doubt.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.by_doubt.toggled.connect(lambda _: self._order())
        self.named = {"residual_pass": residual_pass, "learn": learn}
        self.add = button(
            "Add by click", "While this is on, a click on the data adds an event that was missed.", self._on_add
        )
        self.add.setCheckable(True)

        self.name = QLineEdit()
        self.name.setToolTip(tooltip("The name of this event's pattern. Type another and press Enter."))
        self.name.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.name.editingFinished.connect(self._rename)
        self._named: tuple[Session, int] | None = None
        self.own_class = QComboBox(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)
        self.own_class.setToolTip(
            tooltip("The class of this one event. Choose one, or type a new one and press Enter.")
        )
        self.own_class.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.own_class.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.own_class.setCompleter(None)
        self.own_class.lineEdit().setPlaceholderText("Class of this event…")
        self.own_class.lineEdit().returnPressed.connect(self._classify)
        self.own_class.activated.connect(lambda _: self._classify())
        self.edit_outline = button(
            "Edit outline",
            "While this is on, napari's brush and eraser change this event's pixels, which accepts it.",
            self._on_edit,
        )
        self.edit_outline.setCheckable(True)
        self.accept_all = self._key_button(
            "Accept all", "Shift-K", "Accept every event of this pattern that has no verdict."
        )
        self.reject_all = self._key_button(
            "Reject all", "Shift-J", "Reject every event of this pattern that has no verdict."
        )
        self.accept = self._key_button("Accept (K)", "K", "Keep this event, and go on.")
        self.reject = self._key_button("Reject (J)", "J", "Junk this event, and go on.")
        self.next = self._key_button("Next (N)", "N", "Go on without a verdict. Shift-N goes back.")
        self.undo = self._key_button("Undo (U)", "U", "Take back the last verdict, name, added event or run.")
        self.similar = button(
            "More like this",
            "Search the data for this event's pattern.",
            partial(self._with_event, tasks.find_similar),
        )
        self.normal = button(
            "This is normal",
            "Add this event's pattern to the common ones, so that its kind is no longer flagged.",
            partial(self._with_event, tasks.mark_normal),
        )

        self.nothing = label(_NOTHING)
        self.nothing.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._events = QWidget()
        pattern_row = row(self.name, self.accept_all, self.reject_all, stretch=0)
        column(
            self._events,
            self.gallery,
            pattern_row,
            self.closeup,
            row(self.own_class, self.edit_outline, stretch=0),
            stretch=self.gallery,
        )
        verdicts = row(self.accept, self.reject, self.next, self.undo)
        self._taught = row(self.by_doubt, self.undo_lesson, stretch=0)
        commands = row(self.residual_pass, self.learn)
        layout = column(self.content, self.confidence, self.scene, self.threshold, commands, self._taught)
        for widget in (self._events, self.nothing, verdicts, row(self.similar, self.normal, self.add)):
            layout.addWidget(widget)
        for widget in (self._events, self.nothing):
            layout.setStretchFactor(widget, 1)
        tasks.started.connect(self._enable)
        tasks.ended.connect(self._enable)

    def refresh(self, what: str) -> None:
        display = self._workspace.current
        self.gallery.refresh(None if display is None else display.session, what)
        if display is None:
            return
        session = display.session
        if what in ("session", "result"):
            self.confidence.show_run(display.review.run)
            self.scene.show_run(display.review.run)
        if what != "visit":
            self.threshold.refresh(session, is_new=what in ("session", "result"))
        self.closeup.refresh(session)
        self._events.setVisible(session.current is not None)
        self.nothing.setVisible(session.current is None)
        self._show_name(session)
        self._enable()
        self._order()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.keys.bind()

    def hideEvent(self, event: QHideEvent) -> None:
        self.keys.release()
        self.add.setChecked(False)
        self._on_add()
        self.edit_outline.setChecked(False)
        self._on_edit()

    def _press(self, key: str) -> None:
        if self._workspace.current is not None:
            KEYS[key](self._workspace.current.session)

    def _key_button(self, text: str, key: str, help_text: str) -> QWidget:
        def press() -> None:
            # A button leaves the focus in the name field, whose text would be lost with the event.
            self._rename()
            self._press(key)

        return button(text, f"{help_text} Key: {key}", press)

    def _enable(self) -> None:
        if (display := self._workspace.current) is None:
            return
        has_event, review = display.session.current is not None, display.review
        for widget in (self.accept, self.reject, self.next):
            widget.setEnabled(has_event)
        for widget in (self.similar, self.normal):
            widget.setEnabled(has_event and not self._tasks.busy)
        for widget in (self.residual_pass, self.learn, self.undo_lesson, self.scene):
            widget.setEnabled(not self._tasks.busy)
        self.undo_lesson.setVisible(bool(self._workspace.lessons))
        self._taught.setVisible(bool(self._workspace.lessons) or review.run.recipe.lesson is not None)
        set_main(self.residual_pass, has_event and review.run.recipe.residual_threshold is None)
        self.undo.setEnabled(review.can_undo)

    def _order(self) -> None:
        if (display := self._workspace.current) is not None:
            is_taught = display.review.run.recipe.lesson is not None
            self.by_doubt.setVisible(is_taught)
            display.session.order_by_doubt(is_taught and self.by_doubt.isChecked())

    def _show_name(self, session: Session) -> None:
        event = session.current_event
        pattern = NO_PATTERN if event is None else int(event["pattern"])
        self._named = session, pattern
        self.name.setEnabled(pattern != NO_PATTERN)
        self.name.setText(session.review.pattern_names.get(pattern, ""))
        title = session.title_of(pattern)
        self.name.setPlaceholderText(title if pattern == NO_PATTERN else f"Name pattern {pattern}…")
        self.own_class.clear()
        self.own_class.addItems(sorted(set(session.review.pattern_names.values())))
        self.own_class.setEditText(self.name.text())
        self.edit_outline.setVisible(not session.is_signal)
        self.edit_outline.setChecked(session.edits_outline)

    def _classify(self) -> None:
        if (display := self._workspace.current) is not None and display.session.current is not None:
            if (name := self.own_class.currentText()) != self.name.text():
                display.review.classify(display.session.current, name)
            self.gallery.setFocus()

    def _on_edit(self) -> None:
        if self._workspace.current is not None:
            self._workspace.current.session.edit_outline(self.edit_outline.isChecked())

    def _rename(self) -> None:
        if self._named is not None and self.name.isModified():
            session, pattern = self._named
            session.review.name_pattern(pattern, self.name.text())
        if self.name.hasFocus():
            self.gallery.setFocus()

    def _on_add(self) -> None:
        self._workspace.is_adding = self.add.isChecked()

    def _sort(self) -> None:
        if self._workspace.current is not None:
            self._tasks.residual_pass(self._workspace.current)

    def _with_event(self, task: Callable[[Display, int], None]) -> None:
        display = self._workspace.current
        if display is not None and display.session.current is not None:
            task(display, display.session.current)

"""The dock widget: four steps as tabs, over one line of status."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from weakref import ref

from magicgui.widgets import Container
from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QMainWindow, QSizePolicy, QTabWidget, QWidget

from napari_rosecdl.gui.garbage import lasting_objects

# napari imports this module on the window's thread.
with lasting_objects:
    from napari_rosecdl.gui.canvas.display import Display
    from napari_rosecdl.gui.canvas.owned_layers import is_owned
    from napari_rosecdl.gui.count_tasks import CountTasks
    from napari_rosecdl.gui.folder_tasks import MOVING_ON, FolderTasks
    from napari_rosecdl.gui.lesson_tasks import LessonTasks
    from napari_rosecdl.gui.tasks import Tasks
    from napari_rosecdl.gui.views.close_guard import CloseGuard
    from napari_rosecdl.gui.views.count_page import CountPage
    from napari_rosecdl.gui.views.crash_guard import CrashGuard
    from napari_rosecdl.gui.views.detect_page import DetectPage
    from napari_rosecdl.gui.views.export_page import ExportPage
    from napari_rosecdl.gui.views.folder_bar import FolderBar
    from napari_rosecdl.gui.views.forms import choice, set_choices
    from napari_rosecdl.gui.views.plot_dock import PlotDock
    from napari_rosecdl.gui.views.recovery_view import RecoveryView
    from napari_rosecdl.gui.views.review_page import ReviewPage
    from napari_rosecdl.gui.views.status_view import StatusView
    from napari_rosecdl.gui.workspace import Workspace
    from napari_rosecdl.io.catalogue import dataset_of

_WIDTH = 330


class _Docking(QObject):
    """Tells when a widget gets or loses its parent, which is the only sign that napari gives of closing a dock."""

    def __init__(self, widget: QWidget, on_change: Callable[[], None]) -> None:
        super().__init__(widget)
        self._timer = QTimer(self, singleShot=True, timeout=on_change)
        widget.installEventFilter(self)

    def eventFilter(self, widget: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            self._timer.start()
        return False


class Panel(Container[Any]):
    @lasting_objects
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self.workspace = workspace = Workspace.of(napari_viewer)
        self.tasks = Tasks(workspace)
        self.folder_tasks = FolderTasks(workspace, self.tasks)
        self.lesson_tasks = LessonTasks(workspace, self.tasks)
        self.detect_page = DetectPage(workspace, self.tasks, self.folder_tasks, self.lesson_tasks)
        self.review_page = ReviewPage(workspace, self.tasks, self.lesson_tasks)
        self.count_page = CountPage(workspace, self.tasks, CountTasks(workspace, self.tasks, self.folder_tasks))
        self.export_page = ExportPage(workspace, self.tasks, self.folder_tasks)
        self.folder_bar = FolderBar(workspace, self.tasks, self.folder_tasks)
        self.recovery = RecoveryView(workspace.recovery, self.tasks)
        self.status = StatusView(self.tasks)
        self.plot_dock = PlotDock(workspace, self.native)
        self.reviews = choice("Review", "Each layer that was searched keeps its own review.")
        self.tabs = QTabWidget()
        self._lay_out()
        self._name_children()
        self._resumed: ref[Display] | None = None
        self._layers_settled = QTimer(self.native, singleShot=True, timeout=self._on_layers)
        self._newest: Any = None

        self.detect_page.scope.plot_window = self.plot_dock.window_shown
        self.detect_page.data.changed.connect(self._on_step)
        self.detect_page.asked_to_see.connect(self._look_at)
        self.review_page.scene.overruled.connect(self.detect_page.detect_as)
        self.tabs.currentChanged.connect(self._on_tab)
        self.reviews.changed.connect(self._on_review_chosen)
        # Choosing the entry that is shown changes nothing, but should bring back its deleted image.
        self.reviews.native.activated.connect(lambda _: self._on_review_chosen(self.reviews.value))
        self.tasks.started.connect(self._on_started)
        self.tasks.ended.connect(self._on_ended)
        layers = workspace.viewer.layers
        self._links: list[tuple[Any, Any]] = [
            (workspace.changed, self._on_change),
            (workspace.recounted, self.count_page.refresh),
            (workspace.folder.changed, self._on_folder),
            (workspace.came_into_view, self._on_view),
            (layers.events.inserted, self._on_inserted),
            (layers.events.removed, self.tasks.on_layer_removed),
            *((layers.events[name], self._on_layer_list) for name in ("removed", "renamed", "reordered")),
            (layers.selection.events.active, self._on_active),
        ]
        for signal, slot in self._links:
            signal.connect(slot)
        self._newest = layers.selection.active
        workspace.start_saving()
        workspace.follow_view()
        self.recovery.refresh()
        self.folder_bar.refresh()
        self._on_layers()
        self._on_change("session")
        _Docking(self.native, self._on_docking)
        # The workspace outlives a window that is closed, and still has its emptied list of layers to answer.
        self.native.destroyed.connect(self._unlink)
        self.status.warm_up()

    def reset_choices(self, *_: Any) -> None:
        """napari calls this when the layers change, and would empty the lists, which keep themselves up to date."""

    def _name_children(self) -> None:
        for name, widget in (self.detect_page.named | self.review_page.named | self.count_page.named).items():
            widget.name = name
            # `append` would also take the widget out of its tab.
            self._list.append(widget)

    def _lay_out(self) -> None:
        steps = {"1 Detect": self.detect_page, "2 Review": self.review_page}
        steps |= {"3 Count": self.count_page, "4 Export": self.export_page}
        page: QWidget
        for title, page in steps.items():
            page.layout().setContentsMargins(0, 6, 0, 0)
            self.tabs.addTab(page, title)
        self.tabs.setDocumentMode(True)
        self.tabs.tabBar().setExpanding(True)
        self.tabs.tabBar().setDrawBase(False)
        self.margins = (4, 2, 4, 2)
        layout = self.native.layout()
        layout.setSpacing(4)
        for widget in (self.recovery, self.folder_bar, self.reviews.native, self.tabs, self.status):
            layout.addWidget(widget, int(widget is self.tabs))
        self.native.setMinimumWidth(_WIDTH)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _on_docking(self) -> None:
        if (dock := self.native.parentWidget()) is not None:
            window = dock.parentWidget()
            if isinstance(window, QMainWindow) and window.findChild(CloseGuard) is None:
                CloseGuard(window, self.workspace)
                CrashGuard(window, self.workspace.viewer)
            return
        self._unlink()
        self.tasks.cancel()
        self.detect_page.settings.show_box.value = False
        self.plot_dock.remove()

    def _unlink(self) -> None:
        while self._links:
            signal, slot = self._links.pop()
            signal.disconnect(slot)

    def _on_change(self, what: str) -> None:
        display = self.workspace.current
        if what in ("session", "result") and not self.tasks.busy:
            self.status.say("")
        if what == "session":
            is_seen = display is not None and not self.workspace.is_covered
            for tab in range(1, self.tabs.count()):
                self.tabs.setTabEnabled(tab, display is not None)
            self.tabs.setCurrentIndex(max(self.tabs.currentIndex(), 1) if is_seen else 0)
            self._list_reviews()
            if display is not None and is_seen:
                self.detect_page.data.refresh()
                self.detect_page.data.choose(display.selection.layer)
            self._resume()
        self.review_page.refresh(what)
        self.count_page.refresh()
        self.export_page.refresh()
        if what in ("session", "result"):
            self.detect_page.refresh()
        self._show_plot(what)

    def _on_review_chosen(self, display: Display) -> None:
        self.workspace.bring_forward(display)
        display.fit_view()

    def _look_at(self, layer: Layer) -> None:
        self.workspace.look_at(layer)
        self.tabs.setCurrentWidget(self.detect_page)

    def _on_view(self, layer: Layer) -> None:
        self.detect_page.data.refresh()
        self.detect_page.data.choose(layer)
        if self.workspace.is_covered:
            self.tabs.setCurrentWidget(self.detect_page)
            if not self.tasks.busy:
                self.status.say("")

    def _on_tab(self) -> None:
        """Nobody should judge or export the events of one image while looking at another."""
        display = self.workspace.current
        if display is not None and self.workspace.is_covered and self.tabs.currentWidget() is not self.detect_page:
            self.workspace.bring_forward(display)
        self._on_step()

    def _on_folder(self) -> None:
        self.folder_bar.refresh()
        self.count_page.refresh()
        self.export_page.refresh()

    def _on_started(self, title: str) -> None:
        if title == MOVING_ON:
            # It stops the work on the maps, which are still wanted if no file can be read.
            self._resumed = None

    def _on_ended(self, message: str, is_problem: bool) -> None:
        self.folder_tasks.take_in()
        self._resume(message if is_problem else "")

    def _resume(self, problem: str = "") -> None:
        display = self.workspace.current
        if display is None or display.review.run.result is not None or self.tasks.busy or self._resumed == ref(display):
            return
        self._resumed = ref(display)
        self.tasks.resume(display, problem)

    def _on_step(self) -> None:
        self._list_reviews()
        self._show_plot("session")

    def _list_reviews(self) -> None:
        displays = self.workspace.displays
        names = [shown.selection.layer.name + ("" if shown.is_open else " (deleted)") for shown in displays]
        set_choices(self.reviews, [(f"{at + 1}. {names[at]}", shown) for at, shown in enumerate(displays)])
        if self.workspace.current is not None:
            with self.reviews.changed.blocked():
                self.reviews.value = self.workspace.current
        has_choice = len(displays) > 1 or not all(shown.is_open for shown in displays)
        self.reviews.native.setVisible(has_choice and self.tabs.currentWidget() is not self.detect_page)

    def _show_plot(self, what: str) -> None:
        """The plot shows what the open tab is about."""
        display = self.workspace.current
        if self.tabs.currentWidget() is self.detect_page:
            selection = self.detect_page.selection()
            if selection is None or "y" in selection.extent():
                self.plot_dock.hide()
                return
            if display is None or display.selection != selection:
                self.plot_dock.show(selection.first_dataset(), None, what)
                return
        if display is not None and display.session.is_signal and display.review.run.data is not None:
            self.plot_dock.show(dataset_of(display.review.run), display.session, what)
        else:
            self.plot_dock.hide()

    def _on_inserted(self, event: Any) -> None:
        if isinstance(event.value, Image) and not is_owned(event.value):
            self._newest = event.value
        self._on_layer_list()

    def _on_layer_list(self) -> None:
        # Not at once: napari is still inside its change to the list, and the answer may add or remove a layer.
        self._layers_settled.start()

    def _on_active(self, event: Any) -> None:
        if isinstance(event.value, Image) and self.detect_page.isVisible() and not self.tasks.busy:
            self.detect_page.data.choose(event.value)

    def _on_layers(self) -> None:
        newest, self._newest = self._newest, None
        self.workspace.catch_up()
        self.detect_page.data.refresh()
        self.count_page.refresh()
        if newest in self.workspace.viewer.layers and not self.tasks.busy:
            self.detect_page.data.choose(newest)
            if self.workspace.display_of(newest) is None:
                self.tabs.setCurrentWidget(self.detect_page)
        self._list_reviews()
        display = self.workspace.current
        if display and not display.is_open and display.review in self.workspace.unsaved() and not self.tasks.busy:
            self.status.say(
                f'"{display.selection.layer.name}" is deleted, but not your verdicts. Save them under Export.', True
            )
        self.folder_tasks.take_in()

import gc

import pytest
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit, QMessageBox

from napari_rosecdl import detect, samples

# The first run in a fresh environment compiles the solver.
PATIENCE_MS = 180_000


def pytest_configure(config):
    config.addinivalue_line("markers", "enable_console: let napari's viewer fixture start a real console")


@pytest.fixture(scope="session")
def page():
    return samples.letters_scene(side=512, n_rare=5)


@pytest.fixture(scope="session")
def page_result(page):
    return detect(page.data)


@pytest.fixture(scope="session")
def lattices():
    """Images that are quick to search, of three sizes."""
    return [samples.lattice(160 + 16 * seed, seed, n_rare=4) for seed in range(3)]


class User:
    """Works a real viewer with the mouse and the keys."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.open_panel()

    def open_panel(self):
        self.dock, panel = self.viewer.window.add_plugin_dock_widget("napari-rosecdl")
        self.panel = getattr(panel, "__wrapped__", panel)
        self.window = self.panel.native.window()
        self.settle()

    @property
    def review(self):
        return self.panel.workspace.current.review

    @property
    def session(self):
        return self.panel.workspace.current.session

    @property
    def message(self):
        return self.panel.status.message.text()

    @property
    def canvas(self):
        """The widget that napari draws the layers on."""
        return next(w for w in QApplication.allWidgets() if "CanvasBackend" in type(w).__name__ and w.isVisible())

    def layer(self, start):
        (layer,) = (layer for layer in self.viewer.layers if layer.name.startswith(start))
        return layer

    def marks(self):
        """The points that are on the canvas."""
        shown = [layer for layer in self.viewer.layers if layer.name.startswith("Detections") and layer.visible]
        return sorted(tuple(point) for layer in shown for point in layer.data.tolist())

    def close_panel(self):
        self.viewer.window.remove_dock_widget(self.dock)
        self.qtbot.wait(20)

    def settle(self):
        self.qtbot.wait(20)
        self.wait_until(lambda: not (self.panel.tasks.busy or self.panel.workspace.is_drawing))
        self.qtbot.wait(20)

    def wait_until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def click(self, widget, at=None, *, wait=True):
        assert widget.isVisible()
        assert widget.isEnabled()
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, pos=at or widget.rect().center())
        if wait:
            self.settle()

    def go_to(self, step):
        bar = self.panel.tabs.tabBar()
        self.click(bar, bar.tabRect(["detect", "review", "count", "export"].index(step)).center())

    def detect(self, **options):
        self.go_to("detect")
        self.click(self.panel.detect_page.detect, **options)

    def press(self, key, widget=None, modifier=Qt.KeyboardModifier.NoModifier):
        self.qtbot.keyClick(widget or self.canvas, key, modifier)

    def answer(self, text):
        """In the next dialog, type this file name or press this button. Returns a list that gets the question."""
        asked = []

        def reply():
            dialog = QApplication.activeModalWidget()
            if isinstance(dialog, QMessageBox):
                asked.append(dialog.text())
                next(button for button in dialog.buttons() if text in button.text()).click()
            elif isinstance(dialog, QFileDialog):
                name = dialog.findChild(QLineEdit, "fileNameEdit")
                name.setText(str(text))
                self.qtbot.keyClick(name, Qt.Key.Key_Return)
            else:
                QTimer.singleShot(10, reply)

        QTimer.singleShot(0, reply)
        return asked


@pytest.fixture
def quick_collections():
    """napari collects all garbage at each layer that goes. Spare it the millions of objects of torch and the rest."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def user(quick_collections, make_napari_viewer_proxy, qtbot):
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    viewer = make_napari_viewer_proxy(show=True)
    # Small, since every repaint of the window is done in software.
    viewer.window.resize(1000, 660)
    user = User(viewer, qtbot)
    yield user
    user.panel.tasks.cancel()
    user.wait_until(lambda: not user.panel.status.is_warming_up)
    vars(user).clear()

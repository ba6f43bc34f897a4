"""Work the real panel from a script, as the demo, the screenshots and the viewer's benchmark do."""

from pathlib import Path

import napari
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer

WINDOW = (1366, 768)


def open_viewer():
    viewer = napari.Viewer(title="RoseCDL")
    viewer.window.resize(*WINDOW)
    pause()
    return viewer


def open_panel(sample=None):
    viewer = open_viewer()
    _, panel = viewer.window.add_plugin_dock_widget("napari-rosecdl")
    pause()
    if sample:
        viewer.open_sample("napari-rosecdl", sample)
        pause()
    return viewer, panel


def pause(seconds=0.3):
    """Let the window draw and answer."""
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def press(button, panel):
    """Click, and wait for the task that it starts."""
    button.click()
    while panel.tasks.busy:
        pause(0.05)
    pause()
    print(f"{button.text()}: {panel.status.message.text()}")


def save_screenshot(viewer, path, *, colours=None):
    pause(0.5)
    image = Image.fromarray(viewer.window.screenshot(canvas_only=False, flash=False)).convert("RGB")
    if colours:
        image = image.quantize(colours, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    image.save(path, optimize=True)

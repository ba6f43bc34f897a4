"""Regenerate the pictures in docs/images from the project's own samples.

With no display: xvfb-run --server-args="-screen 0 1366x768x24" python scripts/screenshots.py
"""

import os
import tempfile
from pathlib import Path

IMAGES = Path(__file__).parents[1] / "docs" / "images"
# A palette makes a screenshot a third of the size.
COLOURS = 256


def main(folder):
    import tifffile
    from driving import open_panel, pause, press, save_screenshot

    from napari_rosecdl import samples

    viewer, panel = open_panel()
    detect_page, review_page = panel.detect_page, panel.review_page

    def clear():
        # The reviews of the pictures before are not worth keeping.
        for display in panel.workspace.displays:
            while display.review.can_undo:
                display.review.undo()
        viewer.layers.clear()

    def start(sample):
        clear()
        viewer.open_sample("napari-rosecdl", sample)
        pause()
        press(detect_page.detect, panel)
        return panel.workspace.current.session

    def want_vacancies():
        review = panel.workspace.current.review
        for event, cue in review.events["cue"].items():
            review.judge(event, "accepted" if cue == "missing" else "rejected")

    def shoot(name):
        save_screenshot(viewer, IMAGES / f"{name}.png", colours=COLOURS)

    start("letters")
    press(review_page.residual_pass, panel)
    shoot("overview")

    session = start("lattice")
    panel.tabs.setCurrentWidget(detect_page)
    shoot("lattice-detect")
    panel.tabs.setCurrentWidget(review_page)
    press(review_page.residual_pass, panel)
    for _ in range(3):
        session.judge("accepted")
    shoot("lattice-review")

    session = start("cells")
    panel.tabs.setCurrentWidget(panel.count_page)
    press(panel.count_page.count, panel)
    shoot("cells-count")

    clear()
    controls, treated = folder / "controls", folder / "treated"
    controls.mkdir(), treated.mkdir()
    for seed in range(4):
        tifffile.imwrite(controls / f"A0{seed + 1}.tif", samples.cells(seed=seed, n_rare=0))
    for dose, n_rare in enumerate((0, 5, 20, 50)):
        for seed, row in enumerate("BC", start=10 * dose + 10):
            tifffile.imwrite(treated / f"{row}0{dose + 1}.tif", samples.cells(seed=seed, n_rare=n_rare))
    viewer.open(treated, plugin="napari-rosecdl")
    pause()
    detect_page.scope.use_controls(controls)
    press(detect_page.detect_all, panel)
    panel.tabs.setCurrentWidget(panel.count_page)
    press(panel.count_page.count_all, panel)
    shoot("cells-rates")
    print(panel.count_page.files.rows.to_string())
    panel.learn_from.value = "The same"

    clear()
    scans = folder / "scans"
    scans.mkdir()
    for seed in range(5):
        tifffile.imwrite(scans / f"scan {seed + 1}.tif", samples.lattice(400 + 40 * seed, seed))
    viewer.open(scans, plugin="napari-rosecdl")
    pause()
    press(detect_page.detect_all, panel)
    want_vacancies()
    press(panel.folder_bar.next, panel)
    shoot("folder")

    press(review_page.learn, panel)
    shoot("lesson")

    panel.workspace.lessons = ()
    viewer.theme = "light"
    start("night")
    shoot("night-review")
    panel.tabs.setCurrentWidget(panel.export_page)
    shoot("night-export")

    viewer.theme = "dark"
    session = start("heartbeats")
    press(review_page.residual_pass, panel)
    session.step(1)
    shoot("signal")
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # napari's default settings, and no change to the user's own. It reads this when it is imported.
        os.environ["NAPARI_CONFIG"] = str(Path(folder) / "settings.yaml")
        os.environ["ROSECDL_DATA_DIR"] = str(Path(folder) / "data")
        main(Path(folder))

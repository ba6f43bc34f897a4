"""Open napari on ROSE+Z and press Detect, then Residual pass."""

import argparse
import sys
from pathlib import Path

import napari
from driving import open_panel, press, save_screenshot

import napari_rosecdl


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="save a screenshot and the table in this folder, and exit")
    out = parser.parse_args().out

    viewer, panel = open_panel("letters")
    press(panel.detect_page.detect, panel)
    if panel.workspace.current is None:
        sys.exit("Detect gave no result.")
    press(panel.review_page.residual_pass, panel)
    review = panel.workspace.current.review
    print(review.events[["y", "x", "score", "cue", "pattern"]].to_string())
    if out is None:
        napari.run()
        return
    save_screenshot(viewer, out / "screenshot.png")
    napari_rosecdl.export(review, out / "detections.csv")
    print(f"Saved screenshot.png and detections.csv in {out.resolve()}")
    viewer.close()


if __name__ == "__main__":
    main()

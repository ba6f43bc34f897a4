"""The whole way through the panel, with the mouse and the keys."""

import numpy as np
import pandas as pd
import tifffile
from astropy.nddata import CCDData
from pycocotools.coco import COCO
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QGuiApplication
from regions import Regions
from roifile import roiread

from napari_rosecdl import load_model, samples


def click_thumbnail(user, row):
    gallery = user.panel.review_page.gallery
    user.click(gallery.viewport(), gallery.visualRect(gallery.index_of(row)).center())


def canvas_point(user, world):
    camera = user.viewer.scene.camera
    y, x = (np.array(world) - camera.center[-2:]) * camera.zoom
    return user.canvas.rect().center() + QPoint(round(x), round(y))


def test_open_detect_judge_save_reopen_export(user, tmp_path):
    truth = samples.letters_scene().positions
    review_page, export_page = user.panel.review_page, user.panel.export_page
    user.viewer.open_sample("napari-rosecdl", "letters")
    user.detect()

    assert review_page.isVisible()
    marks = user.layer("Detections")
    assert len(marks.data) == len(truth)
    assert np.abs(marks.data[:, None] - truth).max(axis=2).min(axis=0).max() < 12
    assert [layer.name for layer in user.viewer.layers if layer.visible] == [
        "ROSE+Z",
        "Atoms (ROSE+Z)",
        "Detections (ROSE+Z)",
    ]

    user.press(Qt.Key.Key_End, review_page.threshold.slider)
    assert len(marks.data) == 0
    assert review_page.nothing.isVisible()
    user.click(review_page.threshold.auto)
    assert review_page.threshold.count.text() == f"{len(truth)} events"

    user.click(review_page.residual_pass)
    assert set(marks.features["pattern"]) == {0}
    assert user.layer("Rare atoms").visible

    click_thumbnail(user, 1)
    second = user.session.current
    assert np.allclose(user.viewer.scene.camera.center[-2:], user.review.position(second))
    user.wait_until(lambda: all(not view.pixmap().isNull() for view in review_page.closeup.pictures))
    user.press("j", review_page.gallery)
    third = user.session.current
    user.press("k")
    user.press("n")
    user.press("j")
    user.press("u")
    judged = user.review.events.query("verdict != 'unreviewed'")["verdict"].to_dict()
    assert judged == {second: "rejected", third: "accepted"}

    user.click(review_page.name)
    user.qtbot.keyClicks(review_page.name, "<b>junk")
    user.press(Qt.Key.Key_Return, review_page.name)
    user.press("K", modifier=Qt.KeyboardModifier.ShiftModifier)
    assert user.review.pattern_names == {0: "<b>junk"}
    assert user.review.events["verdict"].value_counts().to_dict() == {"accepted": len(truth) - 1, "rejected": 1}

    camera = user.viewer.scene.camera
    camera.center, camera.zoom = (50, 380), 1
    user.click(review_page.add)
    user.click(user.canvas, canvas_point(user, (5, 400)))
    user.click(review_page.add)
    added = user.review.events.query("origin == 'added'")
    assert np.abs(added[["y", "x"]].to_numpy() - [(5, 400)]).max() <= 3
    camera.center = np.add(user.review.position(third), 50)
    user.click(user.canvas, canvas_point(user, user.review.position(third)))
    assert user.session.current == third

    n_layers, verdicts = len(user.viewer.layers), user.review.events.set_index(["y", "x"])["verdict"].to_dict()
    user.detect()
    user.click(review_page.residual_pass)
    assert len(user.viewer.layers) == n_layers
    assert user.review.events.set_index(["y", "x"])["verdict"].to_dict() == verdicts

    user.go_to("export")
    user.answer(tmp_path / "page")
    user.click(export_page.save_review)
    before = user.review.events
    user.viewer.layers.clear()
    user.settle()
    assert user.panel.workspace.current is None

    user.viewer.open(str(tmp_path / "page.rosecdl"), plugin=None)
    user.settle()
    pd.testing.assert_frame_equal(user.review.events, before)
    assert user.layer("Reconstruction error").data.shape == user.layer("ROSE+Z").data.shape

    user.go_to("export")
    for suffix, button in {**export_page.exports, ".rosecdl-model": export_page.save_model}.items():
        user.answer(tmp_path / f"out{suffix}")
        user.click(button)
    user.answer(tmp_path / "repaired.tif")
    user.click(export_page.repair)
    user.answer(tmp_path / "labels.tif")
    user.click(export_page.labels)
    accepted = set(before.query("verdict == 'accepted'").index + 1)
    assert set(np.unique(tifffile.imread(tmp_path / "labels.tif"))) == {0, *accepted}
    assert set(COCO(tmp_path / "out.json").anns) == accepted
    masked, repaired = CCDData.read(tmp_path / "out.fits"), tifffile.imread(tmp_path / "repaired.tif")
    assert np.array_equal(masked.mask, tifffile.imread(tmp_path / "out.tif") > 0)
    assert np.array_equal(repaired[~masked.mask], masked.data[~masked.mask])
    assert not np.array_equal(repaired, masked.data)
    assert pd.read_csv(tmp_path / "out.csv")["verdict"].tolist() == before["verdict"].tolist()
    assert len(Regions.read(tmp_path / "out.reg")) == len(roiread(tmp_path / "out.zip")) == len(before) - 1
    assert tifffile.imread(tmp_path / "out.tif")[user.review.position(third)]
    assert "&lt;b&gt;junk" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert np.array_equal(load_model(tmp_path / "out.rosecdl-model").atoms_, user.review.run.atoms)

    user.click(export_page.copy_script)
    repeated = {}
    exec(QGuiApplication.clipboard().text(), repeated)
    columns = ["y", "x", "verdict", "name"]
    assert repeated["review"].events[columns].to_numpy().tolist() == before[columns].to_numpy().tolist()


def test_find_more_like_this_and_this_is_normal(user, page):
    review_page = user.panel.review_page
    user.viewer.add_image(page.data)
    user.detect()
    user.review.threshold = user.review.scores[0]
    assert len(user.review.events) == 1

    user.click(review_page.similar)
    assert len(user.review.events) == len(page.positions)

    user.click(review_page.normal)
    assert len(user.review.events) == 0
    user.press("u")
    assert len(user.layer("Detections").data) == len(page.positions)


def test_a_signal_is_reviewed_in_its_plot(user, tmp_path):
    scene = samples.heartbeats_scene(20_000)
    seconds = 100 + np.arange(len(scene.data)) / 250
    pd.DataFrame({"time": seconds, "lead": scene.data}).to_csv(tmp_path / "ecg.csv", index=False)
    user.viewer.open(str(tmp_path / "ecg.csv"), plugin="napari-rosecdl")
    user.wait_until(lambda: user.panel.plot_dock.window_shown())
    plot = user.panel.plot_dock.plot

    user.detect()
    user.wait_until(lambda: not plot.is_drawing)
    assert all(len(line.getData()[0]) > 1000 for line in plot.lines.values())
    assert np.isclose(np.nanmin(plot.lines["trace"].yData), scene.data.min())
    starts, stops = plot.bands.spans.T
    assert all(((starts <= beat) & (beat < stops)).any() for beat in scene.positions[:, 0])

    last = user.session.events.index[-1]
    (x,) = user.review.position(last)
    user.click(plot.viewport(), plot.mapFromScene(plot.signal.getViewBox().mapViewToScene(QPointF(x, 0))))
    assert user.session.current == last
    assert np.isclose(np.mean(plot.signal.viewRange()[0]), x)
    user.press("k", plot)
    assert user.review.events.loc[last, "verdict"] == "accepted"

    user.go_to("export")
    assert not user.panel.export_page.exports[".reg"].isVisible()
    assert not user.panel.export_page.repair.isVisible()
    user.answer(tmp_path / "beats.csv")
    user.click(user.panel.export_page.exports[".csv"])
    table = pd.read_csv(tmp_path / "beats.csv")
    assert np.allclose(table["time"], seconds[table["x"]])

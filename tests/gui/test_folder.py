"""A folder as one job, in the panel."""

import gc
import weakref

import numpy as np
import pandas as pd
import tifffile
from qtpy.QtCore import Qt, QTimer

from napari_rosecdl import load_review, samples


def listed(user):
    files = user.panel.folder_bar.files
    return [" ".join(files.itemText(row).split()[:2]) for row in range(files.count())]


def verdicts(review):
    return review.events.query("verdict != 'unreviewed'").set_index(["y", "x"])["verdict"].to_dict()


def test_a_folder_is_searched_judged_file_by_file_and_exported_as_one(user, lattices, tmp_path):
    scans, panel, shift = tmp_path / "scans", user.panel, Qt.KeyboardModifier.ShiftModifier
    scans.mkdir()
    for name, image in {"1": lattices[0], "3": np.ones((64, 64)), "=4": lattices[1]}.items():
        tifffile.imwrite(scans / f"{name}.tif", image)
    (scans / "2.tif").write_bytes(b"II*\0")
    user.answer(scans)
    user.click(panel.detect_page.data.open_folder)
    assert listed(user) == ["○ 1.tif", "○ 2.tif", "○ 3.tif", "○ =4.tif"]
    assert {"image", "atom_size", "detect", "detect_all", "residual_pass"} <= {widget.name for widget in panel}
    assert "atom_size" in repr(panel)
    assert panel.image.value is user.layer("1")

    panel.search.value = "Field of view"
    panel.detect_all()
    assert "belongs to one image" in user.message
    panel.search.value, panel.atom_size.value = "Whole layer", "31"
    # With this held, the run gets no further than the image in view.
    with panel.workspace.folder.job.lock:
        panel.detect_all()
        assert not panel.detect.enabled
        user.wait_until(lambda: "=4.tif, 4 of 4" in user.message)
        user.click(panel.status.cancel)
    assert user.message.startswith("Cancelled.")
    assert listed(user) == ["● 1.tif", "✕ 2.tif", "✕ 3.tif", "○ =4.tif"]
    run = weakref.ref(user.review.run)

    user.go_to("detect")
    user.click(panel.detect_page.detect_all)
    assert user.review.run is run()
    assert "in 2 files. Skipped 2 files: 2.tif, 3.tif. 2.tif: is truncated" in user.message
    user.go_to("review")
    panel.residual_pass()
    user.settle()
    assert user.review.run.recipe.residual_threshold == user.review.threshold
    user.press("j")
    user.review.judge(user.review.events.query("verdict == 'unreviewed'").index, "accepted")
    assert listed(user) == ["✓ 1.tif", "✕ 2.tif", "✕ 3.tif", "● =4.tif"]
    assert panel.folder_bar.done.text() == "1/2 done"
    first, image = verdicts(user.review), weakref.ref(user.layer("1").data)

    for _ in range(3):
        user.press("g")
    user.settle()
    assert user.review.run.atom_size == (31, 31)
    assert user.marks() == sorted(map(tuple, user.review.events[["y", "x"]].to_numpy().tolist()))
    assert np.array_equal(user.layer("Score").data, user.review.result.score)
    assert all("=4" in layer.name for layer in user.viewer.layers)

    def is_let_go():
        gc.collect()
        return image() is None

    # The shelf holds a review, and so its image, until the autosave has written it.
    user.wait_until(is_let_go)
    user.press("k")
    last, n_events = verdicts(user.review), len(first) + len(user.review.events)

    user.go_to("detect")
    user.click(panel.detect_page.detect_all)
    user.go_to("export")
    assert user.window.minimumSizeHint().height() <= 700
    user.answer(tmp_path / "all.csv")
    user.click(panel.export_page.folder_catalogue)
    assert user.message.endswith("Left out: 2.tif, 3.tif.")
    table = pd.read_csv(tmp_path / "all.csv")
    judged = table.query("verdict != 'unreviewed'").set_index(["y", "x"]).groupby("file")["verdict"]
    assert {file: rows.to_dict() for file, rows in judged} == {"1.tif": first, "'=4.tif": last}
    assert (table.columns[0], len(table)) == ("file", n_events)
    user.answer(tmp_path)
    user.click(panel.export_page.folder_reviews)
    assert verdicts(load_review(tmp_path / "1.tif.rosecdl")) == first

    user.viewer.layers.remove("=4")
    user.settle()
    assert (len(user.viewer.layers), panel.folder_bar.isVisible()) == (0, False)
    (scans / "3.tif").unlink()
    user.viewer.open(scans, plugin="napari-rosecdl")
    user.settle()
    assert verdicts(user.review) == last
    user.press("G", modifier=shift)
    user.settle()
    assert verdicts(user.review) == first
    assert user.message.startswith("Skipped 2.tif: is truncated")
    assert sorted(file.name for file in scans.iterdir()) == ["1.tif", "2.tif", "=4.tif"]


def open_folder(user, folder):
    user.viewer.open(folder, plugin="napari-rosecdl")
    user.settle()


def close_folder(user):
    user.viewer.layers.remove(user.panel.workspace.folder.layer)
    user.settle()
    user.wait_until(lambda: len(user.panel.workspace.autosave._shelves) == 1)


def save_all(user, folder):
    user.go_to("export")
    user.answer(folder)
    if list(folder.glob("*.rosecdl")):
        QTimer.singleShot(500, lambda: user.answer("Replace"))
    user.click(user.panel.export_page.folder_reviews)


def test_the_newer_review_wins_when_a_folder_moves_and_comes_back(user, tmp_path):
    (home := tmp_path / "home").mkdir()
    for seed, name in enumerate("ab"):
        tifffile.imwrite(home / f"{name}.tif", samples.lattice(256, seed, n_rare=8))
    open_folder(user, home)
    user.panel.detect_all()
    user.settle()
    user.review.judge(0, "accepted")
    save_all(user, home)
    close_folder(user)

    open_folder(user, away := home.rename(tmp_path / "away"))
    assert listed(user) == ["● a.tif", "● b.tif"]
    user.review.judge(range(5), "rejected")
    five = verdicts(user.review)
    save_all(user, away)
    close_folder(user)

    open_folder(user, away.rename(home))
    assert verdicts(user.review) == five
    assert "a newer review was found" in user.message
    save_all(user, home)
    assert verdicts(load_review(home / "a.tif.rosecdl")) == five
    (older,) = user.panel.workspace.folder.job.shelf.path.glob("set aside/*")
    assert list(verdicts(load_review(older)).values()) == ["accepted"]


def test_a_renamed_folder_shows_its_status_and_a_file_without_events_is_done_once_seen(user, tmp_path):
    (scans := tmp_path / "scans").mkdir()
    for name, n_rare in {"a": 4, "b": 4, "clean": 0, "d": 4}.items():
        tifffile.imwrite(scans / f"{name}.tif", samples.lattice(200, len(name), n_rare=n_rare))
    open_folder(user, scans)
    user.panel.detect_all()
    user.settle()
    user.review.judge(user.review.events.index, "accepted")
    assert listed(user) == ["✓ a.tif", "● b.tif", "● clean.tif", "● d.tif"]
    user.go_to("export")
    user.answer(tmp_path / "all.csv")
    user.click(user.panel.export_page.folder_catalogue)
    table = pd.read_csv(tmp_path / "all.csv", dtype=str)
    assert table.groupby("file")["score"].count().to_dict() == {"a.tif": 4, "b.tif": 4, "clean.tif": 0, "d.tif": 4}
    assert table["x"].dropna().str.isdigit().all()
    for _ in range(2):
        user.click(user.panel.folder_bar.next)
    assert listed(user) == ["✓ a.tif", "● b.tif", "✓ clean.tif", "● d.tif"]
    close_folder(user)

    open_folder(user, scans := scans.rename(tmp_path / "renamed"))
    assert listed(user) == ["✓ a.tif", "● b.tif", "✓ clean.tif", "● d.tif"]
    user.click(user.panel.folder_bar.back)
    user.click(user.panel.folder_bar.next)
    close_folder(user)

    image = tifffile.imread(scans / "a.tif")
    image[0, 0] += 1
    tifffile.imwrite(scans / "a.tif", image)
    open_folder(user, scans)
    assert listed(user) == ["○ a.tif", "● b.tif", "✓ clean.tif", "● d.tif"]
    assert "a.tif: it, or its review, has changed" in user.message

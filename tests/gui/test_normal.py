"""Controls, the scene and look-alikes, in the panel."""

import numpy as np
import pytest
import tifffile

from napari_rosecdl import load_review, samples, save_review
from tests.cultures import culture, with_scale_bar


def test_a_folder_of_controls_finds_a_common_fault_and_is_kept_with_the_review(user, tmp_path):
    (folder := tmp_path / "controls").mkdir()
    for seed in (10, 11):
        tifffile.imwrite(folder / f"{seed}.tif", culture(seed)[0])
    image, positions = culture(2, 0.3)
    user.viewer.add_image(image, name="treated")
    user.settle()
    user.answer(folder)
    user.panel.detect_page.scope.learn.value = "A folder of controls…"
    user.detect()
    assert len(user.review.events) == pytest.approx(len(positions), abs=2)
    user.wait_until(lambda: all(not view.pixmap().isNull() for view in user.panel.review_page.closeup.look_alikes))
    save_review(user.review, tmp_path / "a.rosecdl")
    exec(user.review.script(), repeated := {"viewer": user.viewer})
    for result in (load_review(tmp_path / "a.rosecdl").resume(), repeated["result"]):
        np.testing.assert_array_equal(result.detections[["y", "x"]], user.review.result.detections[["y", "x"]])


def test_one_click_changes_the_scene(user, night):
    user.viewer.add_image(night.data)
    user.detect()
    scene = user.panel.review_page.scene
    assert scene.text.text() == "Searched as a sky"
    user.click(scene.change)
    assert (scene.text.text(), scene.change.text()) == ("Searched as a specimen", "It is a sky")
    assert "hit" not in set(user.review.events["cue"])
    assert "scene='specimen'" in user.review.script()


def test_what_every_file_of_a_folder_has_is_no_event(user, tmp_path):
    for seed in range(3):
        tifffile.imwrite(tmp_path / f"{seed}.tif", with_scale_bar(samples.letters(400, seed, n_rare=1)))
    user.viewer.open(tmp_path, plugin="napari-rosecdl")
    user.settle()
    user.click(user.panel.detect_page.detect_all)
    job = user.panel.workspace.folder.job
    assert [job.card(item).n_events for item in job.items] == [1, 1, 1]

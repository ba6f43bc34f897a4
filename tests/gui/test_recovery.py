"""Reviews that are saved without being asked for, and offered again."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.utils.notifications import notification_manager

from napari_rosecdl import Review, add_to_viewer, load_review, save_review
from napari_rosecdl.gui.workspace import Workspace

VICTIM = """
import sys, napari, napari_rosecdl.gui.panel
print({"torch", "napari_rosecdl.engine"} & set(sys.modules), flush=True)
viewer = napari.Viewer(show=False)
viewer.open(sys.argv[1], plugin="napari-rosecdl")
_, panel = viewer.window.add_plugin_dock_widget("napari-rosecdl")
panel.workspace.catch_up()
panel.workspace.current.review.judge(1, "rejected")
panel.workspace.current.review.add((4, 300))
napari.run(force=True)
"""


def offered():
    """What a viewer that starts now is offered."""
    workspace = Workspace.of(ViewerModel())
    workspace.start_saving()
    workspace.autosave.stop()
    return workspace.recovery


@pytest.fixture
def victim(page_result, tmp_path):
    """A viewer in a process of its own, with a review whose data has no file. Without a model it needs no solver."""
    state = Review(page_result).state
    bare = Review.from_state(replace(state, run=replace(state.run, model=None)), page_result.threshold)
    save_review(bare, tmp_path / "page.rosecdl")
    with subprocess.Popen([sys.executable, "-c", VICTIM, tmp_path / "page.rosecdl"], stdout=subprocess.PIPE) as process:
        yield process
        process.kill()


@pytest.fixture
def killed(victim, qtbot, data_folder, tmp_path):
    assert victim.stdout.readline().strip() == b"set()", "importing the panel loaded torch or the solver"
    qtbot.waitUntil(lambda: victim.poll() is not None or any(data_folder.glob("*/*/index.json")), timeout=180_000)
    assert (victim.poll(), offered().titles) == (None, [])
    victim.kill()
    victim.wait()
    (tmp_path / "page.rosecdl").unlink()


def test_the_verdicts_of_a_killed_viewer_are_offered_until_they_are_saved(killed, user, page, data_folder, tmp_path):
    offer = user.panel.recovery
    assert offer.text.text() == "napari ended with unsaved verdicts on page."
    assert offered().titles == []
    assert user.window.minimumSizeHint().height() <= 700
    user.answer("Cancel")
    user.click(offer.discard)
    user.click(offer.restore)
    assert not offer.isVisible()
    assert np.array_equal(user.layer("page").data, page.data)
    assert user.review.events.loc[1, "verdict"] == "rejected"
    assert user.review.events.query("origin == 'added'")[["y", "x"]].to_numpy().tolist() == [[4, 300]]

    user.press("k")
    (copy,) = data_folder.glob("*/*/*.rosecdl")
    user.wait_until(lambda: load_review(copy).events.loc[0, "verdict"] == "accepted")
    assert user.review.has_unsaved_changes
    save_review(user.review, tmp_path / "kept.rosecdl")
    user.viewer.close()
    user.wait_until(lambda: not any(data_folder.glob("*/*")))


@pytest.fixture
def workspace(qapp):
    workspace = Workspace.of(ViewerModel())
    yield workspace
    workspace.autosave.stop()


def test_what_a_script_closes_unsaved_is_offered_and_can_be_discarded(workspace, page_result, data_folder):
    workspace.start_saving()
    add_to_viewer(page_result, workspace.viewer).judge(0, "accepted")
    workspace.autosave.stop()
    assert offered().titles == ["data"]

    later = Workspace.of(ViewerModel())
    later.start_saving()
    later.recovery.discard()
    later.autosave.stop()
    assert not any(data_folder.glob("*/*"))


def test_a_data_folder_that_cannot_be_written_is_named_once(workspace, page_result, data_folder):
    data_folder.parent.mkdir(exist_ok=True)
    data_folder.write_text("a file in its place")
    workspace.start_saving()
    review, said = add_to_viewer(page_result, workspace.viewer), len(notification_manager.records)
    for event in (0, 1):
        review.judge(event, "accepted")
        workspace.autosave.save_now()
    (warning,) = notification_manager.records[said:]
    assert str(data_folder) in warning.message
    assert review.has_unsaved_changes

    data_folder.unlink()
    workspace.autosave.stop()
    assert offered().titles == ["data"]


def test_a_folder_is_open_in_one_viewer_and_offered_only_if_that_died(workspace, page_result, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", page_result.data)
    workspace.start_saving()
    job = workspace.folder.open(tmp_path, workspace.viewer.add_image(np.eye(9)))
    review = Review(page_result)
    review.judge(0, "accepted")
    job.keep(job.items[0], review)
    workspace.autosave.save_now()
    with pytest.raises(ValueError, match="open in another viewer"):
        Workspace.of(ViewerModel()).autosave.open_shelf(tmp_path)
    assert offered().folder is None
    # As the system does when a process dies.
    job.shelf.release()
    assert offered().folder == tmp_path
    assert offered().folder is None

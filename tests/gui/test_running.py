"""What a run reads, and how the panel takes trouble."""

import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtGui import QCloseEvent
from qtpy.QtWidgets import QApplication, QPushButton

from napari_rosecdl import add_to_viewer, samples, save_model
from napari_rosecdl.gui.views.keys import FOLDER_KEYS, KEYS


def found(user):
    return user.review.events[["y", "x"]].to_numpy()


def matches(places, truth):
    return len(places) == len(truth) and np.abs(places[:, None] - truth).max(axis=2).min(axis=0).max() < 12


def pick(box, text):
    box.native.setCurrentText(text)
    assert box.current_choice == text


@pytest.fixture
def gated(page):
    """The page as lazy data that no run can read until the gate opens."""
    gate = threading.Event()
    gate.set()

    def read(block):
        gate.wait()
        return block

    yield da.from_array(page.data.copy(), chunks=256).map_blocks(read, dtype=page.data.dtype), gate
    gate.set()


def test_bad_data_and_settings_get_a_plain_message_and_the_panel_goes_on(user, page):
    user.detect()
    assert "no image" in user.message
    bad_images = {"constant": np.ones((64, 64)), "tiny": np.eye(2), "missing": np.full((64, 64), np.nan)}
    for name, image in bad_images.items():
        user.viewer.add_image(image, name=name, contrast_limits=(0, 1))
        user.detect()
        assert user.panel.workspace.current is None
        assert user.message.endswith(".")
        assert "Error" not in user.message

    user.viewer.add_image(page.data)
    settings = user.panel.detect_page.settings
    for name, value, cause in [("atom_size", "big", "Atom size"), ("atom_size", "9999", "9999"), ("reg", "7", "7")]:
        settings.fields[name].value = value
        user.detect()
        assert cause in user.message
        assert user.panel.workspace.current is None
        settings.reset.click()

    def run_out_of_memory(_):
        raise RuntimeError("CUDA out of memory. Tried to allocate 9 GiB")

    user.panel.tasks.start("Detecting", run_out_of_memory, str)
    user.settle()
    assert user.message.startswith("Out of memory.")
    user.detect()
    assert matches(found(user), page.positions)


def test_cancel_and_a_deleted_layer_end_a_run_that_is_stuck(user, gated, page):
    data, gate = gated
    user.viewer.add_image(data, name="lazy")
    user.settle()
    gate.clear()
    user.detect(wait=False)
    assert user.panel.status.bar.isVisible()
    user.click(user.panel.status.cancel, wait=False)
    assert not user.panel.tasks.busy
    assert [layer.name for layer in user.viewer.layers] == ["lazy"]

    user.click(user.panel.detect_page.detect, wait=False)
    user.viewer.layers.remove("lazy")
    assert "deleted" in user.message
    gate.set()
    user.viewer.add_image(page.data, name="page")
    user.detect()
    assert all("page" in layer.name for layer in user.viewer.layers)


def test_field_of_view_region_reference_and_saved_model(user, page, page_result, tmp_path):
    scope = user.panel.detect_page.scope
    user.viewer.add_image(samples.letters(512, seed=1, n_rare=0), name="clean")
    user.viewer.add_image(page.data, name="page")
    target = page.positions[0]
    user.viewer.add_shapes([[target - 40, target + 40]], name="box")
    user.settle()

    pick(scope.search, "Region: box")
    pick(scope.learn, "Reference: clean")
    user.detect()
    assert matches(found(user), page.positions[np.abs(page.positions - target).max(axis=1) < 40])
    assert "viewer.layers['clean']" in user.review.script()

    save_model(page_result.model, tmp_path / "rose.rosecdl-model")
    user.go_to("detect")
    user.answer(tmp_path / "rose.rosecdl-model")
    scope.learn.native.setCurrentText("A saved model…")
    pick(scope.search, "Field of view")
    user.viewer.scene.camera.center, user.viewer.scene.camera.zoom = target, 3
    user.detect()
    assert np.array_equal(user.review.run.atoms, page_result.model.atoms_)
    assert 0 < user.review.run.searched_samples < page.data.size / 3
    assert np.abs(found(user) - target).max(axis=1).min() < 12


def test_layers_as_channels_and_axes_that_would_lose_verdicts(user, page):
    data = user.panel.detect_page.data
    stack = np.stack([page.data, 0.8 * page.data])
    user.viewer.add_image(stack / 2, name="green")
    user.viewer.add_image((stack * 100).astype(np.int16), name="red")
    user.settle()
    data.channels.item(0).setCheckState(Qt.CheckState.Checked)
    assert data.summary.text() == "2 planes of 512 × 512 pixels, 2 channels"
    user.detect()
    assert user.review.run.shape == (2, 2, 512, 512)

    other_plane = user.review.events.query(f"s != {user.viewer.dims.current_step[0]}").iloc[0]
    user.session.visit(other_plane.name)
    assert user.viewer.dims.current_step[0] == other_plane["s"]
    user.press("k")

    data.channels.item(0).setCheckState(Qt.CheckState.Unchecked)
    pick(data.axes.fields[0], "channels")
    user.go_to("detect")
    asked = user.answer("Cancel")
    user.detect()
    assert "verdicts" in asked[0]
    assert user.review.has_unsaved_changes
    user.answer("Discard")
    user.detect()
    assert user.review.run.axes == "CYX"
    assert matches(found(user), page.positions)
    for channel in (0, 1):
        user.viewer.dims.set_current_step(0, channel)
        assert set(user.layer("Detections").data[:, 0]) == {channel}

    held = data.axes.fields[0]
    data.choose(user.layer("green"))
    user.settle()
    assert held not in data.axes.fields
    assert not held.visible


def test_a_level_of_a_pyramid_is_searched_in_its_own_pixels_and_its_atoms_show_as_they_are_learned(user, page):
    user.viewer.add_image([np.kron(page.data, np.ones((2, 2), np.float32)), page.data], multiscale=True)
    user.settle()
    pick(user.panel.detect_page.data.level, "512 × 512")
    learning, seen = user.panel.detect_page.learning, []
    user.panel.tasks.progressed.connect(lambda _: seen.append((learning.isVisible(), learning.atoms.count())))
    user.detect()
    assert matches(found(user), page.positions)
    assert matches(user.layer("Detections").data / 2, page.positions)
    assert any(is_visible and n_atoms for is_visible, n_atoms in seen)
    assert len(learning.loss.values) > 1

    user.go_to("detect")
    user.click(learning.atoms.viewport(), learning.atoms.visualItemRect(learning.atoms.item(1)).center())
    activations, occurrences = user.layer("Activations"), user.review.result.occurrences
    y, x, amplitude = occurrences.query("atom == 1").nlargest(1, "amplitude")[["y", "x", "amplitude"]].iloc[0]
    assert activations.visible
    assert np.isclose(activations.data[int(y), int(x)], amplitude)


def test_the_atom_size_box_shows_and_sets_the_size(user, page):
    settings = user.panel.detect_page.settings
    user.viewer.add_image(page.data, scale=(0.5, 0.5), units="nm")
    user.settle()
    settings.fields["atom_size"].value = "20 x 30"
    settings.show_box.value = True
    box = user.layer("Atom size")
    assert np.allclose(np.ptp(box.data[0], axis=0) * box.scale, (10, 15))
    assert "10 × 15 nm" in str(box.text.values)

    box.data = [2 * box.data[0]]
    assert settings.values() == {"atom_size": (40, 60)}
    settings.show_box.value = False
    assert len(user.viewer.layers) == 1


def test_each_layer_keeps_its_review_and_verdicts_outlive_the_panel_and_the_layers(user, page, page_result):
    first = add_to_viewer(page_result, user.viewer)
    review = add_to_viewer(page_result, user.viewer, source=user.viewer.add_image(page.data.copy(), name="other"))
    user.settle()
    user.press("k")
    pick(user.panel.reviews, "1. data")
    assert user.review is first
    assert not first.has_unsaved_changes
    assert (user.layer("Detections (data)").visible, user.layer("Detections (other)").visible) == (True, False)
    assert user.viewer.layers.index("Detections (data)") > user.viewer.layers.index("data")
    assert user.viewer.layers.index("data") > user.viewer.layers.index("other")

    user.close_panel()
    user.press("k")
    assert not first.has_unsaved_changes
    user.viewer.layers.clear()
    user.open_panel()
    assert user.review is review
    assert (review.events["verdict"] == "accepted").sum() == 1

    asked = user.answer("Cancel")
    QApplication.sendEvent(user.window.windowHandle(), QCloseEvent())
    assert "not saved" in asked[0]
    user.viewer.add_image(np.eye(9))
    asked = user.answer("Cancel")
    user.window.close()
    assert "not saved" in asked[0]
    assert user.window.isVisible()


@pytest.mark.enable_console
def test_the_panel_fits_a_small_screen_at_every_step_and_the_console_drives_it(user, page_result):
    user.viewer.window.resize(1366, 768)
    add_to_viewer(page_result, user.viewer).name_pattern(0, "long " * 40)
    user.viewer.layers[0].name = "x" * 200
    user.panel.detect_page.settings.fold.title.click()
    for step in ("detect", "review", "export"):
        user.go_to(step)
        assert user.window.width() <= 1366
        # A title bar and a task bar take their share of 768.
        assert user.window.minimumSizeHint().height() <= 700
        assert user.panel.native.width() < 400

    (toggle,) = (b for b in user.window.findChildren(QPushButton) if b.property("mode") == "console")
    user.click(toggle)
    (console,) = (widget for widget in QApplication.allWidgets() if type(widget).__name__ == "QtConsole")
    console.shell.run_cell("rosecdl_review.judge(rosecdl_result.detections.index[:2], 'accepted')")
    assert user.layer("Detections").features["verdict"].tolist()[:3] == ["accepted", "accepted", "unreviewed"]


def test_the_keys_are_none_of_naparis():
    from napari.utils.key_bindings import coerce_keybinding
    from napari.utils.shortcuts import default_shortcuts

    taken = {str(key) for keys in default_shortcuts.values() for key in keys}
    assert "Shift+V" in taken
    assert not taken & {str(coerce_keybinding(key)) for key in (*KEYS, *FOLDER_KEYS)}


def test_the_outlier_mask_cannot_be_painted(user, page):
    user.viewer.add_image(page.data, name="page")
    user.settle()
    user.detect()
    mask = user.layer("Outlier mask")
    mask.visible, before = True, mask.data.copy()
    user.review.threshold = user.review.scores[0]
    user.wait_until(lambda: mask.data.sum() < before.sum())
    user.viewer.layers.selection.active, mask.mode, before = mask, "paint", mask.data.copy()
    user.click(user.canvas)
    assert (mask.editable, mask.mode) == (False, "pan_zoom")
    assert np.array_equal(mask.data, before)

"""One image after another, under one set of layers."""

import gc

import numpy as np
from napari.components import ViewerModel
from qtpy.QtGui import QOpenGLContext
from scipy import ndimage

from napari_rosecdl import Review, RoseCDL, add_to_viewer, detect, samples
from napari_rosecdl.gui.opening import add_layer
from napari_rosecdl.gui.state.origin import review_layer
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.workspace import Workspace


def places(review):
    return sorted(map(tuple, review.events[["y", "x"]].to_numpy().tolist()))


def test_one_set_of_layers_follows_the_image_in_view(user, lattices):
    viewer, panel = user.viewer, user.panel
    first = viewer.add_image(lattices[0], name="first")
    user.detect()
    review, n_layers = user.review, len(viewer.layers)
    assert user.message == f"Found {len(review.events)} events. K accepts one, J rejects it."
    user.layer("Score").visible = True
    user.press("k")

    second = viewer.add_image(lattices[1], name="second")
    user.settle()
    assert [layer.name for layer in viewer.layers if layer.visible] == ["first", "second"]
    user.press("k")
    user.detect()
    other = user.review
    assert len(viewer.layers) == n_layers + 1
    assert user.marks() == places(other) != places(review)
    assert user.layer("Score (second)").visible
    assert np.array_equal(user.layer("Score").data, other.result.score)
    assert viewer.layers.index("Score (second)") > viewer.layers.index("second")

    second.visible = False
    user.settle()
    assert (user.review, panel.image.value, user.marks()) == (review, first, places(review))
    user.layer("Detections (first)").add([3, 5])
    assert (review.events["verdict"] == "accepted").sum() == 2
    assert not other.has_unsaved_changes

    panel.image.value = second
    assert (user.review, user.marks()) == (other, places(other))
    second.visible = False
    user.settle()

    # A mask, a further channel and a neighbour hide nothing.
    viewer.add_labels(np.ones(lattices[0].shape, np.uint8))
    viewer.add_image(lattices[2], blending="additive")
    second.translate, second.visible = (0, 500), True
    user.settle()
    assert user.marks() == places(review)
    viewer.layers.selection.active = second
    user.settle()
    assert user.marks() == places(other)
    assert user.layer("Detections").translate.tolist() == [0, 500]

    for layer in (first, second):
        viewer.layers.remove(layer)
    user.settle()
    assert user.marks() == []
    # Drawing after the removed marks are freed is what would crash.
    for _ in range(2):
        gc.collect()
        viewer.screenshot(flash=False)
    assert panel.reviews.current_choice == "1. first (deleted)"
    user.go_to("review")
    panel.reviews.native.activated.emit(0)
    user.settle()
    assert (first in viewer.layers, user.marks()) == (True, places(review))


def test_the_layers_go_between_an_image_a_stack_and_a_signal(qtbot, lattices):
    viewer = ViewerModel()
    workspace, model = Workspace.of(viewer), RoseCDL().fit(lattices[0])
    workspace.follow_view()
    flat, stack = viewer.add_image(lattices[0], scale=(2, 2), name="flat"), np.stack([lattices[1]] * 2)
    first = workspace.show(Review(model.detect(flat.data)), Selection.of(flat))
    qtbot.waitUntil(lambda: not workspace.is_drawing)
    workspace.show(Review(model.detect(stack)), Selection.of(viewer.add_image(stack, name="stack")))
    qtbot.waitUntil(lambda: not workspace.is_drawing)
    assert viewer.layers["Score (stack)"].data.shape == stack.shape
    beats = Review(detect(samples.heartbeats(6000)))
    workspace.show(beats, Selection.of(add_layer(viewer, review_layer(beats, "beats"))))
    assert {layer.name for layer in viewer.layers} == {"flat", "stack", "beats", "Detections (beats)"}
    workspace.bring_forward(first)
    qtbot.waitUntil(lambda: not workspace.is_drawing)
    assert sorted(map(tuple, viewer.layers["Detections (flat)"].data.tolist())) == places(first.review)
    assert viewer.layers["Score (flat)"].scale.tolist() == [2, 2]


def test_a_ring_leaves_its_event_in_view_at_any_zoom(user, night_result):
    review = add_to_viewer(night_result, user.viewer)
    hits = review.events.query("cue == 'hit'").nsmallest(2, "area").index
    review.judge(hits[0], "accepted")
    for layer in user.viewer.layers:
        layer.visible = layer.name.startswith("Detections")
    marks, camera = user.layer("Detections"), user.viewer.scene.camera
    for hit in hits:
        marks.shown = review.events.index == hit
        # As when all of a frame of 4,000 pixels is in view, and from close by.
        for zoom in (0.15, 8):
            camera.center, camera.zoom = review.position(hit), zoom
            inked = user.viewer.screenshot(flash=False)[..., :3].max(axis=2) > 60
            opening = ndimage.binary_fill_holes(inked) & ~inked
            assert 2 * ndimage.distance_transform_edt(opening).max() > max(8, 10 * zoom)


def test_a_layer_s_drawing_is_deleted_in_the_context_of_the_canvas(user, lattices):
    """In any other, napari crashes at a later repaint."""
    user.viewer.add_image(lattices[0])
    user.settle()
    user.canvas.doneCurrent()
    is_current = []
    user.viewer.layers.events.removing.connect(
        lambda: is_current.append(QOpenGLContext.currentContext() is user.canvas.context()), position="last"
    )
    user.viewer.layers.clear()
    assert is_current == [True]

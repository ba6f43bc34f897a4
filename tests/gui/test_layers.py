"""A result on the canvas. These need no window."""

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel

from napari_rosecdl import RoseCDLError, add_to_viewer, detect
from napari_rosecdl.gui.state.request import Request
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.review.recipe import Recipe


@pytest.fixture
def viewer(qapp):
    return ViewerModel()


def test_layers_lie_on_the_source_whatever_its_transform(viewer, page, page_result):
    shear = np.array([[1, 0.1, 5], [0, 1, -7], [0, 0, 1]])
    source = viewer.add_image(
        page.data, name="p", scale=(2, 3), translate=(40, -9), rotate=20, affine=shear, units="um"
    )
    review = add_to_viewer(page_result, viewer)
    strongest = review.position(0)

    for _ in range(2):
        world = source.data_to_world(strongest)
        assert np.allclose(
            viewer.layers["Detections (p)"].data_to_world(viewer.layers["Detections (p)"].data[0]), world
        )
        for name in ("Score", "Reconstruction error", "Outlier mask", "Activations"):
            assert np.allclose(viewer.layers[f"{name} (p)"].data_to_world(strongest), world)
        assert viewer.layers["Atoms (p)"].extent.world[0, 1] > source.extent.world[1, 1]
        source.scale, source.translate = (1, 5), (3, 3)
    assert np.array_equal(viewer.layers["Reconstruction error (p)"].data, page_result.error)
    assert viewer.layers["Detections (p)"].features["score"].tolist() == page_result.detections["score"].tolist()
    assert viewer.dims.ndim == 2


def test_a_second_result_updates_the_layers_and_keeps_the_verdicts(viewer, page_result):
    review = add_to_viewer(page_result, viewer)
    review.judge(0, "rejected")
    layers = list(viewer.layers)
    assert add_to_viewer(page_result.residual_pass(), viewer) is review
    assert [layer for layer in viewer.layers if not layer.name.startswith("Rare atoms")] == layers
    marks = viewer.layers[-1]
    assert marks.features["verdict"][0] == "rejected"
    assert not np.array_equal(*marks.border_color[:2])


def test_each_result_of_a_script_keeps_layers_of_its_own(viewer, page, page_result, qtbot):
    for name in "ab":
        add_to_viewer(page_result, viewer, source=viewer.add_image(page.data, name=name))
    qtbot.wait(20)
    shown = [layer.name for layer in viewer.layers if layer.visible]
    assert shown == ["a", "Atoms (a)", "Detections (a)", "b", "Atoms (b)", "Detections (b)"]
    viewer.layers.remove("a")
    qtbot.wait(20)
    assert len(viewer.layers) == 13


def test_the_mask_follows_the_threshold(viewer, page_result, qtbot):
    review = add_to_viewer(page_result, viewer)
    review.threshold = review.scores[0]
    expected = page_result.with_threshold(review.threshold).mask
    assert expected.sum() < page_result.mask.sum()
    qtbot.waitUntil(lambda: np.array_equal(viewer.layers["Outlier mask (data)"].data, expected), timeout=60_000)


def test_hidden_marks_follow_the_threshold(viewer, page_result):
    review = add_to_viewer(page_result, viewer)
    marks = viewer.layers[-1]
    marks.visible = False
    review.threshold = review.scores[0]
    assert marks._view_data.tolist() == [list(review.position(0))]


def test_naparis_point_tools_add_and_reject_events(viewer, page_result):
    review = add_to_viewer(page_result, viewer)
    marks = viewer.layers[-1]
    marks.add([3, 250])
    marks.selected_data = {0}
    marks.remove_selected()
    assert review.events.query("origin == 'added'")[["y", "x"]].to_numpy().tolist() == [[3, 250]]
    assert review.events.loc[0, "verdict"] == "rejected"
    assert marks.features["verdict"].tolist() == review.events["verdict"].tolist()


def test_a_verdict_changes_the_look_of_its_mark_and_squares_the_next(viewer, page_result):
    add_to_viewer(page_result, viewer)
    session, marks = Workspace.of(viewer).current.session, viewer.layers[-1]
    drawn = []
    marks.events.set_data.connect(lambda: drawn.append([str(symbol) for symbol in marks.symbol[:4]]))
    session.judge("accepted")
    session.judge("rejected")
    assert drawn[-1] == ["disc", "x", "square", "disc"]
    borders = marks.border_width * marks.size
    assert np.isclose(borders[0], 2 * borders[3], rtol=0.1)
    assert not np.array_equal(*marks.border_color[:2])
    assert marks.features["verdict"].tolist()[:3] == ["accepted", "rejected", "unreviewed"]


def test_a_coarse_level_is_marked_on_the_finest(viewer, page, page_result):
    fine = np.kron(page.data, np.ones((2, 2), np.float32))
    source = viewer.add_image([fine, page.data], name="p", multiscale=True)
    review = add_to_viewer(page_result, viewer, source=source)
    expected = 2 * np.array(review.position(0)) + 0.5
    assert np.allclose(viewer.layers["Detections (p)"].data[0], expected)
    assert np.allclose(viewer.layers["Score (p)"].data_to_world(review.position(0)), expected)
    assert review.dataset.scale == (2, 2)


def test_the_first_view_holds_the_image_and_its_atoms_even_beside_a_stack(viewer, page_result):
    viewer.add_image(np.zeros((3, 9, 9)), translate=(0, 5000, 5000))
    add_to_viewer(page_result, viewer)
    viewer.layers["data"].name = "page"
    camera = viewer.scene.camera
    reach = np.array(viewer.canvas.size) / camera.zoom / 2
    for name in ("page", "Atoms (page)"):
        assert (np.abs(viewer.layers[name].extent.world - camera.center[-2:]) <= reach).all()
    assert reach.max() < 1000


def test_a_source_of_another_size_is_refused(viewer, page_result):
    with pytest.raises(RoseCDLError, match="not the size"):
        add_to_viewer(page_result, viewer, source=viewer.add_image(np.eye(40)))


@pytest.mark.parametrize("kind", ["rgb", "rgba", "float16", "labels"])
def test_every_kind_of_layer_is_searched_and_shown(viewer, page, kind):
    grey = np.clip(page.data * 200 + 20, 0, 255).astype(np.uint8)
    if kind == "labels":
        layer = viewer.add_labels(grey.astype(np.int32))
    else:
        planes = {"rgb": [grey] * 3, "rgba": [grey] * 3 + [np.full_like(grey, 255)]}
        layer = viewer.add_image(np.dstack(planes[kind]) if kind in planes else grey.astype(kind))
    result = Request(Selection.of(layer).dataset(), Recipe()).run(lambda _: None)
    add_to_viewer(result, viewer)
    assert viewer.layers[-1].data.shape == (len(page.positions), 2)
    assert viewer.layers[0] is layer
    assert viewer.dims.ndim == 2


def test_a_lazy_map_is_made_only_when_shown_and_only_where_seen(viewer, page, qtbot):
    data = da.stack([da.from_array(page.data, chunks=256)] * 2)
    result = detect(data, "TYX")
    viewer.add_image(data, name="p", translate=(0, 100, 0))
    add_to_viewer(result, viewer)
    score = viewer.layers["Score (p)"]
    assert score.data.size == 1

    viewer.dims.set_current_step(0, 1)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (300, 200), 8
    score.visible = True
    qtbot.waitUntil(lambda: score.data.size > 1, timeout=60_000)
    _, height, width = score.data.shape
    plane, top, left = (np.array(score.translate) - (0, 100, 0)).round().astype(int)
    assert plane == 1
    assert top < 200 < top + height < 300
    assert np.allclose(score.data[0], result.score[1, top : top + height, left : left + width], atol=1e-3)

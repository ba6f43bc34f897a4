"""A trail on the canvas."""

import numpy as np
import pytest
from napari.components import ViewerModel
from numpy.testing import assert_allclose

from napari_rosecdl import add_to_viewer, samples
from napari_rosecdl.gui.workspace import Workspace

ENDS = ["y_from", "x_from", "y_to", "x_to"]


@pytest.fixture
def viewer(qapp):
    return ViewerModel()


def lines_of(review):
    return review.events.dropna(subset="width")


def test_a_trail_is_a_line_that_follows_its_source_the_verdicts_and_the_threshold(viewer, night, night_result):
    source = viewer.add_image(night.data, name="n", scale=(2, 3), translate=(40, -9))
    review = add_to_viewer(night_result, viewer)
    layer, marks, lines = viewer.layers["Lines (n)"], viewer.layers["Detections (n)"], lines_of(review)
    assert marks.size[review.events.index.isin(lines.index)].max() < 20
    source.translate = 3, 3
    drawn = [layer.data_to_world(end) for end in np.concatenate(layer.data.cumsum(axis=1))]
    assert_allclose(drawn, lines[ENDS].to_numpy().reshape(-1, 2) * [2, 3] + 3, atol=0.01)

    colour = layer.edge_color[0].copy()
    review.judge(lines.index[0], "accepted")
    assert layer.edge_color[0, 3] > colour[3]
    review.judge(lines.index[0], "rejected")
    assert (layer.edge_color[0, :3] != colour[:3]).any()
    review.threshold = review.scores.max() + 1
    assert layer.features["event"].tolist() == [lines.index[0]]
    assert len(layer.data) == 1
    review.judge(lines.index[0], "unreviewed")
    assert layer not in viewer.layers
    review.threshold = night_result.threshold
    assert len(viewer.layers["Lines (n)"].data) == len(lines)


def test_an_image_with_no_line_has_no_such_layer(viewer, page_result):
    add_to_viewer(page_result, viewer)
    assert not [layer for layer in viewer.layers if layer.name.startswith("Lines")]


def test_a_click_on_a_trail_goes_to_all_of_it_on_its_plane_and_one_beside_it_does_not(viewer, night, night_result):
    stack = np.stack([samples.stars(320, seed=1, n_rare=0)[:290], night.data])
    review = add_to_viewer(night_result.model.detect(stack, "TYX"), viewer)
    workspace, layer = Workspace.of(viewer), viewer.layers["Lines (data)"]
    session, camera, trail = workspace.current.session, viewer.scene.camera, lines_of(review).nlargest(1, "area")
    ends = trail[ENDS].to_numpy().reshape(2, 2)
    assert (layer.data.cumsum(axis=1)[..., 0] == 1).all()
    session.visit(other := review.add((0, 5, 200)))
    camera.zoom, colours = 40, layer.edge_color.copy()
    assert 1 < layer.edge_width * camera.zoom < 4

    on_trail, in_box = [0.9, 0.1] @ ends, ends.mean(axis=0) + np.array([16, -12])
    for place in ((0, *on_trail), (1, *in_box)):
        workspace.click(place, 0.1)
        assert session.current == other
    workspace.click((1, *on_trail), 0.1)
    assert session.current == trail.index[0]
    assert viewer.dims.point[0] == 1
    assert (np.abs(ends - camera.center[-2:]) * camera.zoom < np.array(viewer.canvas.size) / 2).all()
    assert (layer.edge_color != colours).any()

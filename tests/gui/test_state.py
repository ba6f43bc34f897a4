"""The panel's state, with no Qt."""

import numpy as np
import pytest
from napari.components import ViewerModel

from napari_rosecdl import Dataset, Review, RoseCDL, RoseCDLError
from napari_rosecdl.gui.state.areas import box_region, drawn_region
from napari_rosecdl.gui.state.gallery_layout import GalleryLayout
from napari_rosecdl.gui.state.overviews import envelope
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.gui.state.score_scale import ScoreScale
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.state.session import Group, Session
from napari_rosecdl.gui.state.settings import SETTINGS, parse_settings
from napari_rosecdl.gui.state.traces import time_labels


@pytest.fixture
def session(page_result):
    return Session(Review(page_result))


@pytest.fixture
def placement():
    viewer = ViewerModel()
    layer = viewer.add_image(np.zeros((3, 100, 200)), scale=(1, 2, 2), translate=(0, 10, 20), units=("s", "um", "um"))
    return Placement(viewer, layer, "TYX", {"t": 3, "y": 100, "x": 200})


def test_judging_goes_to_the_next_event_without_a_verdict_and_undo_comes_back(session):
    last = len(session.events) - 1
    session.review.judge(0, "accepted")
    session.visit(last)
    session.judge("rejected")
    assert session.current == 1
    session.undo()
    assert session.current == last
    assert session.groups[0].n_unreviewed == last


def test_the_current_event_moves_when_the_threshold_hides_it(session):
    session.step(-1)
    session.review.threshold = session.review.scores[0]
    assert session.current == 0
    session.review.threshold = session.review.scores[0] + 1
    session.judge("accepted")
    assert session.current is None
    assert not session.review.has_unsaved_changes


def test_events_are_grouped_by_pattern_with_the_unsorted_last(session):
    session.add((3, 3))
    session.review.residual_pass()
    session.review.name_pattern(0, "Z")
    assert [(group.title, len(group.rows)) for group in session.groups] == [("Z", 5), ("No pattern", 1)]


def test_a_click_finds_the_event_under_it_and_none_elsewhere(session):
    y, x = session.review.position(2)
    assert session.event_at((y + 4, x - 4)) == 2
    assert session.event_at((-50, x)) is None


@pytest.mark.parametrize("n_columns", [1, 3, 5])
def test_every_event_has_one_cell_of_the_gallery(n_columns):
    groups = [Group(0, "", range(7)), Group(1, "", range(7, 10)), Group(-1, "", range(10, 10_000))]
    grid = GalleryLayout(groups, n_columns)
    cells = [(row, column) for row in range(grid.n_rows) for column in range(n_columns)]
    assert [item for cell in cells if (item := grid.item_at(*cell)) is not None] == list(range(10_000))
    assert grid.item_at(*grid.cell_of(8)) == 8
    assert GalleryLayout(groups, n_columns, folded={0, 1, -1}).n_rows == 3


def test_the_slider_reaches_past_every_score():
    scores = np.array([900, 40, 3.5, 3.0])
    scale = ScoreScale.spanning(scores, 6)
    assert scale.score(0) < 3
    assert scale.score(1) > 900
    assert scale.score(float(scale.place(40))) == pytest.approx(40)
    assert ScoreScale.spanning(np.empty(0), 6).place(6) == pytest.approx(0.5)


def test_the_form_has_every_setting_of_the_model():
    assert {setting.name for setting in SETTINGS} | {"backbone"} == set(RoseCDL().get_params())


def test_typed_settings_become_values():
    typed = {"atom_size": " 24 × 32", "reg": "0,3", "n_atoms": "Auto", "n_steps": "", "outlier_rule": "none"}
    assert parse_settings(typed) == {"atom_size": (24, 32), "reg": 0.3, "outlier_rule": None}
    with pytest.raises(RoseCDLError, match=r'Number of atoms cannot be "2\.5"'):
        parse_settings({"n_atoms": "2.5"})


def test_a_shape_in_other_units_covers_the_pixels_under_it(placement):
    corners_nm = 1000 * np.array([(10 + 2 * 19.5, 20 + 2 * 29.5), (10 + 2 * 59.5, 20 + 2 * 89.5)])
    shapes = placement.viewer.add_shapes([corners_nm], units=("nm", "nm"))
    expected = np.zeros((100, 200), bool)
    expected[20:60, 30:90] = True
    assert np.array_equal(drawn_region(placement, shapes), expected)
    shapes.shape_type = "ellipse"
    assert drawn_region(placement, shapes).sum() == pytest.approx(np.pi * 20 * 30, rel=0.06)
    shapes.data = []
    with pytest.raises(RoseCDLError, match="Draw a rectangle"):
        drawn_region(placement, shapes)


def test_coarser_labels_cover_the_pixels_and_the_plane_under_them(placement):
    painted = np.zeros((3, 50, 100), np.uint8)
    painted[1, 5:10, 20:30] = 4
    labels = placement.viewer.add_labels(painted, scale=(1, 4, 4), translate=(0, 11, 21), units=("s", "um", "um"))
    assert np.array_equal(drawn_region(placement, labels), np.kron(painted, np.ones((1, 2, 2))) > 0)


def test_the_field_of_view_is_the_visible_box_of_the_current_plane(placement):
    viewer = placement.viewer
    viewer.canvas.size = (100, 200)
    viewer.dims.set_current_step(0, 2)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (110, 220), 2.5
    assert placement.field_of_view() == {"t": slice(2, 3), "y": slice(40, 61), "x": slice(80, 121)}
    viewer.scene.camera.center = (-500, 0)
    with pytest.raises(RoseCDLError, match="not in view"):
        box_region(placement.extent, placement.field_of_view())


def test_axes_that_repeat_are_refused(placement):
    with pytest.raises(RoseCDLError, match="do not add up"):
        Selection((placement.layer,), "YYX").dataset()


def test_a_reduced_line_keeps_a_spike_among_a_million_samples():
    signal = np.zeros((1, 1_000_000))
    signal[0, [123_456, 999_999]] = 9, -4
    places, values = envelope(lambda part: signal[:, part], 0, signal.shape[1], 1000)
    assert len(places) == 2000
    assert abs(places[values.argmax()] - 123_456) < 1000
    assert values.min() == -4


def test_the_time_axis_reads_the_files_own_clock():
    time = np.datetime64("2024-03-01T08:00") + np.arange(600) * np.timedelta64(1, "m")
    dataset = Dataset(np.zeros(600), "X", (60.0,), ("s",), time=time)
    assert time_labels(dataset, [0, 120], 120) == ["03-01 08:00", "03-01 10:00"]

import json

import numpy as np
import pandas as pd
import pytest
import roifile
import tifffile
from PIL import Image
from skimage import draw

from napari_rosecdl import Dataset, Review, RoseCDLError, detect, export, load_review, samples, save_review
from napari_rosecdl.io.figure import bar_length


@pytest.fixture(scope="module")
def found():
    return detect(samples.lattice(256, n_rare=4))


def drawn_by(roi, shape):
    """As ImageJ fills it: its corners are those of the pixels, and a loop inside another is a hole."""
    mask = np.zeros(shape, bool)
    for loop in roi.coordinates(multi=True):
        mask ^= draw.polygon2mask(shape, loop[:, ::-1] - 0.5)
    return mask


@pytest.mark.parametrize("seed", range(4))
def test_a_drawn_outline_is_the_events_area_and_pixels_in_every_export(found, seed, tmp_path):
    review, painted = Review(found), np.zeros((256, 256), bool)
    y, x = review.position(1)
    # Pieces, holes and corners that only touch; or, the first time, one piece.
    painted[y - 6 : y + 9, x - 8 : x + 5] = (
        np.random.default_rng(seed).random((15, 13)) < 0.6 if seed else np.tri(15, 13)
    )
    review.set_outline(1, np.argwhere(painted))
    save_review(review, tmp_path / "a.rosecdl")
    review = load_review(tmp_path / "a.rosecdl")
    for name in ("a.csv", "mask.tif", "a.zip", "a.json"):
        export(review, tmp_path / name)
    export(review, tmp_path / "labels.tif", labels=True)
    others = found.mask.copy()
    others[*Review(found).outline(1).T] = False
    assert pd.read_csv(tmp_path / "a.csv").set_index("event").area[1] == painted.sum()
    assert painted[review.position(1)]
    assert np.array_equal(tifffile.imread(tmp_path / "mask.tif") > 0, others | painted)
    assert np.array_equal(tifffile.imread(tmp_path / "labels.tif") == 2, painted)
    assert json.loads((tmp_path / "a.json").read_text())["annotations"][0]["area"] == painted.sum()
    rois = {roi.name: drawn_by(roi, painted.shape) for roi in roifile.roiread(tmp_path / "a.zip")}
    assert np.array_equal(rois.pop("1"), painted)
    assert np.array_equal(np.any(list(rois.values()), axis=0), others)


def test_an_outline_outlasts_a_new_run_and_can_be_undone(found):
    review = Review(found)
    before, pixels = review.events, review.outline(0)
    review.set_outline(0, pixels[:5])
    review.take_over(detect(found.data, random_state=1))
    (event,) = review.events.query("verdict == 'accepted'").index
    assert np.array_equal(review.outline(event), pixels[:5])
    review.undo(), review.undo()
    assert review.events.equals(before)


def test_erasing_all_of_an_event_rejects_it_and_pixels_elsewhere_are_refused(found):
    review = Review(found)
    review.set_outline(0, [])
    assert review.events.verdict[0] == "rejected"
    for pixels in ([[0, 256]], [[-1, 3]], [[0.5, 1]], np.ones((256, 256), bool)):
        with pytest.raises(RoseCDLError, match="argwhere"):
            review.set_outline(1, pixels)


def test_any_event_can_be_given_a_class(found, tmp_path):
    review = Review(found)
    review.classify([0, 2], "pore ")
    review.classify(1, "dust")
    review.classify(2, "dust")
    save_review(review, tmp_path / "a.rosecdl")
    assert load_review(tmp_path / "a.rosecdl").events.name.tolist() == ["pore", "dust", "dust", ""]
    review.classify(0, "")
    assert review.counts().set_index("name").events.to_dict() == {"": 2, "pore": 0, "dust": 2}


def test_the_figure_has_a_panel_for_each_standing_event_and_a_bar_of_the_right_length(tmp_path):
    data = np.random.default_rng(0).normal(size=(256, 256)) * 0.02 + samples.lattice(256, n_rare=4)
    review = Review(detect(data), Dataset(data, "YX", (0.1, 0.1), ("nm", "nm")))
    review.judge(3, "rejected")
    review.classify(0, r"$\oops{ 細胞")
    for name in ("a.png", "a.pdf"):
        export(review, tmp_path / name)
    assert (tmp_path / "a.pdf").read_bytes().count(b"/Subtype /Image") == 3
    picture = np.asarray(Image.open(tmp_path / "a.png").convert("L"))
    panel = picture[:, : picture.shape[1] // 3]
    columns, rows = (np.flatnonzero((panel < 250).mean(axis=axis) > 0.6) for axis in (0, 1))
    bar = (panel[rows[0] + round(0.935 * len(columns)), columns] == 255).mean()
    events = review.events[:3]
    width = 0.1 * int(
        max(2.5 * np.maximum(events.y_stop - events.y_start, events.x_stop - events.x_start).median(), 24)
    )
    assert bar * width == pytest.approx(bar_length(width), rel=0.1)
    review.judge([0, 1, 2], "rejected")
    with pytest.raises(RoseCDLError, match="no event"):
        export(review, tmp_path / "b.png")
    assert not (tmp_path / "b.png").exists()


def test_a_scale_bar_has_a_round_length():
    assert [bar_length(width) for width in (0.026, 12, 13, 250, 499)] == pytest.approx([0.01, 2, 5, 100, 100])

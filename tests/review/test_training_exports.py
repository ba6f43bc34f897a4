"""The label image, and COCO as pycocotools reads it."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_array_equal
from pycocotools import mask as coco_masks
from pycocotools.coco import COCO

from napari_rosecdl import Review, RoseCDLError, export

# pycocotools' own use of NumPy.
pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")


@pytest.fixture
def exported(tmp_path):
    """Writes both files, and checks that they hold the same masks."""

    def exported(review, dataset=None):
        export(review, tmp_path / "labels.tif", dataset, labels=True)
        export(review, tmp_path / "coco.json", dataset)
        labels, coco = tifffile.imread(tmp_path / "labels.tif"), COCO(tmp_path / "coco.json")
        planes = labels.reshape(-1, *labels.shape[-2:])
        assert (len(coco.imgs), set(coco.anns)) == (len(planes), set(np.unique(labels)) - {0})
        for label, found in coco.anns.items():
            mask = planes[found["image_id"] - 1] == label
            assert_array_equal(coco.annToMask(found), mask)
            theirs = coco_masks.encode(np.asfortranarray(mask, dtype=np.uint8))
            assert found["segmentation"]["counts"] == theirs["counts"].decode()
            assert (found["bbox"], found["area"]) == (coco_masks.toBbox(theirs).tolist(), mask.sum())
        return labels, coco

    return exported


def box(event):
    return np.s_[event.y_start : event.y_stop, event.x_start : event.x_stop]


def test_only_accepted_events_get_a_label_and_their_names_are_the_categories(worked, result, dataset, exported):
    worked.name_pattern(worked.events["pattern"][0], 'zéd "1"')
    # The first and the last pixel are where run lengths go wrong.
    for corner in ((0, 0), (515, 599)):
        worked.add(corner)
    events, expected = worked.events, np.zeros(result.mask.shape)
    expected[box(events.loc[0])] = result.mask[box(events.loc[0])]
    for index, event in events.query("origin == 'added'").iterrows():
        expected[box(event)] = index + 1
    labels, coco = exported(worked, replace(dataset, path="scans/page 1.tif"))
    assert_array_equal(labels, expected)
    assert labels.dtype == np.uint16
    assert [coco.cats[found["category_id"]]["name"] for found in coco.anns.values()] == ['zéd "1"', *["event"] * 3]
    assert coco.imgs == {1: {"id": 1, "file_name": "page 1.tif", "height": 516, "width": 600}}


def test_a_result_gives_all_its_detections_on_their_planes(stack_result, exported):
    labels, coco = exported(stack_result)
    events = stack_result.detections
    assert_array_equal(labels > 0, stack_result.mask)
    assert labels[events["t"], events["y"], events["x"]].tolist() == (events.index + 1).tolist() != []
    assert [coco.imgs[found["image_id"]]["plane"] for found in coco.anns.values()] == [{"t": t} for t in events["t"]]


def test_lazy_data_with_its_axes_in_another_order_gives_upright_masks(result, page, exported):
    y, x = page.positions[0].astype(int)
    crop = page.data[max(y - 60, 0) : y + 60, max(x - 80, 0) : x + 80]
    lazy = result.model.detect(da.from_array(crop.T, chunks=64), "XY")
    labels, _ = exported(lazy)
    assert labels.any()
    assert_array_equal(labels > 0, np.asarray(lazy.mask).T)


def test_a_hit_keeps_its_pixels_inside_an_added_event(night_result, exported):
    review = Review(night_result)
    hit = review.events.query("cue == 'hit'").nsmallest(1, "area").iloc[0]
    review.judge(hit.name, "accepted")
    added = review.add((hit.y + 3, hit.x + 3))
    labels, coco = exported(review)
    assert labels[box(review.events.loc[added])].min() == hit.name + 1 != added + 1
    assert coco.anns[hit.name + 1]["area"] == hit.area


def test_labels_past_sixteen_bits_stay_apart(stack_result, exported):
    review = Review(stack_result)
    weakest = review.state.table.iloc[[-1] * 2**16].assign(score=0.0)
    table = pd.concat([review.state.table, weakest], ignore_index=True)
    review = Review.from_state(replace(review.state, table=table), review.threshold)
    added = review.add((0, 4, 300))
    assert exported(review)[0][0, 4, 300] == added + 1 > 2**16


def test_an_image_is_empty_only_once_it_is_judged(review, exported, tmp_path):
    with pytest.raises(RoseCDLError, match="Accept some"):
        exported(review)
    assert not list(tmp_path.iterdir())
    review.judge(review.events.index, "rejected")
    assert not exported(review)[0].any()


def test_a_signal_has_labels_but_no_coco(signal_result, tmp_path):
    export(signal_result, tmp_path / "beats.tif", labels=True)
    events = signal_result.detections
    assert tifffile.imread(tmp_path / "beats.tif")[0, events["x"]].tolist() == (events.index + 1).tolist()
    with pytest.raises(RoseCDLError, match="signal"):
        export(signal_result, tmp_path / "beats.json")
    with pytest.raises(RoseCDLError, match=r"\.tif"):
        export(signal_result, tmp_path / "beats.csv", labels=True)

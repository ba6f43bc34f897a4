"""Files that hold one channel each, and label files beside them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from napari_rosecdl import RoseCDLError, read
from napari_rosecdl.io.folder_files import FolderFiles
from napari_rosecdl.io.siblings import by_field, label_files

PLANE = np.arange(600, dtype=np.uint16).reshape(20, 30)


def test_a_list_of_files_is_one_image_with_the_first_ones_calibration(tmp_path):
    for n in (1, 2):
        tifffile.imwrite(tmp_path / f"a_ch0{n}.tif", n * PLANE, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    dataset = read([tmp_path / "a_ch01.tif", str(tmp_path / "a_ch02.tif")])
    assert (dataset.axes, dataset.scale, dataset.channel_names) == ("CYX", (1, 0.5, 0.5), ("w1", "w2"))
    assert np.array_equal(dataset.data, [PLANE, 2 * PLANE])
    assert read([tmp_path / "a_ch01.tif"]).axes == "YX"


def test_lazy_channels_stay_lazy(tmp_path):
    for name in ("dapi", "gfp"):
        zarr.create_array(tmp_path / f"{name}.zarr", data=PLANE)
    dataset = read([tmp_path / "dapi.zarr", tmp_path / "gfp.zarr"])
    assert dataset.channel_names == ("dapi", "gfp")
    assert np.array_equal(dataset.data.compute(), [PLANE, PLANE])


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("b.tif", PLANE[1:], "its channel b.tif is 19 × 30"),
        ("b.tif", np.dstack([PLANE, PLANE // 2, PLANE // 3]).astype(np.uint8), "channels of its own"),
        ("elsewhere/b.tif", PLANE, "another folder"),
    ],
)
def test_files_that_cannot_be_joined_are_named(tmp_path, name, data, cause):
    (tmp_path / "elsewhere").mkdir()
    tifffile.imwrite(tmp_path / "a.tif", PLANE)
    tifffile.imwrite(tmp_path / name, data)
    with pytest.raises(RoseCDLError, match=cause):
        read([tmp_path / "a.tif", tmp_path / name])


def test_channels_are_in_the_order_of_their_numbers_and_other_files_stay_alone():
    files = ["a_w10.tif", "a_w2.tif", "a_w2.png", "a.tif", "b_w1.tif"]
    assert by_field(files) == [("a_w2.tif", "a_w10.tif"), ("a_w2.png",), ("a.tif",), ("b_w1.tif",)]


def test_only_a_file_named_after_another_is_a_label_file():
    names = ["a.tif", "A_cp_Masks.png", "b_w1.tif", "b_labels.tif", "face_mask.tif", "a_masked.tif"]
    found = label_files([Path(name) for name in names])
    assert found == {Path("A_cp_Masks.png"): ("a", "_cp_masks"), Path("b_labels.tif"): ("b", "_labels")}


def test_a_fields_labels_serve_each_of_its_channels_and_a_judged_file_stays_an_image(tmp_path):
    files = [tmp_path / name for name in ("a_w1.tif", "a_w2.tif", "a_masks.tif", "b.tif", "b_masks.tif")]
    for n, file in enumerate(files):
        tifffile.imwrite(file, PLANE + n)
    found = FolderFiles(tmp_path, files, lambda item: item.file == "b_masks.tif")
    assert [item.title for item in found.joined.values()] == ["a_w1.tif + w2", "b.tif", "b_masks.tif"]
    for item in (found.alone["a_w2.tif"], found.joined["a_w1.tif"]):
        assert np.array_equal(found.labels_of(item, "_masks"), PLANE + 2)
    with pytest.raises(RoseCDLError, match="no label file"):
        found.labels_of(found.alone["b.tif"], "_masks")

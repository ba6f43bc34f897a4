import numpy as np
import pandas as pd
import pytest

from napari_rosecdl import Dataset, Review, RoseCDLError, detect, export, load_review, samples, save_review, teach
from napari_rosecdl.io.wells import wells_of
from tests.cultures import with_inclusions


@pytest.fixture(scope="module")
def nuclei():
    scene = samples.cells_scene(384, n_rare=6)
    return scene, detect(scene.data, backbone=None)


def rare_count(review):
    objects, planes, _ = review.rates()
    assert planes.rare_objects.sum() == objects.rare.sum()
    return objects.rare.sum()


def test_verdicts_change_the_rates_and_undo_changes_them_back(nuclei, tmp_path):
    review = Review(nuclei[1])
    assert rare_count(review) == 6
    review.judge(0, "rejected")
    assert rare_count(review) == 5
    assert review.rates().planes.events[0] == len(review.events) - 1
    ordinary = nuclei[1].objects.nsmallest(2, "score")
    for _, cell in ordinary.iterrows():
        review.add((cell.y, cell.x))
    assert review.rates().objects.loc[ordinary.index, "reason"].tolist() == ["accepted by you"] * 2
    save_review(review, tmp_path / "a.rosecdl")
    assert rare_count(load_review(tmp_path / "a.rosecdl")) == rare_count(review) == 7
    review.undo()
    assert rare_count(review) == 6


def test_a_lesson_changes_the_rate_of_another_field(nuclei):
    def kinds_of(places, scene):
        return np.array(scene.kinds)[np.linalg.norm(places[:, None] - scene.positions, axis=2).argmin(axis=1)]

    review = Review(nuclei[1])
    for event, kind in zip(review.events.index, kinds_of(review.events[["y", "x"]].to_numpy(), nuclei[0]), strict=True):
        review.judge(event, "accepted" if kind == "foci" else "rejected")
    other = samples.cells_scene(384, seed=1, n_rare=6)
    result = detect(other.data, backbone=None)
    assert result.planes.rare_objects[0] == 6
    taught = result.with_lesson(teach(review))
    rare = taught.objects.query("rare")
    assert kinds_of(rare[["y", "x"]].to_numpy(), other).tolist().count("foci") == 2
    assert len(rare) < 6
    assert set(rare.label) == set(taught.labels[taught.detections.y, taught.detections.x])


def test_a_reopened_review_does_not_count_other_objects_than_it_did(nuclei, tmp_path):
    labels = np.where(nuclei[1].labels > 20, 0, nuclei[1].labels)
    save_review(review := Review(nuclei[1].with_labels(labels)), tmp_path / "a.rosecdl")
    assert load_review(tmp_path / "a.rosecdl").rates().objects.equals(review.rates().objects)
    save_review(review, tmp_path / "a.rosecdl", with_data=False)
    review = load_review(tmp_path / "a.rosecdl", nuclei[1].data)
    assert "labels=labels" in review.script()
    with pytest.raises(RoseCDLError, match="your own labels"):
        review.rates()
    review.use_labels(labels)
    assert len(review.rates().objects) == 20


def test_the_table_of_objects_is_written_in_the_files_units(nuclei, tmp_path):
    result = nuclei[1]
    export(result, tmp_path / "a.csv", Dataset(result.data, "YX", (0.5, 0.5), ("µm", "µm")), table="objects")
    table = pd.read_csv(tmp_path / "a.csv")
    assert np.allclose(
        table[["area_um2", "perimeter_um", "x_um"]], result.objects[["area", "perimeter", "x"]] / [4, 2, 2]
    )
    with pytest.raises(RoseCDLError, match="objects, planes, tracks"):
        export(result, tmp_path / "b.csv", table="cells")


def test_a_track_takes_one_verdict_and_is_written_with_its_volume(tmp_path):
    data, _ = with_inclusions()
    review = Review(detect(data, "ZYX", backbone=None), Dataset(data, "ZYX", (2, 0.5, 0.5), ("nm",) * 3))
    review.judge_track(1, "rejected")
    tracks = review.rates().tracks
    assert tracks.verdict.tolist() == ["unreviewed", "rejected"]
    assert (review.events.verdict == "rejected").sum() == tracks.events[1] > 1
    export(review, tmp_path / "a.csv", table="tracks")
    assert np.allclose(pd.read_csv(tmp_path / "a.csv").volume_nm3, tracks["size"] / 2)
    review.undo()
    assert not review.can_undo
    with pytest.raises(RoseCDLError, match="no track 2"):
        review.judge_track(2, "accepted")


@pytest.mark.parametrize(
    ("files", "images", "wells"),
    [
        (["p/a1.tif", "p/B12.tif"], ["", ""], ["A01", "B12"]),
        (["day1_C03_s1_w1.TIF", "day1_C04_s2_w1.TIF"], ["", ""], ["C03", "C04"]),
        (["p2_WellB02_x.nd2", "p2_WellH11_x.nd2"], ["", ""], ["B02", "H11"]),
        (["r02c03f01p01-ch1.tiff", "r16c24f01p01-ch1.tiff"], ["", ""], ["B03", "P24"]),
        (["A - 1(fld 1).tif", "A - 2(fld 1).tif"], ["", ""], ["A01", "A02"]),
        (["plate.zarr"] * 2, ["B/3/0", "C/5/0"], ["B03", "C05"]),
        (["cell1.tif", "cell2.tif"], ["", ""], None),
        (["a1.tif", "notes.tif"], ["", ""], None),
        (["a1.tif", "a99.tif"], ["", ""], None),
    ],
)
def test_wells_are_read_from_names(files, images, wells):
    assert wells_of(files, images) == wells

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt
from scipy import ndimage

from napari_rosecdl import samples
from napari_rosecdl.gui.views.backbone_form import NONE
from tests.cultures import with_inclusions


def catch_up(user):
    user.qtbot.wait(20)
    user.wait_until(lambda: not user.panel.workspace.current.drawing.is_busy)


def choose(user, table, row):
    user.click(table.viewport(), table.visualRect(table.model().index(row, 0)).center())


def count(user):
    user.go_to("count")
    user.click(user.panel.count_page.count)
    return user.panel.count_page


def test_counting_gives_a_labels_layer_and_a_rate_that_follow_the_verdicts(user, tmp_path):
    scene = samples.cells_scene(300, n_rare=3)
    own = ndimage.label(ndimage.gaussian_filter(scene.data, 1) > 300)[0]
    user.viewer.add_image(scene.data, name="nuclei", scale=(0.5, 0.5), units="um")
    user.detect()
    page = count(user)
    layer = user.layer("Objects")
    assert page.headline.text().startswith(f"3 of {own.max()} objects rare")
    assert sorted(layer.data[*scene.positions.T]) == sorted(layer.features.query("rare")["label"])
    assert np.allclose(layer.features["area_um2"], layer.features["area"] / 4)
    assert (tuple(layer.scale), layer.editable) == ((0.5, 0.5), False)

    choose(user, page.objects, 1)
    assert np.allclose(
        user.viewer.scene.camera.center[-2:], page.objects.rows.iloc[1][["y", "x"]].astype(float) / 2, atol=1
    )
    first, second = layer.features.nlargest(2, "score")["label"]
    page.by_score.click()
    assert layer.get_color(first)[1] > layer.get_color(layer.features.nsmallest(1, "score")["label"].item())[1]
    page.by_score.click()
    assert np.allclose(layer.get_color(first), layer.get_color(second))

    user.go_to("review")
    user.press("j")
    catch_up(user)
    user.go_to("count")
    assert page.headline.text().startswith("2 of")
    assert layer.features["rare"].sum() == 2
    user.answer(tmp_path / "objects.csv")
    user.click(page.exports["objects"])
    assert pd.read_csv(tmp_path / "objects.csv").rare.sum() == 2

    for labels, message in (
        (own[1:], "Labels of shape (299, 300) do not fit"),
        (np.where(own > 12, 0, own), "Counted 12"),
    ):
        page.source.value = _added(user, labels)
        user.click(page.count)
        assert user.message.startswith(message)
    assert len(layer.features) == 12
    user.detect()
    assert not [layer for layer in user.viewer.layers if layer.name.startswith("Objects")]


def _added(user, labels):
    layer = user.viewer.add_labels(labels)
    user.settle()
    return layer.__wrapped__


def test_a_film_shows_its_tracks_and_each_takes_one_verdict(user):
    user.viewer.add_image(with_inclusions()[0], name="film", axis_labels=("t", "y", "x"))
    user.detect()
    page = count(user)
    assert len(set(user.layer("Tracks").data[:, 0])) == len(page.tracks.rows) == 2
    assert len(page.planes.rows) == 8
    choose(user, page.tracks, 1)
    track = page.tracks.rows.iloc[1]
    assert user.viewer.dims.point[0] == track["t"]
    user.click(page.reject)
    catch_up(user)
    assert (user.review.events.verdict == "rejected").sum() == track["events"]
    assert len(set(user.layer("Tracks").data[:, 0])) == 1


def test_a_folder_gives_a_sortable_table_of_rates_a_plate_and_a_figure(user, tmp_path):
    (folder := tmp_path / "plate").mkdir()
    for seed, (well, n_rare) in enumerate({"A01": 1, "A02": 3, "B05": 2}.items()):
        tifffile.imwrite(folder / f"{well}.tif", samples.cells(300, seed, n_rare))
    user.viewer.open(folder, plugin="napari-rosecdl")
    user.settle()
    user.viewer.add_shapes([[(0, 0), (8, 300)]], name="edge")
    user.settle()
    user.panel.search.native.setCurrentText("Outside: edge")
    user.click(user.panel.detect_page.detect_all)
    user.go_to("count")
    page = user.panel.count_page
    user.click(page.count_all)
    assert page.files.rows["rare_objects"].tolist() == [1, 3, 2]
    page.files.sortByColumn(2, Qt.SortOrder.DescendingOrder)
    assert page.files.rows["well"].tolist() == ["A02", "B05", "A01"]
    user.click(page.plate, page.plate.place_of(1, 4).center().toPoint())
    user.settle()
    assert user.panel.workspace.folder.item.file == "B05.tif"
    assert user.review.run.searched_samples == 300 * 291
    assert page.files.isVisible()

    user.review.judge(0, "rejected")
    assert not page.files.isVisible()
    user.click(page.count_all)
    user.answer(tmp_path / "rates.csv")
    user.click(page.export_all)
    assert pd.read_csv(tmp_path / "rates.csv").rare_objects.tolist() == [1, 3, 1]
    user.go_to("export")
    user.answer(tmp_path / "all.pdf")
    user.click(user.panel.export_page.folder_figure)
    assert (tmp_path / "all.pdf").read_bytes().count(b"/Subtype /Image") == 5


def test_a_folders_channels_are_joined_and_its_label_files_counted_and_both_hold_for_its_controls(user, tmp_path):
    for folder, wells in (("plate", ("A01", "A02", "A03")), ("controls", ("B01", "B02"))):
        (tmp_path / folder).mkdir()
        for seed, well in enumerate(wells):
            image = samples.cells(256, seed + 3 * (folder == "controls"), 2 * (folder == "plate"))
            for channel in (1, 2):
                tifffile.imwrite(tmp_path / folder / f"{well}_w{channel}.tif", channel * image)
            labels = ndimage.label(ndimage.gaussian_filter(image, 1) > 300)[0]
            tifffile.imwrite(tmp_path / folder / f"{well}_w1_cp_masks.tif", np.where(labels > 10 + seed, 0, labels))
    user.viewer.open(tmp_path / "plate", plugin="napari-rosecdl")
    user.settle()
    page, job = user.panel.detect_page, user.panel.workspace.folder.job
    assert [item.title for item in job.items][:3] == ["A01_w1.tif", "A01_w2.tif", "A02_w1.tif"]
    user.click(page.join, page.join.rect().topLeft() + QPoint(8, 8))
    assert [item.title for item in job.items] == [f"A0{n}_w1.tif + w2" for n in (1, 2, 3)]
    page.scope.use_controls(tmp_path / "controls")
    page.settings.backbone.kind.setCurrentText(NONE)
    user.click(page.detect_all)
    assert "in 3 files" in user.message
    assert [[file.name for file in x.files] for x in user.review.run.recipe.controls] == [
        [f"{well}_w1.tif", f"{well}_w2.tif"] for well in ("B01", "B02")
    ]
    user.review.judge(0, "rejected")

    page = count(user)
    objects = user.layer("Objects").features
    assert len(objects) == 10
    assert np.allclose(objects.intensity_mean_1, 2 * objects.intensity_mean_0)
    user.click(page.count_all)
    assert page.files.rows["objects"].tolist() == [10, 11, 12]
    choose(user, page.files, 2)
    user.settle()
    assert user.panel.workspace.folder.item.file == "A03_w1.tif"
    page.source.value = "Find them for me"
    assert not page.files.isVisible()
    user.click(page.count_all)
    assert page.files.rows["objects"].min() > 20

    user.go_to("detect")
    for _ in range(2):
        user.click(user.panel.detect_page.join, user.panel.detect_page.join.rect().topLeft() + QPoint(8, 8))
    assert job.card(job.items[0]).n_judged == 1


@pytest.mark.parametrize("channels", [(), (2,)], ids=["grey", "with a channel slider"])
def test_paint_changes_an_events_area_and_mask_and_can_be_undone(user, lattices, channels):
    data = np.broadcast_to(lattices[0], (*channels, 160, 160)).copy()
    user.viewer.add_image(data, name="lattice", axis_labels=("c", "y", "x")[-data.ndim :])
    user.detect()
    page, (y, x), area = user.panel.review_page, user.review.position(0), user.review.events.area[0]
    user.click(page.edit_outline)
    catch_up(user)
    layer, beside = user.layer("Outline"), (y + (20 if y < 80 else -20), x)
    assert (layer.mode, layer.data.sum()) == ("paint", area * np.prod(channels))
    layer.brush_size = 1
    layer.paint((*[0] * len(channels), *beside), 1)
    catch_up(user)
    assert user.review.events.loc[0, ["area", "verdict"]].tolist() == [area + 1, "accepted"]
    user.wait_until(lambda: user.layer("Outlier mask").data[..., *beside].all())
    layer.paint((*[0] * len(channels), y, x), 0)
    catch_up(user)
    assert user.review.events.area[0] == area

    user.click(page.undo)
    user.click(page.undo)
    catch_up(user)
    assert not user.review.can_undo
    assert not user.layer("Outline").data[..., *beside].any()
    user.wait_until(lambda: not user.layer("Outlier mask").data[..., *beside].any())

    user.qtbot.keyClicks(page.own_class.lineEdit(), "pore")
    user.press(Qt.Key.Key_Return, page.own_class.lineEdit())
    assert user.review.events.name.tolist()[:2] == ["pore", ""]
    user.go_to("export")
    assert not [layer for layer in user.viewer.layers if layer.name.startswith("Outline")]

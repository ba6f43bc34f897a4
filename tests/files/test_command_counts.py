"""What `rosecdl detect` and `fit` do with objects, label files, channel files and masks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from PIL import Image
from scipy import ndimage

from napari_rosecdl import samples
from tests.cultures import with_inclusions

QUICK = "--backbone", "none"


def nuclei(seed, n_rare=0):
    """With their label image."""
    image = samples.cells(300, seed, n_rare)
    return image, ndimage.label(ndimage.gaussian_filter(image, 1) > 300)[0].astype(np.uint16)


def test_the_summary_has_each_field_and_is_the_same_when_resumed(rosecdl):
    Path("plate").mkdir()
    fields = {"B02.tif": nuclei(0, 3), "B03.tif": nuclei(1)}
    for name, (image, _) in fields.items():
        tifffile.imwrite(f"plate/{name}", image, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    tifffile.imwrite("plate/C02.tif", np.random.default_rng(0).poisson(100, (300, 300)).astype("u2"))
    extras = "--objects", "--outlines", "--figure"
    run = rosecdl("detect", "plate", "--out", "whole", *extras, *QUICK)
    counts = [int(labels.max()) for _, labels in fields.values()]
    summary, objects = pd.read_csv("whole/summary.csv"), pd.read_csv("whole/B02.objects.csv")
    assert run.code == 0
    assert f"3 of {counts[0]} objects rare" in run.out[0]
    assert summary[["well", "objects", "rare_objects"]].to_numpy().tolist() == [
        ["B02", counts[0], 3],
        ["B03", counts[1], 0],
        ["C02", 0, 0],
    ]
    assert summary.events.sum() == len(pd.read_csv("whole/detections.csv"))
    assert np.allclose(4 * objects.area_um2, np.bincount(tifffile.imread("whole/B02.outlines.tif").ravel())[1:])
    assert [path.name for path in Path("whole").glob("*.pdf")] == ["B02.figure.pdf"]

    rosecdl("detect", "plate/B03.tif", "--out", "resumed", *extras, *QUICK)
    assert "Skipping 1 file" in rosecdl("detect", "plate", "--out", "resumed", *extras, *QUICK).out[0]
    assert Path("resumed/summary.csv").read_bytes() == Path("whole/summary.csv").read_bytes()


def test_a_summary_of_the_users_own_is_set_aside_and_never_overwritten(rosecdl):
    Path("out").mkdir()
    Path("out/summary.csv").write_text("my notes")
    tifffile.imwrite("film.tif", with_inclusions()[0], imagej=True, metadata={"axes": "TYX", "finterval": 2})
    assert rosecdl("detect", "film.tif", "--out", "out", "--tracks", *QUICK).code == 0
    assert [path.read_text() for path in Path("out/earlier").rglob("*.csv")] == ["my notes"]
    assert pd.read_csv("out/summary.csv").t.tolist() == list(range(8))
    assert sorted(pd.read_csv("out/film.tracks.csv").duration_s) == [6, 10]
    assert pd.read_csv("out/detections.csv").track.nunique() == 2


def test_label_files_are_counted_and_not_searched_and_a_bad_one_is_named(rosecdl):
    for seed, name in enumerate("abcd"):
        image, labels = nuclei(seed)
        tifffile.imwrite(f"{name}.tif", image)
        if name != "d":
            Image.fromarray(np.where(labels > 10 + seed, 0, labels)[name == "c" :]).save(f"{name}_Masks.PNG")
    command = "detect", ".", "--out", "out", "--label-files", "_masks", *QUICK
    run = rosecdl(*command)
    assert run.code == 1
    assert pd.read_csv("out/summary.csv").objects.tolist() == [10, 11]
    errors = [line for line in run.err if line.startswith("error")]
    assert "c.tif: Labels of shape (299, 300)" in errors[0]
    assert "d.tif: has no label file" in errors[1]
    Image.fromarray(np.where(nuclei(0)[1] > 9, 0, nuclei(0)[1])).save("a_Masks.PNG")
    rosecdl(*command)
    assert pd.read_csv("out/summary.csv").objects.tolist() == [9, 11]
    assert rosecdl("fit", "a.tif", "b.tif", "--out", "m.rosecdl-model", "--label-files", "_masks", *QUICK).code == 0


@pytest.mark.parametrize(
    "name",
    [
        "A0{well}_s1_w{channel}.tif",
        "A0{well}_w{channel}{channel}BCDEF12-0000-4000-8000-123456789ABC.tif",
        "r01c0{well}f01-ch{channel}sk1fk1.tif",
    ],
)
def test_files_of_one_channel_each_are_joined_into_a_field(rosecdl, name):
    for well in (1, 2):
        for channel in (1, 2):
            tifffile.imwrite(name.format(well=well, channel=channel), channel * nuclei(well)[0])
    assert rosecdl("detect", ".", "--out", "out", "--join-channels", "--objects", *QUICK).code == 0
    assert pd.read_csv("out/summary.csv").well.tolist() == ["A01", "A02"]
    objects = pd.read_csv(next(Path("out").glob("*.objects.csv")))
    assert np.allclose(objects.intensity_mean_1, 2 * objects.intensity_mean_0)


def test_the_wells_of_a_zarr_plate_are_named(rosecdl):
    plate = zarr.open_group("plate.zarr", mode="w")
    for seed, path in enumerate(("B/3/0", "C/10/0")):
        plate.create_array(path, data=nuclei(seed)[0])
    assert rosecdl("detect", "plate.zarr", "--out", "out", *QUICK).code == 0
    assert pd.read_csv("out/summary.csv")[["part", "well"]].to_numpy().tolist() == [[0, "B03"], [1, "C10"]]


def test_a_mask_is_left_out_of_every_file(rosecdl):
    scenes = [samples.lattice_scene(256, seed, 6) for seed in range(2)]
    for n, scene in enumerate(scenes):
        tifffile.imwrite(f"{n}.tif", scene.data)
    tifffile.imwrite("small.tif", scenes[0].data[:200])
    Image.fromarray(np.tile(np.arange(256) < 100, (256, 1))).save("left.png")
    run = rosecdl("detect", "0.tif", "1.tif", "small.tif", "--out", "out", "--leave-out", "left.png")
    assert "small.tif: is 200 × 256, and --leave-out 256 × 256" in run.err[0]
    found = pd.read_csv("out/detections.csv")
    assert found.x.min() >= 100
    assert len(found) == sum((scene.positions[:, 1] >= 100).sum() for scene in scenes)

"""What `rosecdl detect`, `fit` and `teach` write."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from pycocotools.coco import COCO

from napari_rosecdl import Review, load_model, save_review
from napari_rosecdl.samples import heartbeats_scene, letters, stars

NEAR = 16


def test_detect_writes_each_catalogue_and_a_joint_one_with_the_sky(rosecdl, page, distances):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [150, 2], [-1e-3, 1e-3]
    fits.writeto("ciel étoilé.FITS", page.data, wcs.to_header())
    tifffile.imwrite("page.tif", page.data)
    run = rosecdl("detect", "ciel étoilé.FITS", "page.tif", "--out", "new/out", "--regions")
    assert (run.code, run.err) == (0, [])
    assert [line.split(",")[0] for line in run.out[:2]] == ["ciel étoilé.FITS: 4 events", "page.tif: 4 events"]

    joint = pd.read_csv("new/out/detections.csv")
    assert joint["score"].is_monotonic_decreasing
    assert distances(joint, page.positions).max() < NEAR
    sky, plain = (joint[joint["file"] == file] for file in ("ciel étoilé.FITS", "page.tif"))
    assert_allclose(sky[["ra", "dec"]].T, wcs.pixel_to_world_values(sky["x"], sky["y"]))
    assert plain["ra"].isna().all()
    assert_array_equal(pd.read_csv("new/out/page.detections.csv")[["y", "x"]], plain[["y", "x"]])
    assert "icrs" in Path("new/out/ciel étoilé.regions.reg").read_text()


def test_further_outputs_agree_with_the_catalogue(rosecdl, page, model_file):
    zarr.create_array("page.zarr", data=page.data, chunks=(200, 200))
    extras = ["--mask", "--report", "--rois", "--maps", "--labels", "--coco", "--residual"]
    assert rosecdl("detect", "page.zarr", "--out", "out", "--model", model_file, *extras).code == 0
    events, mask = pd.read_csv("out/detections.csv"), tifffile.imread("out/page.mask.tif") > 0
    maps = zarr.open_group("out/page.maps.zarr", mode="r")
    assert events["pattern"].tolist() == [0] * 4
    assert mask[events["y"], events["x"]].all()
    assert_array_equal(maps["mask"][:], mask)
    assert maps["score"][:].max() == pytest.approx(events["score"].max(), rel=1e-4)
    labels, coco = tifffile.imread("out/page.labels.tif"), COCO("out/page.coco.json")
    assert labels[events["y"], events["x"]].tolist() == list(coco.anns) == [1, 2, 3, 4]
    assert {"page.report.html", "page.rois.zip"} < {path.name for path in Path("out").iterdir()}


def test_masked_and_repaired_images_are_written_for_each_extension_and_not_for_a_signal(rosecdl):
    chips = [fits.ImageHDU(stars(200, seed, n_rare=3), name="SCI") for seed in (0, 1)]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"EXPTIME": 30})), *chips]).writeto("a.fits")
    np.save("beats.npy", heartbeats_scene(5_000).data)
    command = ["detect", "a.fits", "beats.npy", "--out", ".", "--n-steps", 3, "--masked", "--repaired"]
    run = rosecdl(*command)
    assert run.code == 0
    assert [line.split(": ")[1] for line in run.err if "is for images" in line] == ["beats.npy"] * 2
    for part, chip in enumerate(chips):
        masked, (repaired, header) = (
            CCDData.read(f"a.masked-{part}.fits"),
            fits.getdata(f"a.repaired-{part}.fits", header=True),
        )
        assert (repaired != chip.data).any()
        assert_array_equal(repaired[~masked.mask], chip.data[~masked.mask])
        assert header["NREPAIR"] == masked.mask.sum() > 0
        assert header["EXPTIME"] == masked.header["EXPTIME"] == 30
    for table in ("a.detections.csv", "detections.csv"):
        assert list(pd.read_csv(table))[-6:] == ["part", "y_from", "x_from", "y_to", "x_to", "width"]
    assert rosecdl("detect", "*.fits", *command[2:]).out[0] == "Skipping 2 files already done."


def test_every_science_extension_is_searched(rosecdl, page, model_file):
    chips = [fits.ImageHDU(data, name="SCI") for data in (letters(300, n_rare=0), page.data)]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto("a.fits")
    assert rosecdl("detect", "a.fits", "--out", "out", "--model", model_file, "--mask").code == 0
    assert pd.read_csv("out/detections.csv")["part"].tolist() == [1] * 4
    assert [tifffile.imread(f"out/a.mask-{part}.tif").any() for part in (0, 1)] == [False, True]


def test_a_signal_gives_the_same_events_and_times_however_it_is_saved(rosecdl):
    beats = heartbeats_scene(20_000, n_rare=3)
    table = pd.DataFrame({"time": 60 + np.arange(20_000) / 250, "ecg": beats.data.astype(float).round(4)})
    Path("in").mkdir()
    table.to_csv("in/plain.csv", index=False)
    table.to_csv("in/excel.TSV", sep="\t", decimal=",", encoding="utf-16", header=False, index=False)
    np.save("in/array.npy", table.to_numpy())
    assert rosecdl("detect", "in", "--out", "out", "--regions").code == 0
    plain, *others = (pd.read_csv(f"out/{name}.detections.csv") for name in ("plain", "excel", "array"))
    assert_allclose(sorted(plain["time"][:3]), 60 + np.sort(beats.positions[:, 0]) / 250, atol=0.4)
    for other in others:
        assert_allclose(other[["x", "time", "score"]], plain[["x", "time", "score"]], rtol=1e-5)


@pytest.mark.parametrize("names", [("NA", "null"), ("01", "02")])
def test_the_joint_catalogue_spells_channels_as_a_files_own_does(rosecdl, names):
    beats = heartbeats_scene(20_000, n_rare=3).data
    rows = np.zeros(len(beats), [("time", float), *((name, float) for name in names)])
    rows["time"], rows[names[0]], rows[names[1]] = np.arange(len(beats)) / 360, beats, -beats
    np.save("a.npy", rows)
    assert rosecdl("detect", "a.npy", "--out", "out").code == 0
    assert any(name in Path("out/a.detections.csv").read_text().replace(",", " ").split() for name in names)
    assert Path("out/detections.csv").read_text() == Path("out/a.detections.csv").read_text()


def test_axes_channels_and_threshold_are_obeyed(rosecdl, page, model_file):
    np.save("a.npy", np.stack([letters(512, n_rare=0), page.data]))
    command = ["detect", "a.npy", "--out", "out", "--model", model_file, "--axes", "cyx", "--channels"]
    assert rosecdl(*command, "1").out[0].startswith("a.npy: 4 events, ")
    assert rosecdl(*command, "1", "--threshold", "1e9").out[0].startswith("a.npy: 0 events, ")
    assert {"file", "y", "x", "score"} < set(pd.read_csv("out/detections.csv"))
    assert rosecdl(*command, "red").err == ["error: a.npy: there is no channel 'red'. Choose among the numbers 0 to 1."]


@pytest.mark.filterwarnings("ignore::napari_rosecdl.RoseCDLWarning")
def test_a_channel_is_chosen_by_name_whatever_its_rate(rosecdl):
    frames = np.random.default_rng(0).integers(-99, 99, (600, 3), "<i2")
    frames[250:255, 1:] += 3000
    frames.tofile("a.dat")
    Path("a.hea").write_text("a 2 125 600\na.dat 16 200/mV 16 0 0 0 0 ABP\na.dat 16x2 200/mV 16 0 0 0 0 ECG")
    command = ["detect", "a.hea", "--out", "out", "--channels"]
    assert rosecdl(*command, "ecg").code == 0
    assert pd.read_csv("out/detections.csv").loc[0, ["x", "time"]].tolist() == pytest.approx([505, 2.02], rel=0.03)
    assert rosecdl(*command, "1").err == ["error: a.hea: there is no channel '1'. Choose by name among ABP, ECG."]


def test_bad_files_get_a_line_each_and_the_rest_go_on(rosecdl, page, model_file):
    tifffile.imwrite("good.tif", page.data)
    tifffile.imwrite("colour.tif", np.dstack([page.data] * 3), photometric="rgb")
    Path("cut.tif").write_bytes(Path("good.tif").read_bytes()[:5000])
    zarr.create_array("rotten.zarr", data=page.data, chunks=(256, 256))
    Path("rotten.zarr/c/1/1").write_bytes(b"rot")
    bad = {"cut.tif": "truncated", "colour.tif": "channel", "absent.png": "no such file", "rotten.zarr": "damaged"}
    run = rosecdl("detect", *bad, "good.tif", "--out", "out", "--model", model_file)
    assert run.code == 1
    for line, (file, cause) in zip(run.err, bad.items(), strict=True):
        assert line.startswith(f"error: {file}: ")
        assert cause in line
    assert pd.read_csv("out/detections.csv")["file"].tolist() == ["good.tif"] * 4


def test_fit_learns_one_model_from_files_of_different_sizes(rosecdl, page, distances):
    tifffile.imwrite("a.tif", letters(400, seed=2, n_rare=0))
    fits.writeto("b.fits", letters(450, seed=3, n_rare=0)[:300])
    np.save("signal.npy", np.sin(np.arange(999)))
    run = rosecdl("fit", "a.tif", "b.fits", "signal.npy", "--out", "m.rosecdl-model", "--atom-size", "26x24")
    assert run.code == 1
    assert run.err[0].startswith("error: signal.npy: is a signal of 1 channel, but a.tif is an image")
    model = load_model("m.rosecdl-model")
    assert model.atom_size_ == (26, 24)
    assert distances(model.detect(page.data).detections[:4], page.positions).max() < NEAR


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("detect a.npy", "--out"),
        ("detect a.npy --out o --n-atoms 100000", "up to"),
        ("detect a.npy --out o --atom-size big", "whole number"),
        ("detect a.npy --out o --model a.npy", "model"),
        ("detect a.npy --out o --model m --n-atoms 3", "fixed by the saved model"),
        ("detect a.npy --out a.npy", "is a file"),
        ("fit a.npy --out a.npy", "is an input"),
        ("fit a.npy --out b.tif", "named like a data file"),
    ],
)
def test_a_wrong_command_changes_nothing(rosecdl, page, arguments, cause):
    np.save("a.npy", page.data)
    run = rosecdl(*arguments.split())
    assert run.code == 2
    assert cause in run.err[-1]
    assert [path.name for path in Path().iterdir()] == ["a.npy"]
    assert_array_equal(np.load("a.npy"), page.data)


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "napari_rosecdl.cli", "detect", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split()[-1] for line in run.stderr.splitlines()}
    assert "exit codes" in run.stdout
    assert "argparse" in loaded
    assert not loaded & {"numpy", "torch", "numba", "pandas"}


def test_teach_makes_a_lesson_that_detect_uses_and_a_new_one_is_a_new_run(rosecdl, page, page_model, model_file):
    review = Review(page_model.detect(page.data))
    review.judge(review.events.index, "accepted")
    review.find_similar(0)
    review.name_pattern(0, "=Z")
    Path("reviews").mkdir()
    save_review(review, "reviews/a.rosecdl")
    Path("reviews/b.rosecdl").write_text("no review")
    assert rosecdl("teach", "reviews", "--out", "reviews/a.rosecdl").code == 2
    run = rosecdl("teach", "reviews", "--out", "z.rosecdl-lesson")
    assert (run.code, len(run.err), "b.rosecdl" in run.err[0]) == (1, 1, True)
    assert "finds 4 of 4 accepted events" in run.out[0]

    tifffile.imwrite("other.tif", letters(300, seed=5, n_rare=2))
    command = ["detect", "other.tif", "--model", model_file, "--out", "out"]
    assert rosecdl(*command).code == rosecdl(*command, "--lesson", "z.rosecdl-lesson").code == 0
    assert pd.read_csv("out/detections.csv")["name"].tolist() == ["'=Z"] * 2
    run = rosecdl(*command, "--lesson", "reviews/a.rosecdl")
    assert (run.code, len(run.err), "is a saved review, not a lesson" in run.err[0]) == (2, 1, True)


def test_one_part_of_a_file_can_be_chosen(rosecdl, page, model_file):
    fits.HDUList([fits.PrimaryHDU(page.data), fits.ImageHDU(letters(300, seed=5, n_rare=2))]).writeto("two.fits")
    command = ["detect", "two.fits", "--model", model_file, "--out", "out", "--part"]
    assert rosecdl(*command, 1).code == 0
    assert len(pd.read_csv("out/detections.csv")) == 2
    assert "Use a part from 0 to 1" in rosecdl(*command, 2).err[0]

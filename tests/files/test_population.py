"""The files of a folder as one population, and their scene, on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from astropy.io import fits

from napari_rosecdl import detect, load_model, samples
from tests.cultures import fundus, with_scale_bar


def events_by_file():
    return pd.read_csv("out/detections.csv").groupby("file").size().tolist()


def test_a_scale_bar_in_every_file_is_ordinary_and_a_resumed_run_agrees(rosecdl):
    Path("in").mkdir()
    for seed in range(1, 5):
        tifffile.imwrite(f"in/{seed}.tif", with_scale_bar(samples.letters(400, seed, n_rare=2)))
    run = rosecdl("detect", "in", "--out", "out")
    assert events_by_file() == [2] * 4
    assert "taken as ordinary" in run.err[0]
    unbroken = Path("out/detections.csv").read_text()
    Path("out/3.detections.csv").unlink()
    assert "Skipping 3 files" in rosecdl("detect", "in", "--out", "out").out[0]
    assert Path("out/detections.csv").read_text() == unbroken


def test_a_large_disc_that_each_file_has_on_one_side_or_the_other_is_ordinary(rosecdl):
    Path("in").mkdir()
    for seed in range(6):
        np.save(f"in/{seed}.npy", fundus(seed)[0])
    assert len(detect(fundus(0)[0]).detections) == 3
    rosecdl("detect", "in", "--out", "out")
    assert events_by_file() == [2] * 6


def test_a_large_fault_stays_rare_though_each_file_has_one_somewhere(rosecdl):
    Path("in").mkdir()
    for seed in range(6):
        np.save(f"in/{seed}.npy", fundus(seed, lesions=0, height=(0.2, 0.5, 0.8)[seed % 3])[0])
    rosecdl("detect", "in", "--out", "out")
    assert events_by_file() == [1] * 6


def test_the_faults_of_one_field_stay_rare_in_all_its_frames(rosecdl):
    Path("in").mkdir()
    field = samples.letters(400, n_rare=2)
    for seed in range(5):
        np.save(f"in/{seed}.npy", field + np.random.default_rng(seed).normal(0, 0.02, field.shape))
    rosecdl("detect", "in", "--out", "out")
    assert events_by_file() == [2] * 5


def test_a_bad_file_among_those_compared_costs_no_other(rosecdl):
    Path("in").mkdir()
    for seed in range(4):
        np.save(f"in/{seed}.npy", samples.letters(300, seed, n_rare=2) * (seed != 2))
    assert rosecdl("detect", "in", "--out", "out").code == 1
    assert events_by_file() == [2] * 3


@pytest.mark.parametrize(("file", "scene"), [("a.fits", "sky"), ("a.tif", "specimen")])
def test_the_format_says_the_scene_unless_the_flag_does(rosecdl, file, scene):
    page = samples.letters(300)
    fits.writeto("a.fits", page)
    tifffile.imwrite("a.tif", page, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    rosecdl("fit", file, "--out", "m.rosecdl-model")
    assert load_model("m.rosecdl-model").scene == scene
    rosecdl("fit", file, "--out", "m.rosecdl-model", "--scene", other := {"sky": "specimen"}.get(scene, "sky"))
    assert load_model("m.rosecdl-model").scene == other

"""The overscan and prescan that a FITS header names."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

from napari_rosecdl import Recipe, Review, detect, read, samples
from napari_rosecdl.gui.state.request import Request


def written(folder, data, **cards):
    fits.writeto(folder / "a.fits", data.astype(np.float32), fits.Header(cards))
    return folder / "a.fits"


@pytest.mark.parametrize(
    ("cards", "columns"),
    [
        ({"TRIMSEC": "[5:60,1:48]", "DATASEC": "[1:64,1:48]"}, np.r_[4:60]),
        ({"DATASEC": "[60:5, 48:1]"}, np.r_[4:60]),
        ({"BIASSEC": "[57:64,1:48]"}, np.r_[:56]),
        ({"DATASECA": "[1:28,1:48]", "DATASECB": "[37:64,1:48]"}, np.r_[:28, 36:64]),
        ({"DATASEC": "[1:64,1:48]"}, None),
        ({"TRIMSEC": "[1:60,1:48]", "BIASSEC": "[65:80,1:48]"}, None),  # already trimmed
        ({"TRIMSEC": "none", "DATASEC": 3, "BIASSEC": "[0:0,0:0]"}, None),
    ],
)
def test_the_region_is_that_of_the_header(tmp_path, image, cards, columns):
    dataset = read(written(tmp_path, image, **cards))
    assert np.array_equal(dataset.data, image)
    if columns is None:
        assert dataset.region is None
    else:
        assert np.array_equal(dataset.region, np.tile(np.isin(np.arange(64), columns), (48, 1)))


def test_every_way_in_leaves_it_out_and_says_so(rosecdl, tmp_path, distances):
    scene = samples.stars_scene(256, n_rare=4)
    frame = np.pad(scene.data + 1000, ((0, 0), (12, 24)))
    frame[:, np.r_[:12, 268:292]] = np.random.default_rng(0).normal(1000, 5, (256, 36))
    dataset = read(written(tmp_path, frame, TRIMSEC="[13:268,1:256]"))
    run = rosecdl("detect", "a.fits", "--out", "out")
    assert "overscan" in run.err[0]
    in_panel = Review(Request(dataset, Recipe(region=np.indices(frame.shape)[0] > 0)).run(None), dataset)
    for table in (pd.read_csv("out/detections.csv"), in_panel.events):
        assert len(table) == 4
        assert distances(table, np.add(scene.positions, (0, 12))).max() < 6
    assert "was left out" in in_panel.notes[-1]
    assert in_panel.run.searched_samples == 255 * 256
    assert "region=dataset.region" in Review(detect(dataset.data), dataset).notes[-1]

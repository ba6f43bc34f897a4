"""An instrument's artefact costs no event and gets a note. Clean data gets none."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import ndimage

from napari_rosecdl import RoseCDL, detect, samples

SIDE, LENGTH = 320, 30_000
Y, X = np.indices((SIDE, SIDE)) / SIDE
TIME = np.arange(LENGTH)
RNG = np.random.default_rng(0)
MAINS = 2 * np.pi * np.cumsum(50 + 0.05 * np.sin(TIME / 2000)) / 360
IMAGES = {"lattice": samples.lattice_scene(SIDE, n_rare=4), "stars": samples.stars_scene(SIDE, n_rare=4)}
BEATS = samples.heartbeats_scene(LENGTH)
LEADS = np.stack([BEATS.data, 0.3 - 0.7 * BEATS.data + RNG.normal(0, 0.01, LENGTH)])


def only_note(result):
    (note,) = result.notes
    return note


def changed(data, where, value):
    data = data.astype(np.float32)
    data[where] = value
    return data


@pytest.mark.parametrize("name", IMAGES)
@pytest.mark.parametrize(
    ("added", "words"),
    [
        (RNG.normal(0, 1, (SIDE, 1)), "rows have offsets"),
        (np.cumsum(RNG.normal(0, 3, SIDE)), "columns have offsets"),
        (300 * ((X - 0.4) ** 2 + (Y - 0.5) ** 2) + 100 * X, "slope"),
    ],
    ids=["rows", "columns", "bow"],
)
def test_what_is_added_to_an_image_is_taken_off_and_comes_back_in_its_model(name, added, words, assert_found):
    scene = IMAGES[name]
    height = np.ptp(np.quantile(scene.data, [0.05, 0.95]))
    result = detect(data := scene.data + height * added)
    assert_found(result.detections, scene.positions, 6)
    assert words in only_note(result)
    assert np.median(np.abs(data - result.reconstruction)) < height / 4
    assert np.median(np.abs(data - result.repair(holes := Y * SIDE % 50 + X * SIDE % 50 < 1))[holes]) < height / 4


@pytest.mark.parametrize(("fill", "said"), [(-9999, "-9999"), (-99.9, "-99.9"), (9.96921e36, "9.96921e+36")])
def test_a_fill_value_is_missing(fill, said):
    data, hole = IMAGES["stars"].data, np.s_[200:240, 100:180]
    result = detect(changed(data, hole, fill))
    assert_frame_equal(result.detections, detect(changed(data, hole, np.nan)).detections)
    assert only_note(result).startswith(f"{said} is taken for a fill value")


def test_tiles_of_lazy_planes_lose_their_own_offsets_and_a_far_fill_value():
    plane = samples.lattice(1200, n_rare=30)[:300]
    offsets = np.random.default_rng(1).normal(0, 1, (2, 300, 1)) + 40 * np.linspace(0, 1, 1200) ** 2
    stack = changed(plane + offsets, np.s_[1, :20, -20:-5], -9999)
    result = detect(da.from_array(stack, (1, 100, 400)), "TYX")
    assert_frame_equal(result.detections, detect(stack, "TYX").detections)
    assert len(result.detections) == 2 * len(detect(plane).detections) > 0
    assert "-9999" in result.notes[-1]


def test_clean_data_gets_no_note_however_it_repeats():
    rows = np.sin(Y * SIDE / 2) + np.sin(X * SIDE / 2) + RNG.normal(0, 0.05, Y.shape)
    noise = RNG.normal(0, 0.05, LENGTH)
    pulses = np.repeat(RNG.uniform(0.7, 1.3, 300), 100) * np.exp(-((TIME % 100 - 50) ** 2) / 200)
    signals = BEATS.data, np.sin(TIME / 5) + noise, np.sin(TIME / 5) + np.sin(TIME / 3.3) + noise, pulses + noise
    for data in (*(scene.data for scene in IMAGES.values()), samples.letters(SIDE), rows, TIME % 80 + noise, *signals):
        assert detect(data)._search.planes.notes == ()
    assert detect(LEADS, "CX").notes == ()


def test_planes_at_angles_of_their_own_give_what_they_give_alone(assert_found):
    whole = samples.lattice(SIDE, n_rare=12)
    stack = np.stack([ndimage.rotate(whole, angle, reshape=False)[50:-50, 50:-50] for angle in (0, 17, 38, 112)])
    result = RoseCDL().fit(stack, "TYX").detect(stack, "TYX")
    for t, plane in enumerate(stack):
        alone = detect(plane)
        inside = "10 < y < 210 and 10 < x < 210"
        assert_found(result.detections.query(f"t == {t} and {inside}"), alone.detections.query(inside)[["y", "x"]], 4)
        assert np.std(result.reconstruction[t] - plane) < 1.2 * np.std(alone.reconstruction - plane)
    assert "angles" in only_note(result)
    assert detect(stack[[0, 0]], "TYX").notes == ()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (LEADS + np.sin(MAINS) + 0.4 * np.sin(3 * MAINS + 1) + 0.2 * np.sin(5 * MAINS), "7.2 samples a cycle and its"),
        (LEADS + (TIME / 1000 - 20) ** 2, "slope"),
        (np.vstack([LEADS, np.linspace(4.2, 3.7, LENGTH).round(3)]), "Channel 2 (counted from 0) is a clock"),
        (np.vstack([TIME % 16, LEADS, 1.7e9 + TIME // 100]), "Channels 0, 3 (counted from 0) are clocks"),
        (changed(LEADS, np.s_[1, 9000:], np.nan), "Channel 1 (counted from 0) is missing much"),
        (changed(LEADS, np.s_[0, :20_000], 0), "Channel 0 (counted from 0) is missing much"),
        (changed(LEADS, np.s_[1, :600], 0), "2.0% of the signal was not searched"),
        (changed(LEADS, RNG.random(LEADS.shape) < 0.05, np.nan), "bridged"),
    ],
    ids=["hum", "bow", "ramp", "clocks", "gap", "dropout", "short dropout", "scattered gaps"],
)
def test_a_signal_s_artefact_costs_no_event(data, words, assert_found):
    result = detect(data, "CX")
    assert_found(result.detections, BEATS.positions, 60)
    assert words in only_note(result)


def test_a_model_of_all_channels_serves_a_recording_that_lost_one(assert_found):
    result = RoseCDL().fit(LEADS, "CX").detect(data := changed(LEADS, np.s_[1, 9000:], np.nan), "CX")
    assert_found(result.detections, BEATS.positions, 60)
    assert_allclose(result.reconstruction[1, :9000], data[1, :9000], atol=0.01)


def test_a_short_recording_and_a_bare_clock_are_called_so():
    assert "is short" in detect(BEATS.data[:4000]).notes[-1]
    assert any("only rises or falls" in note for note in detect(TIME // 7).notes)

"""Cues are independent, weighed by their evidence and cut by one threshold."""

import numpy as np
import pytest
from scipy import ndimage

from napari_rosecdl import RoseCDL, detect, samples
from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.detection.features.cues import IMAGE_CUES
from napari_rosecdl.detection.features.feature import Cue, CueMap
from napari_rosecdl.detection.normal.threshold import count_peaks, rise_beside_events, tail_limit

DINO = "facebook/dinov2-small"
OVERLAPPING = Usage(0.0, 0.0, *np.zeros((3, 1), np.float32), 1.0)


@pytest.fixture(scope="module")
def lattice():
    scene = samples.lattice_scene(450, seed=2, n_rare=6)
    return scene, RoseCDL().fit(scene.data)


@pytest.mark.parametrize("name", ["shape", "spot", "level", "period", "texture", "detail", "line"])
def test_no_one_cue_is_needed_for_a_plain_fault(lattice, name, monkeypatch, assert_found):
    scene, model = lattice
    monkeypatch.delitem(IMAGE_CUES, name)
    assert_found(model.detect(scene.data).detections, scene.positions, 5)


def test_blind_cues_do_not_drown_those_that_see(lattice, monkeypatch):
    scene, model = lattice
    before, rng = model.detect(scene.data).detections.score, np.random.default_rng(0)

    def blind(tile):
        for _ in range(20):
            yield CueMap(rng.standard_normal(tile.weight[::4, ::4].shape, np.float32), 4, 0.01)

    monkeypatch.setitem(IMAGE_CUES, "other", Cue(lambda sample: blind))
    np.testing.assert_allclose(model.detect(scene.data).detections.score, before, rtol=0.05)


@pytest.mark.parametrize(("trust", "tiles"), [(1, 9), (0, 0)])
def test_a_cue_runs_only_where_it_is_trusted(lattice, trust, tiles, monkeypatch):
    (scene, model), seen = lattice, []

    def blank(tile):
        seen.append(tile.weight.shape)
        yield CueMap(0 * tile.weight[::4, ::4], 4)

    monkeypatch.setitem(IMAGE_CUES, "other", Cue(lambda sample: blank, lambda usage: trust))
    assert len(model.detect(np.stack([scene.data] * 9), "TYX").detections) == 9 * len(scene.positions)
    assert len(seen) == tiles


def threshold_of(peaks):
    score = np.zeros((1, 2 * len(peaks) + 1), np.float32)
    score[0, 1::2] = peaks
    heights = np.sort(peaks[peaks > 3.5])[::-1]
    limit = tail_limit(heights, count_peaks(score), OVERLAPPING)
    return limit * rise_beside_events(heights, limit)


@pytest.mark.parametrize("decay", [0.4, 0.6, 0.8])
def test_the_threshold_follows_the_tail_of_the_ordinary_peaks(decay):
    rng, with_false_events, found = np.random.default_rng(0), 0, []
    for _ in range(50):
        ordinary, rare = 1 + rng.exponential(decay, 2000), 1 + decay * rng.uniform(12, 15, 30)
        with_false_events += ordinary.max() >= threshold_of(ordinary)
        found.append(np.mean(rare >= threshold_of(np.r_[ordinary, rare])))
    assert with_false_events <= 12
    assert min(found) == 1


def test_events_so_many_that_they_make_the_tail_still_count():
    rng = np.random.default_rng(0)
    ordinary, rare = 1 + rng.exponential(0.3, 2000), rng.uniform(10, 20, 300)
    assert np.mean(rare >= threshold_of(np.r_[ordinary, rare])) > 0.9


def test_a_population_of_weak_events_counts_beside_strong_ones_and_a_stray_peak_does_not():
    ordinary, strong = 1 + np.random.default_rng(0).uniform(0, 2, 2000), np.linspace(80, 100, 8)
    assert threshold_of(np.r_[ordinary, strong, np.linspace(7, 8, 6)]) < 7
    assert threshold_of(np.r_[ordinary, strong, 7]) > 7


def test_a_weak_event_far_above_all_ordinary_peaks_counts_beside_strong_ones():
    events = [100, 90, 80, 12]
    assert 10 * rise_beside_events(np.r_[events, 4, 3.8, 3.6], 10) < 12
    assert 10 * rise_beside_events(np.r_[events, 9.8, 9.5, 9], 10) > 12


@pytest.mark.parametrize("loudness", [30, 300, 30_000])
def test_however_loud_one_thing_is_it_hides_no_event_of_twice_the_limit(loudness):
    ordinary = 1 + np.random.default_rng(0).uniform(0, 2, 2000)
    fault = 2 * threshold_of(ordinary)
    assert threshold_of(np.r_[ordinary, fault, loudness, 0.9 * loudness]) < fault


def test_the_real_network_finds_a_patch_of_another_grain(assert_found):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:320, :320]
    smooth, other = ndimage.gaussian_filter(rng.normal(size=(2, 320, 320)), (0, 2, 2))
    # Thresholding keeps the patch's mean, contrast and much of its spectrum.
    image = np.where(np.hypot(y - 200, x - 110) < 22, smooth.std() * np.sign(other), smooth)
    image = ndimage.gaussian_filter(image, 1.2)
    helped = detect(image, backbone=DINO)
    assert_found(helped.candidates[:1], [(200, 110)], 22)
    assert helped.candidates.cue[0] == "novelty"


def test_the_real_network_costs_no_event_where_other_cues_see_far_more(lattice, assert_found):
    scene, _ = lattice
    assert_found(detect(scene.data, backbone=DINO).detections, scene.positions, 5)


def test_a_signal_ignores_the_network():
    signal = samples.heartbeats(20_000)
    assert detect(signal, backbone="nobody/no-network").detections.equals(detect(signal).detections)

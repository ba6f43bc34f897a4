"""Rare means unlike what is normal: in the image itself, or among controls."""

import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import ndimage
from scipy.spatial.distance import cdist

from napari_rosecdl import RoseCDL, RoseCDLError, RoseCDLWarning, detect, load_model, samples, save_model
from napari_rosecdl.detection.devices import Device
from napari_rosecdl.detection.features.network import dino
from napari_rosecdl.detection.normal import bank
from tests.cultures import culture, fundus, with_scale_bar

pytestmark = pytest.mark.filterwarnings("ignore:Nothing seems to repeat")


@pytest.fixture(scope="module")
def controls():
    return RoseCDL().fit([culture(seed)[0] for seed in range(10, 13)])


def share_found(table, positions, within=10):
    return (cdist(positions, table[["y", "x"]]).min(axis=1, initial=np.inf) < within).mean()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 12), st.integers(1, 12), st.integers(8, 60), st.sampled_from([0, 9, 30]), st.booleans())
def test_distances_are_those_to_the_nearest_places_that_are_not_barred(rows, columns, count, radius, on_torch):
    import torch

    rng = np.random.default_rng([rows, columns, count])
    queries, points = (rng.standard_normal((n, 5), np.float32) for n in (rows * columns, count))
    places, is_own = rng.integers(0, 96, (count, 2)), np.arange(count) >= bank.NEAREST
    barred = bank.Barred.around(8 * np.arange(rows), 8 * np.arange(columns), places, is_own, radius)
    found = bank._nearest_squares(queries, points, barred, torch.device("cpu") if on_torch else None)
    cells = 8 * np.argwhere(np.ones((rows, columns)))
    squares = np.where((cdist(cells, places, "chebyshev") < radius) & is_own, np.inf, cdist(queries, points) ** 2)
    np.testing.assert_allclose(found.T, np.sort(squares)[:, : bank.NEAREST], atol=1e-3)


def test_a_bank_of_equal_places_has_finite_distances():
    flat, free = bank.Bank.of(np.ones((9, 4), np.float32)), np.zeros((2, 9), bool)
    assert (flat.distances(np.ones((2, 2, 4), np.float32), bank.Barred(free, free), Device("cpu")) == 0).all()


@pytest.mark.parametrize("backbone", ["auto", None])
def test_the_cells_of_a_sparse_culture_are_ordinary_however_they_stand_out(backbone):
    assert len(detect(culture(0, side=640, spacing=100)[0], backbone=backbone).detections) <= 2


@pytest.mark.filterwarnings("ignore:This data is made of unlike parts")
def test_the_identical_pads_of_a_flawless_cell_are_ordinary_and_a_crack_is_not():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:360, :360]
    bars = np.abs((y - 35) % 97 - 3) < np.where((x - 5) % 95 < 57, 4.5, 1.5)
    cell = 200 - 170 * ndimage.gaussian_filter(1.0 * bars, 1.2) + rng.normal(0, 2, y.shape) + rng.normal(0, 2, (360, 1))
    assert len(detect(cell).detections) <= 1
    crack = np.exp(-np.square(y - 180 - 0.5 * (x - 200)) / 3) * (np.abs(x - 200) < 35)
    assert share_found(detect(cell - 60 * crack).detections[:1], [(180, 200)], within=45) == 1


@pytest.mark.filterwarnings("ignore:This data is made of unlike parts")
def test_a_handful_of_bright_cells_is_not_learned_as_the_common_pattern():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:256, :256]
    tissue = 30 * ndimage.gaussian_filter(rng.normal(size=y.shape), 5) + rng.normal(0, 1, y.shape)
    cells = np.array([(40, 50), (90, 170), (130, 90), (170, 200), (210, 60), (50, 215)])
    image = tissue + sum(150 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 20) for row, column in cells)
    for row, column, length in (20, 130, 4), (230, 150, 40), (120, 25, 7), (235, 225, 50):
        image += 40 * np.exp(-((y - row) ** 2 / length + (x - column) ** 2 / 15))
    events = detect(image, scene="specimen").detections
    assert (len(events), share_found(events, cells)) == (len(cells), 1)


def test_the_few_nuclei_with_foci_are_rare_in_their_own_image():
    image, positions = culture(1, with_foci=0.05)
    result = detect(image)
    assert share_found(result.candidates[: len(positions)], positions) == 1
    assert 2 <= len(result.detections) <= len(positions)


@pytest.mark.parametrize("share", [0.2, 0.6])
def test_beside_controls_it_does_not_matter_how_common_the_fault_is(controls, share):
    image, positions = culture(2, share)
    events = controls.detect(image).detections
    assert share_found(events, positions) > 0.9
    assert len(events) <= 1.2 * len(positions)


def test_another_control_at_another_exposure_has_next_to_no_events(controls):
    result = controls.detect(1.7 * culture(3)[0] + 50)
    assert len(result.detections) <= 1
    assert not any("controls" in note for note in result.notes)


def test_the_second_network_sees_what_the_makers_own_code_sees():
    import torch
    from transformers import Dinov2Model

    rgb = np.random.default_rng(0).standard_normal((3, 5 * dino.PATCH, 8 * dino.PATCH), np.float32)
    theirs = Dinov2Model.from_pretrained(dino.CHECKPOINT.name, revision=dino.CHECKPOINT.revision)
    with torch.no_grad():
        states = theirs(torch.from_numpy(rgb[None]), output_hidden_states=True).hidden_states
    expected = np.hstack([states[n][0, 1:].numpy() for n in dino.BLOCKS]).reshape(5, 8, -1)
    np.testing.assert_allclose(dino.blocks(rgb, "cpu"), expected, atol=1e-3)


def test_without_the_second_network_a_fit_goes_on_and_a_model_says_what_it_lacks(controls, request, monkeypatch):
    from napari_rosecdl.detection.features.network import download, resnet

    weights = resnet.CHECKPOINT.cached_file()
    copy = request.getfixturevalue("empty_cache") / weights.relative_to(weights.parents[3])
    copy.parent.mkdir(parents=True)
    shutil.copy(weights, copy)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr(download, "_last_failure", dict(download._last_failure))
    image, positions = culture(2, 0.2)
    with pytest.warns(RoseCDLWarning, match="without the second network"):
        model = RoseCDL().fit([culture(seed)[0] for seed in (10, 11)])
    assert share_found(model.detect(image).detections, positions) > 0.9
    assert any("dinov2-small, which this run lacks" in note for note in controls.detect(image).notes)


def test_the_cut_between_two_tiles_hardly_shows_in_the_score():
    rng = np.random.default_rng(0)
    islands = ndimage.gaussian_filter(rng.normal(size=(720, 900)), 5) > 0.04
    score = detect(ndimage.gaussian_filter(1.0 * islands, 1) + rng.normal(0, 0.05, islands.shape)).score
    steps = np.abs(np.diff(score, axis=0)).mean(axis=1)
    assert steps[355:365].max() < 5 * np.median(steps)


def test_a_scale_bar_hides_no_dim_column_of_a_lattice():
    rng, heights = np.random.default_rng(0), np.zeros((480, 480))
    dim = 56 + 48 * rng.permutation(np.argwhere(np.ones((8, 8))))[:25]
    heights[8::16, 8::16], heights[*dim.T] = 1, 0.7
    image = 40 * ndimage.gaussian_filter(heights, 2.5) + rng.normal(0, 0.15, heights.shape)
    plain, barred = (share_found(detect(data).detections, dim, 6) for data in (image, with_scale_bar(image)))
    assert plain > 0.8
    assert barred > plain - 0.1


def test_an_image_that_is_unlike_the_controls_all_over_is_called_so(controls):
    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        result = controls.detect(samples.lattice(320))
    assert any("unlike the controls" in note for note in result.notes)
    assert result.confidence < 0.75


def test_a_saved_model_carries_its_controls(controls, tmp_path):
    image = culture(2, 0.2)[0]
    save_model(controls, tmp_path / "m")
    assert_frame_equal(load_model(tmp_path / "m").detect(image).detections, controls.detect(image).detections)


def test_a_model_without_its_network_says_that_its_controls_are_not_used(controls, tmp_path):
    save_model(controls, tmp_path / "m")
    notes = load_model(tmp_path / "m").set_params(backbone=None).detect(culture(3)[0]).notes
    assert any("compared with itself" in note for note in notes)


def test_a_clean_region_serves_as_controls():
    (clean, _), (treated, positions) = culture(4), culture(5, 0.5)
    image = np.vstack([treated, clean])
    events = RoseCDL().fit(image, region=np.indices(image.shape)[0] >= len(treated)).detect(image).detections
    assert share_found(events, positions) > 0.9


def test_detect_is_fit_and_then_detect():
    image = culture(1, 0.05)[0]
    assert_frame_equal(RoseCDL().fit(image).detect(image).candidates, detect(image).candidates)


def test_a_scale_bar_that_all_controls_have_is_no_event():
    model = RoseCDL(backbone=None).fit([with_scale_bar(samples.lattice(256, seed, n_rare=0)) for seed in range(3)])
    scene = samples.lattice_scene(256, 7, n_rare=3)
    result = model.detect(with_scale_bar(scene.data))
    assert not len(result.detections.query("y > 236 and x > 160"))
    assert share_found(result.detections, scene.positions) == 1


def test_a_saved_model_knows_the_disc_that_its_controls_have_in_varying_places(tmp_path, assert_found):
    save_model(RoseCDL().fit([fundus(seed, lesions=0)[0] for seed in range(6)]), tmp_path / "m")
    image, _, lesions = fundus(7)
    assert_found(load_model(tmp_path / "m").detect(image).detections, lesions, 8)


def test_the_cells_of_a_sparse_field_are_ordinary_beside_crowded_controls():
    model = RoseCDL().fit([culture(seed)[0] for seed in range(3)])
    assert sum(len(model.detect(culture(seed, spacing=100)[0]).detections) for seed in (5, 6)) <= 2


def test_a_hot_pixel_is_an_event_and_hides_no_other():
    scene = samples.lattice_scene(320, n_rare=6)
    image = scene.data.astype(float)
    image[251, 257] = 3000 * np.ptp(image)
    events = detect(image).detections
    assert share_found(events, [*scene.positions, (251, 257)]) == 1
    assert len(events) == 7


def test_the_closest_ordinary_places_of_a_rare_letter_are_common_letters(result):
    event = result.detections.iloc[0]
    found = result.look_alikes(event, 4)
    assert len(found) == 4
    assert cdist(found, result.occurrences[["y", "x"]]).min(axis=1).max() < 7
    assert not result.mask[found.y, found.x].any()
    with pytest.raises(RoseCDLError, match="count"):
        result.look_alikes(event, 0)


def test_the_scene_is_recognised_and_can_be_overruled(night, night_result):
    assert (night_result.scene, "hit" in set(night_result.detections.cue)) == ("sky", True)
    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        overruled = detect(night.data, scene="specimen", backbone=None)
    assert (overruled.scene, {"hit", "line"} & set(overruled.detections.cue)) == ("specimen", set())
    with pytest.raises(RoseCDLError, match="scene"):
        detect(night.data, scene="stars")


def test_granules_in_tissue_are_not_taken_for_stars():
    rng = np.random.default_rng(0)
    image = 20 * ndimage.gaussian_filter(rng.normal(size=(300, 300)), 4) + rng.normal(size=(300, 300))
    granules = np.zeros_like(image)
    granules[*rng.integers(0, 300, (2, 300))] = 10 * 12 ** rng.random(300)
    image += ndimage.gaussian_filter(granules, 0.45)
    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        found, forced = (detect(image, backbone=None, scene=scene) for scene in ("auto", "sky"))
    assert (found._has_stars, forced._has_stars) == (False, True)


WITHOUT_HUB = """
import sys, napari_rosecdl as r
from napari_rosecdl import samples
from tests.cultures import culture
for data in samples.letters(300), samples.lattice(256), samples.stars(256), samples.heartbeats(9000).ravel():
    r.detect(data, device="cpu"), r.RoseCDL(device="cpu").fit(data)
print(sorted({"torch", "huggingface_hub"} & set(sys.modules)))
result = r.detect(culture(1, 0.05)[0])
print(len(result.candidates) > 0, any("without its network" in note for note in result.notes))
"""


def test_pages_lattices_skies_and_signals_load_no_network_and_cells_go_on_without_it(tmp_path):
    offline = os.environ | {"HF_HUB_CACHE": str(tmp_path), "HF_HUB_OFFLINE": "1"}
    run = subprocess.run([sys.executable, "-c", WITHOUT_HUB], env=offline, capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == ["[]", "True True"]


def test_a_silent_hub_is_not_waited_for(empty_cache, monkeypatch):
    import socket

    from napari_rosecdl.detection.features.network import download

    monkeypatch.setattr(download, "_ANSWER_SECONDS", 0.3)
    monkeypatch.setattr(download, "_last_failure", dict(download._last_failure))
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/weights"
        monkeypatch.setattr("huggingface_hub.hf_hub_url", lambda *_, **__: url)
        result = detect(culture(1, 0.05)[0])
    assert any("does not answer" in note for note in result.notes)


@pytest.mark.parametrize(("period", "angle"), [(17, 0.8), (15, 2.5), (20, 0.1)])
def test_a_flawless_lattice_has_no_events_along_its_edge(period, angle):
    y, x = np.mgrid[:512, :512] * (2 * np.pi / period)
    image = sum(np.cos(x * np.cos(turn) + y * np.sin(turn)) for turn in angle + np.arange(3) * np.pi / 3)
    assert detect(image + np.random.default_rng(0).normal(0, 0.1, image.shape)).detections.empty

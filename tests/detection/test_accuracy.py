"""With no settings, the events are the planted ones."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as pictures

from napari_rosecdl import RoseCDLWarning, detect, recovery_score, samples

SCENES = {
    "letters": (samples.letters_scene, 600, 8),
    "lattice": (samples.lattice_scene, 450, 5),
    "stars": (samples.stars_scene, 512, 8),
    "heartbeats": (samples.heartbeats_scene, 30_000, 60),
}


def patch_at(image, position, size):
    y, x = np.rint(position).astype(int) - np.array(size) // 2
    return image[y : y + size[0], x : x + size[1]]


@pytest.mark.parametrize("name", SCENES)
def test_every_planted_event_is_found_once(name, assert_found):
    make, size, within = SCENES[name]
    scene = make(size, seed=2, n_rare=6)
    assert_found(detect(scene.data).detections, scene.positions, within)


@pytest.mark.parametrize("name", SCENES)
def test_clean_data_has_no_events(name):
    make, size, _ = SCENES[name]
    assert detect(make(size, seed=3, n_rare=0).data).detections.empty


def test_false_events_on_clean_lattices_are_few_and_single():
    """The threshold admits a share of false events, so one seed's silence does not speak for all."""
    counts = [len(detect(samples.lattice_scene(450, seed=seed, n_rare=0).data).detections) for seed in range(4, 16)]
    assert max(counts) <= 1
    assert np.mean(counts) <= 1 / 3


@pytest.mark.parametrize(
    "change",
    [
        lambda x: 200 - 150 * x,
        lambda x: x.astype(float) * 1e-30,
        lambda x: x.astype(float) + 1e9,
        lambda x: np.rint(np.clip(x, -0.2, 1.2) * 150 + 40).astype(np.uint8),
        lambda x: np.rint(x * 9000 - 20_000).astype(">i2"),
        lambda x: np.rint(x * 1e6).astype(np.int64) + 10**14,
        lambda x: x.astype(np.float16),
        lambda x: x > 0.5,
    ],
)
def test_gain_offset_and_type_leave_the_events_unchanged(page, change, assert_found):
    assert_found(detect(change(page.data)).detections, page.positions, 8)


def test_gain_and_offset_leave_the_scores_unchanged(page, result):
    scaled = detect(page.data.astype(float) * 1234 - 567).detections
    np.testing.assert_allclose(scaled[["y", "x", "score"]], result.detections[["y", "x", "score"]], rtol=0.01)


@pytest.mark.parametrize("name", ["letters", "lattice", "stars"])
def test_a_flip_or_another_seed_finds_the_same_events(name, assert_found):
    make, size, within = SCENES[name]
    scene = make(size, seed=4, n_rare=6)
    assert_found(detect(scene.data[::-1, ::-1]).detections, size - 1 - scene.positions, within)
    assert_found(detect(scene.data, random_state=9).detections, scene.positions, within)


@pytest.mark.parametrize("zoom", [0.6, 2.5])
def test_the_atom_size_follows_the_patterns(page, result, zoom, assert_found):
    zoomed = detect(ndimage.zoom(page.data, zoom, order=1))
    assert zoomed.model.atom_size_[0] == pytest.approx(zoom * result.model.atom_size_[0], rel=0.25)
    assert_found(zoomed.detections, page.positions * zoom, 8 * zoom)


@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_stretch_the_atom_of_a_pattern_with_few_occurrences(seed):
    rng, bump = np.random.default_rng(seed), np.hanning(40)
    signal = rng.normal(0, 0.1, 8000)
    for start in np.arange(20) * 390 + rng.integers(20, 200, 20):
        signal[start : start + len(bump)] += bump
    assert detect(signal).model.atoms_.shape[-1] < 2 * len(bump)


def test_uneven_light_and_channels_of_different_scale_need_no_switch(page, assert_found):
    rng, ramp = np.random.default_rng(0), np.linspace(0, 3, 600)
    colour = np.stack([page.data + ramp, 1e4 * (page.data + ramp[:, None]), rng.normal(0, 50, page.data.shape)], -1)
    found = detect(colour)
    assert_found(found.detections, page.positions, 8)
    first, second, _ = np.linalg.norm(found.model.atoms_[0], axis=(1, 2))
    assert second / first == pytest.approx(1e4, rel=0.1)


def test_two_neighbouring_rare_letters_are_two_events(page, result, assert_found):
    data, size = page.data.copy(), result.model.atom_size_
    letter = patch_at(page.data, page.positions[0], size)
    data = np.pad(data, ((0, 60), (0, 0)), "reflect")
    data[600:] = np.random.default_rng(0).normal(0, page.data[:4].std(), (60, 600))
    pair = np.array([[630, 300], [630, 300 + size[1]]])
    for position in pair:
        patch_at(data, position, size)[:] = letter
    assert_found(detect(data).detections, [*page.positions, *pair], 8)


def test_a_trail_across_the_tiles_seam_is_one_event():
    sky = samples.stars(700, seed=5, n_rare=0)
    trail = np.zeros_like(sky)
    rows = np.arange(80, 620)
    trail[rows, 200 + rows // 3] = 60 * np.diff(sky[0]).std()
    (event,) = detect(sky + ndimage.gaussian_filter(trail, 1.5)).detections.itertuples()
    assert event.cue == "line"
    assert event.y_start < 120
    assert event.y_stop > 580
    assert abs(event.x - (200 + event.y // 3)) <= 3


def test_the_cue_tells_a_vacancy_from_a_dopant():
    scene = samples.lattice_scene(450, seed=2, n_rare=8)
    smooth, events = ndimage.gaussian_filter(scene.data, 1), detect(scene.data).detections
    is_bright = smooth[events.y, events.x] > np.quantile(smooth, 0.9)
    assert set(events.cue[is_bright]) == {"strength"}
    assert set(events.cue[~is_bright]) == {"missing"}


def test_a_common_letter_at_double_strength_is_an_event(assert_found):
    data = samples.letters(600, seed=3, n_rare=0)
    clean = detect(data)
    position = clean.occurrences.loc[200, ["y", "x"]].to_numpy(float)
    letter = clean.reconstruction - np.median(data)
    patch_at(data, position, clean.model.atom_size_)[:] += patch_at(letter, position, clean.model.atom_size_)
    events = detect(data).detections
    assert_found(events, [position], 5)
    assert events.cue[0] == "strength"


def test_missing_beats_are_events(assert_found):
    rng = np.random.default_rng(0)
    beats = np.cumsum(rng.normal(100, 1.5, 600)).astype(int)
    signal, missing = np.zeros(beats[-1] + 100), np.arange(25, 600, 45)
    signal[np.delete(beats, missing)] = 1
    signal = ndimage.gaussian_filter1d(signal, 4, order=1) + rng.normal(0, 3e-4, len(signal))
    events = detect(signal).detections
    assert_found(events, beats[missing], 15)
    assert set(events.cue) == {"rhythm"}


@pytest.mark.parametrize("picture", [pictures.camera(), np.random.default_rng(0).normal(size=(400, 400))])
def test_a_portrait_or_pure_noise_warns_that_nothing_repeats(picture):
    with pytest.warns(RoseCDLWarning, match="Nothing seems to repeat") as caught:
        found = detect(picture)
    assert found.notes == (str(caught[0].message),)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shaped", [np.asarray, np.cumsum], ids=["hiss", "random walk"])
def test_the_slow_swings_of_a_noise_signal_do_not_pass_for_a_period(shaped, seed):
    with pytest.warns(RoseCDLWarning, match="Nothing seems to repeat"):
        assert detect(shaped(np.random.default_rng(seed).normal(size=20_000))).confidence < 0.5


def test_the_residual_pass_learns_the_rare_letter(page, result):
    rare = result.residual_pass()
    letter = np.mean([patch_at(page.data, position, result.model.atom_size_) for position in page.positions], axis=0)
    assert recovery_score(letter[None, None], rare.model.atoms_) > 0.97
    assert rare.detections.pattern.tolist() == [0] * 7
    assert rare.detections.drop(columns="pattern").equals(result.detections.drop(columns="pattern"))
    assert len(rare.occurrences) == 7


def test_the_residual_pass_counts_the_kinds_and_leaves_a_one_off_alone(page, result):
    data, size = page.data.copy(), result.model.atom_size_
    for position in page.positions[:2]:
        patch = patch_at(data, position, size)
        patch[:] = 0
        patch[size[0] // 2 - 1 : size[0] // 2 + 2] = patch[:, size[1] // 2 - 1 : size[1] // 2 + 2] = 1
    patch_at(data, page.positions[2], size)[:] = np.random.default_rng(0).normal(0, 0.6, size)
    rare = detect(data).residual_pass()
    nearest = [np.hypot(rare.detections.y - y, rare.detections.x - x).idxmin() for y, x in page.positions]
    assert rare.detections.pattern[nearest].tolist() == [1, 1, -1, 0, 0, 0, 0]


def test_the_residual_pass_says_when_there_are_no_events(result):
    rare = result.with_threshold(np.inf).residual_pass()
    assert "no events" in rare.notes[0]
    assert rare.model.atoms_.shape == (0, *result.model.atoms_.shape[1:])
    assert rare.activations.shape == (0, 600, 600)
    assert rare.occurrences.empty


@pytest.mark.parametrize("n_atoms", [5, 8])
def test_spare_atoms_do_not_learn_a_frequent_rare_letter(n_atoms, assert_found):
    page = samples.letters_scene(700, n_rare=30)
    result = detect(page.data, n_atoms=n_atoms)
    assert result.model.n_atoms_ == n_atoms
    assert_found(result.detections, page.positions, within=12)

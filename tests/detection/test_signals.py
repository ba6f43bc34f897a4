"""Signals: cycles and their odd ones, faults that no atom shows, commands, and learning under artefacts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal

import napari_rosecdl as rosecdl
from napari_rosecdl import RoseCDL, RoseCDLWarning, detect, recovery_score, samples
from napari_rosecdl.gui.state import wording

PERIOD, LENGTH = 100, 20_000
START, STOP = 9000, 9500
SHAPES = {
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "square": lambda phase: np.tanh(8 * np.sin(2 * np.pi * phase)),
    "saw": lambda phase: 2 * (phase % 1),
    "two humps": lambda phase: np.sin(2 * np.pi * phase) + 0.8 * np.sin(4 * np.pi * phase),
}
TIME = np.arange(-50, 51)


def bump(at, width):
    return np.exp(-0.5 * ((TIME - at) / width) ** 2)


BEAT = bump(0, 2) + 0.3 * bump(28, 6) + 0.1 * bump(-18, 3)
ODD = {"inverted": 0.5 * bump(22, 7) - bump(0, 4), "notched": 0.9 * bump(-6, 3) + 0.9 * bump(6, 3) - 0.4 * bump(26, 6)}


def wave(shape, length=LENGTH, period=PERIOD, seed=0):
    """Its pace wanders by a few per cent."""
    rng = np.random.default_rng(seed)
    pace = 1 + 0.05 * period**0.5 * ndimage.gaussian_filter1d(rng.normal(size=length), period)
    return SHAPES[shape](np.cumsum(pace) / period) + rng.normal(0, 0.03, length)


def pulse(shapes, places, seed=0):
    trace = np.random.default_rng(seed).normal(0, 0.015, places[-1] + 60)
    for shape, at in zip(shapes, places, strict=True):
        trace[at + TIME] += shape
    return trace


def paced(count, seed=0):
    return np.cumsum(np.random.default_rng(seed).normal(PERIOD, 2, count)).astype(int)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("length", "period"), [(LENGTH, PERIOD), (1200, 24), (9000, 450)])
def test_the_atom_spans_one_period_and_a_clean_wave_has_no_events(shape, length, period):
    result = detect(wave(shape, length, period))
    assert result.model.atom_size_[0] == pytest.approx(period, rel=0.06)
    assert result.detections.empty


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", [3, 6])
def test_a_pace_that_wanders_is_no_event(shape, seed):
    assert detect(wave(shape, seed=seed)).detections.empty


@pytest.mark.parametrize("seed", range(3))
def test_bursts_of_a_tone_are_the_pattern_and_one_a_tenth_lower_is_the_event(seed):
    rng, window = np.random.default_rng(seed), np.hanning(len(TIME))
    shapes = [window * np.sin(TIME / (2.2 if n == 40 else 2)) for n in range(80)]
    places = np.cumsum(110 + rng.exponential(300, len(shapes))).astype(int)
    assert detect(pulse(shapes, places, seed)).detections["x"].tolist() == [pytest.approx(places[40], abs=40)]


@pytest.mark.parametrize("period", [100.37, 247.12, 294.93, 412.9])
def test_a_steady_sine_is_reconstructed_to_its_ends_and_has_no_events(period):
    time = np.arange(round(56.3 * period))
    trace = np.sin(2 * np.pi * time / period) + np.random.default_rng(0).normal(0, 0.005, len(time))
    result = detect(trace)
    assert np.std(trace - result.reconstruction) < 0.08
    assert result.detections.empty


@pytest.mark.parametrize(("period", "width"), [(100.37, 2), (57.713, 0.6), (33.19, 0.6), (211.61, 2)])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_clean_pulses_that_fall_between_samples_are_no_events_and_a_wide_one_is(period, width, noise):
    time = np.arange(30_000)
    number = np.rint(time / period)
    trace = np.exp(-0.5 * ((time - number * period) / np.where(number == 70, 2 * width, width)) ** 2)
    events = detect(trace + np.random.default_rng(0).normal(0, noise, len(time))).detections
    assert events["x"].tolist() == [pytest.approx(70 * period, abs=period / 2)]


@pytest.mark.parametrize("every", [10, 5, 3])
def test_frequent_odd_beats_are_still_odd_and_are_sorted_by_kind(every, assert_found):
    places, rng = paced(300), np.random.default_rng(every)
    odd = np.arange(4, 295, every)
    kinds = rng.integers(2, size=len(odd))
    shapes = np.tile(BEAT, (len(places), 1))
    shapes[odd] = np.array([*ODD.values()])[kinds]
    rare = detect(pulse(shapes, places)).residual_pass()
    assert_found(rare.detections, places[odd], 30)
    assert recovery_score(BEAT[None, None], rare.first_pass.model.atoms_) > 0.95
    patterns = rare.detections.sort_values("x")["pattern"].to_numpy()
    assert max(np.mean(patterns == kinds), np.mean(patterns == 1 - kinds)) > 0.95


def test_two_kinds_of_cycle_that_are_as_common_are_both_learned():
    places, kinds = paced(300), np.array([BEAT, ODD["notched"]])
    result = detect(pulse(kinds[np.random.default_rng(0).permutation(300) % 2], places))
    assert recovery_score(kinds[:, None], result.model.atoms_) > 0.95
    assert result.detections.empty


def test_an_early_beat_is_one_event_and_its_pause_none(assert_found):
    places, early = paced(300), np.arange(20, 290, 27)
    places[early] -= 38
    events = detect(pulse([BEAT] * 300, places)).detections
    assert_found(events, places[early], 30)


def test_a_one_off_ranks_above_a_kind_that_recurs():
    places, shapes = paced(300), np.tile(BEAT, (300, 1))
    shapes[5::10], shapes[152] = 2 * ODD["inverted"], ODD["notched"]
    assert abs(detect(pulse(shapes, places)).detections.x[0] - places[152]) < 50


FAULTS = {
    "noise": lambda x: x[START:STOP] + np.random.default_rng(1).normal(0, 0.12, STOP - START),
    "smoothed": lambda x: ndimage.gaussian_filter1d(x, 2)[START:STOP],
    "stuck": lambda x: x[START],
    "quicker": lambda x: x[START : 2 * STOP - START : 2],
    "louder": lambda x: 2 * x[START:STOP],
    "raised": lambda x: x[START:STOP] + 2,
}


@pytest.mark.parametrize("shape", ["sine", "square"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_variance_spectrum_timing_or_level_is_found_and_nothing_else(shape, fault):
    data = wave(shape)
    data[START:STOP] = FAULTS[fault](data)
    events = detect(data).detections
    assert len(events)
    assert events.x.between(START - 1.5 * PERIOD, STOP + 1.5 * PERIOD).all()


def test_both_ends_of_a_level_that_lasts_far_longer_than_an_atom_are_events():
    data = wave("sine", 40_000)
    data[START : START + 3000] += 3
    events = detect(data).detections.sort_values("x")
    assert events.x.tolist() == pytest.approx([START, START + 3000], abs=1.5 * PERIOD)


@pytest.mark.filterwarnings("ignore::napari_rosecdl.RoseCDLWarning")
@pytest.mark.parametrize("pole", [0, 0.95, 1])
def test_noise_of_any_colour_has_no_events_until_it_sticks(pole):
    data = signal.lfilter([1], [1, -pole], np.random.default_rng(2).normal(size=LENGTH))
    assert detect(data).detections.empty
    data[START:STOP] = data[START]
    assert START <= detect(data).detections.x[0] < STOP


def test_commands_raise_no_events_by_switching():
    data, commands = wave("sine"), np.zeros((3, LENGTH))
    data[START:STOP] = data[START]
    commands[0, 3000], commands[1, 15_000:], commands[2] = 1, 2, np.random.default_rng(0).random(LENGTH) < 0.002
    result = detect(np.vstack([commands, data]), "CX")
    assert result.detections.x.between(START - PERIOD, STOP + PERIOD).all()
    assert set(result.detections.channel) == {3}
    assert result.notes[0].startswith("Channels 0, 1, 2 (counted from 0) hold commands or states")


def test_a_model_of_nothing_but_a_command_that_is_left_out_still_serves():
    command, data = (np.arange(LENGTH) % 333 < 5) * 1.0, wave("sine")
    data[START:STOP] = data[START]
    result = RoseCDL().fit(np.stack([command, 0 * command]), "CX").detect(np.stack([command, data]), "CX")
    assert np.isfinite(result.score).all()
    assert START - PERIOD < result.detections.x[0] < STOP + PERIOD


def test_a_command_that_gets_no_answer_is_an_event(assert_found):
    rng = np.random.default_rng(0)
    places = np.cumsum(rng.integers(110, 500, 100))
    command, answers = np.zeros(places[-1] + 60), np.tile(bump(12, 6), (100, 1))
    command[places[:, None] + np.arange(8)], answers[40] = 1, 0
    assert_found(detect(np.stack([command, pulse(answers, places)]), "CX").detections, places[[40]], 30)


def test_the_channel_of_each_event_is_in_the_table_the_catalogue_and_a_saved_review(tmp_path):
    data = np.stack([wave(shape) for shape in ("sine", "square", "two humps")])
    data[2, 4000:4300] += np.random.default_rng(1).normal(0, 0.2, 300)
    data[0, 9000:9080] *= -1
    data[1, 15_000:15_010] += 2
    pd.DataFrame(data.T, columns=["flow", "valve", "=force"]).to_csv(tmp_path / "rig.csv", index=False)
    rig = rosecdl.read(tmp_path / "rig.csv")
    review = rosecdl.Review(detect(rig.data, rig.axes), rig)
    review.add([18_000])
    rosecdl.save_review(review, tmp_path / "rig.rosecdl")
    rosecdl.export(rosecdl.load_review(tmp_path / "rig.rosecdl"), tmp_path / "events.csv")
    table = pd.read_csv(tmp_path / "events.csv", keep_default_na=False).sort_values("x")
    assert table.channel.tolist() == [2, 0, 1, -1]
    assert table.channel_name.tolist() == ["'=force", "flow", "valve", ""]
    captions = [wording.event(row, review.run) for _, row in review.events.sort_values("x").iterrows()]
    assert ["· valve ·" in caption for caption in captions] == [False, False, True, False]


@pytest.mark.parametrize("settings", [{}, {"n_atoms": 3, "atom_size": 101, "reg": 0.1}])
def test_artefacts_that_dwarf_the_beats_are_not_learned(settings):
    rng, trace = np.random.default_rng(0), pulse([BEAT] * 600, paced(600))
    noise = ndimage.gaussian_filter1d(rng.normal(size=len(trace)), 4)
    trace += np.repeat(rng.random(200) < 0.1, 600)[: len(trace)] * 15 * noise / noise.std()
    assert recovery_score(BEAT[None, None], RoseCDL(**settings).fit(trace).atoms_) > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_dense_bursts_that_ring_are_learned_whole_and_not_taken_for_a_period(seed):
    rng, time = np.random.default_rng(seed), np.linspace(-1, 1, 64)
    atoms = np.array([np.sin(2 * np.pi * time) * signal.windows.tukey(64), np.exp(-0.5 * (time / 0.2) ** 2)])
    codes = (rng.random((2, 100_000)) < 0.004) * rng.uniform(0.5, 1.5, (2, 100_000))
    trace = signal.oaconvolve(codes, atoms, "same", axes=1).sum(axis=0) + rng.normal(0, 0.1, 100_000)
    assert recovery_score(atoms[:, None], RoseCDL().fit(trace).atoms_) > 0.98


def test_a_saved_model_keeps_its_period(tmp_path):
    data = wave("saw")
    data[START:STOP] *= 2
    result = detect(data)
    rosecdl.save_model(result.model, tmp_path / "saw.rosecdl-model")
    assert rosecdl.load_model(tmp_path / "saw.rosecdl-model").detect(data).detections.equals(result.detections)


def test_another_seed_or_a_crop_finds_the_same_beats(assert_found):
    scene = samples.heartbeats_scene(40_000, n_rare=20)
    assert_found(detect(scene.data, random_state=5).detections, scene.positions, 60)
    assert_found(detect(scene.data[14:]).detections, scene.positions - 14, 60)


@pytest.mark.parametrize("seed", range(12))
def test_any_short_gappy_or_stepped_signal_gives_a_finite_score(seed):
    rng = np.random.default_rng(seed)
    length, period = int(rng.choice([40, 150, 700, 3000])), int(rng.integers(6, 40))
    data = np.stack([wave(shape, length, period, seed) for shape in rng.choice([*SHAPES], rng.integers(1, 4))])
    data = np.round(data * rng.choice([0.7, 3, 100]))
    data[:, np.repeat(rng.random(length) < rng.choice([0, 0.1, 0.4]), rng.integers(1, 60))[:length]] = np.nan
    data[:, : length // 3] = np.nan_to_num(data[:, : length // 3])
    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        assert np.isfinite(detect(data, "CX").score).all()

"""The commands behind the manual's tables still fit the code."""

import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks import ablation, held_out, planted, scenes, signals, simple, trust, variants
from benchmarks.paper import plain
from napari_rosecdl import samples
from napari_rosecdl.detection.features.cues import IMAGE_CUES
from napari_rosecdl.detection.signals.domain import SIGNAL_CUES

BEAT = 200


@pytest.fixture(scope="module")
def record():
    scene = samples.heartbeats_scene(30_000, n_rare=4)
    distance = np.abs(np.arange(len(scene.data))[:, None] - scene.positions.T).min(axis=1)
    return {"data": scene.data, "axes": "X", "truth": distance < BEAT / 2, "judged": np.ones(len(distance), bool)}


def test_the_constants_that_are_varied_exist():
    names = {*held_out.CONSTANTS, *(name for changes in ablation.WITHOUT.values() for name in changes)}
    assert all(np.isfinite(home[key]) for home, key in map(variants.home_of, names - {*IMAGE_CUES, *SIGNAL_CUES}))


def test_the_plain_method_trims_a_burst_of_noise_and_little_else():
    values, burst = samples.heartbeats(30_000, n_rare=0), slice(10_000, 11_000)
    values[burst] += np.random.default_rng(0).normal(0, 0.5, 1000)
    error, threshold, mask = plain.outliers(plain.standardised(values[None]), BEAT)
    assert error.shape == mask.shape == values.shape
    assert error[burst].min() > threshold
    assert mask[burst].mean() > 0.9
    assert mask.mean() < 0.2


def test_the_table_of_signals_goes_on_where_it_stopped_and_names_a_missing_rival(record, tmp_path, capsys):
    (tmp_path / "beats").mkdir()
    np.savez(tmp_path / "beats" / "007.npz", **record)
    common = [str(tmp_path / "beats"), "--out", str(tmp_path / "table.csv"), "--deep", sys.executable, "--only"]
    signals.main([*common, "plain"])
    signals.main([*common, "plain", "DAGMM", "detect"])
    table = pd.read_csv(tmp_path / "table.csv")
    assert table["method"].tolist() == ["plain", "detect"]
    assert (table["AP"] > 10 * record["truth"].mean()).all()
    assert "DAGMM stopped: ModuleNotFoundError: No module named 'merlion'" in capsys.readouterr().out


@pytest.mark.parametrize("rival", simple.RIVALS.values(), ids=simple.RIVALS)
@pytest.mark.parametrize("size", [9, 30])
def test_each_simple_rival_peaks_at_a_lone_blot(rival, size):
    image = np.random.default_rng(0).normal(size=(400, 500, 2))
    image[100:108, 300:308] += 4
    peak = np.unravel_index(rival(image, size).argmax(), image.shape[:2])
    assert np.abs(np.subtract(peak, (104, 304))).max() <= size


def test_two_runs_agree_by_events_that_are_paired_one_to_one():
    first, second = np.array([[0, 0], [0, 3], [50, 50]]), np.array([[1, 1]])
    assert trust.agreement(first, second, reach=5) == 0.5
    assert trust.agreement(first, second[:0], reach=5) == 0
    assert trust.agreement(first[:0], second[:0], reach=5) == 1


def test_a_clear_scene_is_found_recovered_and_the_same_in_every_rerun():
    case = scenes.letters(seed=0)
    assert min(scenes.figures(case).values()) > 0.95
    assert trust.figures(case | {"axes": "YX"})["agreement"] == 1


def test_the_tables_of_trust_and_of_simple_rivals_take_a_folder(record, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(trust, "UNSUITABLE", ["camera"])
    for family, case in {"beats": record, "rods": planted.rods(0, cells=10)}.items():
        (tmp_path / family).mkdir()
        np.savez(tmp_path / family / "0.npz", **case)
    trust.main([str(tmp_path / "beats")])
    assert "under 0.5: 0 of 1" in capsys.readouterr().out
    simple.main([str(tmp_path / "rods")])
    assert "patch PCA" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        simple.main([str(tmp_path / "beats")])
    assert "For beats, use benchmarks.signals" in capsys.readouterr().err

"""The commands behind the manual's tables still fit the code."""

import sys
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest

from benchmarks import ablation, held_out, signals
from benchmarks.paper import plain
from napari_rosecdl import samples
from napari_rosecdl.detection.cues.registry import CUES

BEAT = 200


@pytest.fixture(scope="module")
def record():
    scene = samples.heartbeats_scene(30_000, n_rare=4)
    distance = np.abs(np.arange(len(scene.data))[:, None] - scene.positions.T).min(axis=1)
    return {"data": scene.data, "axes": "X", "truth": distance < BEAT / 2, "judged": np.ones(len(distance), bool)}


def test_the_constants_that_are_varied_exist():
    names = {*held_out.CONSTANTS, *(name for changes in ablation.WITHOUT.values() for name in changes)} - set(CUES)
    assert all(np.isfinite(resolve_name(f"napari_rosecdl.detection.{name}")).all() for name in names)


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

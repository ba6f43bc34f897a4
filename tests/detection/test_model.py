import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_rosecdl import RoseCDL, RoseCDLError, detect, recovery_score, samples
from napari_rosecdl.detection.devices import _may_have_gpu


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, napari_rosecdl; print({'torch', 'numba', 'qtpy', 'napari'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_machine_with_no_gpu_never_loads_torch():
    code = "import sys; from napari_rosecdl import detect, samples; detect(samples.letters(400){}).residual_pass()"
    code = code.format(", device='cpu'" if _may_have_gpu() else "")
    run = subprocess.run([sys.executable, "-c", f"{code}; print('torch' in sys.modules)"], capture_output=True)
    assert run.stdout.strip() == b"False"


def test_the_same_seed_gives_the_same_result_on_any_number_of_threads(page, result, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    again = detect(page.data)
    assert np.array_equal(again.model.atoms_, result.model.atoms_)
    assert again.candidates.equals(result.candidates)


def test_a_given_setting_wins(page):
    model = RoseCDL(n_atoms=6, atom_size=(26, 23), reg=0.2, n_steps=3, window_size=90, batch_size=3).fit(page.data)
    assert (model.atoms_.shape, model.atom_size_, model.reg_, len(model.history_)) == ((6, 1, 26, 23), (26, 23), 0.2, 3)
    np.testing.assert_allclose(np.linalg.norm(model.atoms_.reshape(6, -1), axis=1), 1, rtol=1e-5)
    assert RoseCDL(**model.get_params()).atom_size == (26, 23)
    assert not hasattr(RoseCDL(), "atoms_")


@pytest.mark.parametrize(
    "setting", [{"optimizer": "adam"}, {"outlier_rule": "zscore"}, {"outlier_rule": "quantile"}, {"outlier_rule": None}]
)
def test_every_optimizer_and_rule_learns_the_letters(page, result, setting):
    assert recovery_score(result.model.atoms_, RoseCDL(**setting).fit(page.data).atoms_) > 0.98


def test_a_model_of_several_arrays_serves_data_of_another_gain(page, assert_found):
    model = RoseCDL().fit([samples.letters(side, side, n_rare=0) for side in (200, 330, 260)])
    assert_found(model.detect(page.data * 0.01 + 5).detections, page.positions, 8)


@pytest.mark.parametrize("make", [samples.letters, samples.lattice, samples.stars])
def test_the_order_of_the_data_in_memory_plays_no_part(make):
    image = make(400).astype(np.float32)
    image[100:120, 50:90] = np.nan
    rows_first, columns_first = detect(image), detect(np.asfortranarray(image))
    pd.testing.assert_frame_equal(columns_first.detections, rows_first.detections)
    np.testing.assert_allclose(columns_first.repair(), rows_first.repair(), rtol=1e-4)
    assert columns_first.residual_pass().model.n_atoms_ == rows_first.residual_pass().model.n_atoms_


def test_progress_runs_through_the_stages_and_can_cancel(page):
    reports = []
    detect(page.data, progress=reports.append)
    assert list(dict.fromkeys(report.stage for report in reports)) == ["preparing", "learning", "encoding"]
    assert reports[-1].fraction == 1

    def cancel(report):
        if report.stage == "learning":
            raise KeyboardInterrupt

    model = RoseCDL()
    with pytest.raises(KeyboardInterrupt):
        model.fit(page.data, progress=cancel)
    assert not hasattr(model, "atoms_")


def test_events_are_reported_as_their_tiles_finish(page):
    reports = []
    result = detect(np.stack([page.data] * 7), "TYX", progress=reports.append)
    early = [report for report in reports if report.events is not None]
    assert early[0].fraction < 1
    assert 0 < early[0].events.t.nunique() < 7
    shown, final = (
        table[["t", "y", "x", "score"]].sort_values(["t", "y", "x"], ignore_index=True)
        for table in (pd.concat(report.events for report in early), result.detections)
    )
    pd.testing.assert_frame_equal(shown, final)


NOISE = np.random.default_rng(0).normal(size=(40, 512))


@pytest.mark.parametrize(
    ("data", "arguments", "cause"),
    [
        (np.empty((0, 50)), {}, "empty"),
        (np.ones((50, 50)), {}, "constant"),
        (np.full((50, 50), np.nan), {}, "no usable pixels"),
        (NOISE[:2], {}, 'axes="CX"'),
        (NOISE.astype(complex), {}, "real numbers"),
        ("text", {}, "single value"),
        (np.ones((2, 2, 20, 20)), {}, "axes named"),
        (NOISE, {"axes": "TYX"}, "one letter per dimension"),
        (NOISE, {"axes": "XX"}, "repeat"),
        (NOISE, {"axes": "XC"}, "limit is 256"),
        (NOISE, {"region": np.ones((3, 3), bool)}, "region"),
        (NOISE, {"atom_size": 64}, "do not fit an image of 40 × 512. Use an atom size of at most 20"),
        (NOISE, {"atom_size": (5, 5, 5)}, "atom_size"),
        (NOISE, {"atom_size": 10, "window_size": 8}, "window_size"),
        (NOISE, {"n_atoms": 65}, "from 1 to 64"),
        (NOISE, {"n_atoms": 2.5}, "whole number"),
        (NOISE, {"reg": 0}, "between 0 and 1"),
        (NOISE, {"outlier_rule": "median"}, "'mad'"),
        (NOISE, {"outlier_rule": "quantile", "outlier_level": 3}, "between 0 and 1"),
        (NOISE, {"device": "cuda:99"}, "no device"),
        (NOISE, {"device": "toaster"}, "device is"),
        (NOISE, {"atoms": 3}, "no setting 'atoms'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, arguments, cause):
    with pytest.raises(RoseCDLError, match=cause):
        detect(data, **arguments)


def test_a_model_refuses_data_that_is_not_of_its_kind(result):
    with pytest.raises(RoseCDLError, match="3 channels, and the model has 1"):
        result.model.detect(np.ones((50, 50, 3)))
    with pytest.raises(RoseCDLError, match="a signal"):
        result.model.detect(NOISE[0])


@pytest.mark.filterwarnings("ignore::napari_rosecdl.RoseCDLWarning")
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_any_small_odd_array_gives_finite_maps_or_a_plain_refusal(seed):
    rng = np.random.default_rng(seed)
    axes = str(rng.choice(["X", "CX", "YX", "YX", "YXC", "TYX", "TX"]))
    shape = [int(rng.integers(16, 90 if "Y" in axes else 900) if a in "YX" else rng.integers(1, 5)) for a in axes]
    ramp = np.arange(np.prod(shape), dtype=float).reshape(shape)
    data = [rng.normal(size=shape), rng.random(shape) < 0.01, ramp, np.sin(ramp / 2), rng.standard_cauchy(shape) ** 3]
    data = data[rng.integers(len(data))].astype(float)
    data[rng.random(shape) < rng.choice([0, 0, 0.05, 0.9])] = np.nan
    try:
        found = detect(data, axes=axes).with_threshold(0)
    except RoseCDLError as error:
        refusal = str(error)
    else:
        refusal, rare = None, found.residual_pass()
        for values in (found.score, found.error, found.reconstruction, rare.reconstruction, rare.model.atoms_):
            assert np.isfinite(values).all()
        assert found.mask.shape == found.score.shape
    assert refusal is None or "constant" in refusal or "no usable pixels" in refusal


def test_the_warm_up_leaves_no_kernel_to_compile():
    code = """
import sys
from napari_rosecdl.detection.warmup import warm_up
warm_up()
modules = [module for name, module in sys.modules.items() if name.startswith("napari_rosecdl")]
kernels = {x for module in modules for x in vars(module).values() if type(x).__name__ == "CPUDispatcher"}
assert len(kernels) > 20
called = {x.py_func.__globals__.get(name) for x in kernels for name in x.py_func.__code__.co_names
          if hasattr(x.py_func.__globals__.get(name), "py_func")}
print([x.__name__ for x in kernels - called if not x.signatures])
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"

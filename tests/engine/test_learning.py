from types import SimpleNamespace

import numpy as np
import pytest
import torch

from napari_rosecdl import recovery_score
from napari_rosecdl.engine.fista import DenseCodes, Fista
from napari_rosecdl.engine.greedy import Greedy
from napari_rosecdl.engine.learning import lambda_max, learn, trimmed_batch
from napari_rosecdl.engine.optimizers import Adam, LineSearch, project
from napari_rosecdl.engine.tensors import library_of
from napari_rosecdl.engine.trimming import Trimming
from napari_rosecdl.engine.windows import WindowSampler

GREEDY = Greedy(rounds=50, tolerance=0.01)


def sampler_of(images, size, count=4):
    valid = [library_of(image).ones_like(image[0], dtype=bool) for image in images]
    return WindowSampler(list(images), valid, size, count, np.random.default_rng(0))


@pytest.mark.parametrize("optimizer", [LineSearch, Adam])
@pytest.mark.parametrize("solver", [GREEDY, Fista(10, 10)])
@pytest.mark.parametrize(("shape", "size", "window"), [((1, 4000), (1, 24), (1, 600)), ((90, 90), (6, 6), (48, 48))])
def test_the_loop_recovers_planted_atoms_from_a_rough_start(problem, native, shape, size, window, solver, optimizer):
    images, atoms, _ = problem(0, shape, size, channels=2)
    start = project(atoms + 0.7 * problem(1, shape, size, channels=2)[1])
    images, start = native(solver, images, start)
    steps = list(learn(sampler_of(images, window), start, 0.3, solver, Trimming("mad"), optimizer(), 30))
    assert recovery_score(atoms, start) < 0.9
    assert recovery_score(atoms, steps[-1].atoms) > 0.99
    assert steps[-1].batch.objective < steps[0].batch.objective
    assert all((step.atoms**2).sum(axis=(1, 2, 3)).max() <= 1 + 1e-5 for step in steps)


def two_patterns(cosine, rare_amplitude=1.0):
    """One signal of separate patterns, every tenth a rare one with this cosine to the common one."""
    common, other = torch.linalg.qr(torch.randn(64, 2, generator=torch.Generator().manual_seed(0))).Q.T
    rare = cosine * common + (1 - cosine**2) ** 0.5 * other
    signal = torch.zeros(60, 192)
    signal[:, 64:128] = common
    signal[5::10, 64:128] = rare_amplitude * rare
    return signal.reshape(1, 1, 1, -1).numpy(), common.reshape(1, 1, 1, -1).numpy()


@pytest.mark.parametrize(
    ("cosine", "trimming", "is_fixed"),
    [
        (0.3, Trimming(None), True),
        (0.8, Trimming(None), False),
        (0.8, Trimming("quantile", 0.15), True),
        (0.8, Trimming("quantile", 0.02), False),
        (0.8, Trimming("mad"), True),
        (0.8, Trimming("zscore", 2), True),
    ],
)
def test_the_common_atom_is_a_fixed_point_when_the_papers_proposition_says(cosine, trimming, is_fixed):
    signal, common = two_patterns(cosine)
    sampler = sampler_of(signal, signal.shape[2:], count=1)
    (step,) = learn(sampler, common, 0.35, GREEDY, trimming, LineSearch(), 1)
    assert (np.linalg.norm(step.atoms - common) < 1e-4) == is_fixed


@pytest.mark.parametrize(("rule", "expected"), [("mad", 1.0), (None, 8.0)])
def test_lambda_max_ignores_the_trimmed_patches(rule, expected):
    signal, common = two_patterns(0.8, rare_amplitude=10)
    valid = np.ones_like(signal[:, 0], bool)
    kept = trimmed_batch(signal, valid, common, 0.35, Greedy(1, 0.01), Trimming(rule)).loss.kept
    assert lambda_max(signal, common, kept) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("rule", "level", "expected"),
    [("mad", None, 3 + 3.5 / 0.6745), ("zscore", 2, 22 + 2 * 1522**0.5), ("quantile", 0.25, 4), (None, None, np.inf)],
)
@pytest.mark.parametrize("make", [np.array, torch.tensor])
def test_thresholds_follow_the_papers_formulas_over_the_voters(make, rule, level, expected):
    errors = make([1, 2, 3, 4, 100, 1e6])
    assert Trimming(rule, level).threshold(errors, errors < 1e3) == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["mad", "zscore", "quantile"])
@pytest.mark.parametrize(("shape", "size"), [((1, 900), (1, 12)), ((70, 61), (6, 5))])
def test_sparse_and_dense_codes_are_trimmed_alike(problem, shape, size, rule):
    images, atoms, _ = problem(5, shape, size, channels=2, batch=3)
    images[1, ..., 30:33] += 1
    valid = torch.ones_like(images[:, 0], dtype=torch.bool)
    valid[2, :, 20:26] = False
    sparse = trimmed_batch(images.numpy(), valid.numpy(), atoms.numpy(), 0.3, GREEDY, Trimming(rule))
    values = torch.zeros(3, len(atoms), *np.subtract(shape, size) + 1)
    for own, (index, amplitude) in zip(values.numpy(), sparse.loss.codes.occurrences(), strict=True):
        own[*index.T] = amplitude
    dense = trimmed_batch(
        images, valid, atoms, 0.3, SimpleNamespace(code=lambda *_: DenseCodes(values)), Trimming(rule)
    )
    untrimmed = trimmed_batch(images.numpy(), valid.numpy(), atoms.numpy(), 0.3, GREEDY, Trimming(None))
    assert 0 < sparse.loss.kept.sum() < untrimmed.loss.kept.sum()
    assert np.array_equal(sparse.loss.kept, dense.loss.kept.numpy())
    assert [sparse.threshold, sparse.objective] == pytest.approx(
        [float(x) for x in (dense.threshold, dense.objective)], rel=1e-3
    )


@pytest.mark.parametrize("rule", ["mad", "zscore", "quantile"])
@pytest.mark.parametrize("optimizer", [LineSearch, Adam])
def test_a_step_on_another_device_never_asks_for_a_value(problem, rule, optimizer):
    """A meta tensor has no values, so anything that would wait for a GPU fails on it."""
    images, atoms, _ = (tensor.to("meta") for tensor in problem(0, (30, 30), (5, 5)))
    steps = list(learn(sampler_of(images, (20, 20)), atoms, 0.3, Fista(2, 2), Trimming(rule), optimizer(), 2))
    assert steps[-1].atoms.is_meta
    assert steps[-1].atoms.shape == atoms.shape


def test_recovery_forgives_shift_sign_scale_and_order_but_not_a_missing_atom():
    true = np.array([[[1, 2, 0, 0]], [[1, -1, 1, -1]]], float)
    learned = np.array([[[0, -3, 3, -3, 3]], [[0, 0, 0, 5, 10]]], float)
    assert recovery_score(true, learned) == pytest.approx(1)
    assert recovery_score(true, learned[:1]) == pytest.approx(0.5)
    assert recovery_score([[[1, 0]]], [[[3, 4]]]) == pytest.approx(0.8)

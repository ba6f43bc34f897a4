"""The solvers against the LASSO's optimality conditions, and against each other."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn.functional import conv2d, conv_transpose2d

from napari_rosecdl import RoseCDLError, sparse_code
from napari_rosecdl.engine.fista import Fista
from napari_rosecdl.engine.greedy import Greedy

CASES = [((1, 400), (1, 12), 2), ((48, 40), (6, 5), 1), ((30, 30), (4, 4), 3)]


def solve(image, atoms, lam, solver):
    return torch.from_numpy(sparse_code(image.numpy(), atoms.numpy(), lam, axes="CYX", solver=solver))[None]


def objective(image, atoms, codes, lam):
    return float((image - conv_transpose2d(codes, atoms)).square().sum() / 2 + lam * codes.abs().sum())


@pytest.mark.parametrize("solver", ["greedy", "fista"])
@pytest.mark.parametrize("lam", [0.03, 0.3])
@pytest.mark.parametrize(("shape", "size", "channels"), CASES)
def test_codes_meet_the_optimality_conditions(problem, shape, size, channels, lam, solver):
    images, atoms, _ = problem(1, shape, size, channels, noise=0.05)
    codes = solve(-images[0], atoms, lam, solver)
    slope = conv2d(-images[0] - conv_transpose2d(codes, atoms), atoms)
    assert (codes < 0).any()
    assert slope.abs().max() <= 1.02 * lam
    assert (slope - lam * codes.sign())[codes != 0].abs().max() <= 0.02 * lam


@pytest.mark.parametrize(("shape", "size", "channels"), CASES)
def test_both_solvers_reach_the_same_objective_with_atoms_of_any_norm(problem, shape, size, channels):
    images, atoms, _ = problem(2, shape, size, channels)
    atoms = atoms * torch.tensor([0.7, 1.5])[:, None, None, None]
    greedy, fista = (objective(images[0], atoms, solve(images[0], atoms, 0.1, s), 0.1) for s in ("greedy", "fista"))
    assert greedy == pytest.approx(fista, rel=1e-3)


def test_dense_codes_are_optimal_too(problem):
    images, atoms, _ = problem(2, (56, 56), (14, 14), noise=1)
    greedy, fista = (objective(images[0], atoms, solve(images[0], atoms, 0.5, s), 0.5) for s in ("greedy", "fista"))
    assert greedy == pytest.approx(fista, rel=1e-3)


@pytest.mark.parametrize(("shape", "size"), [((150, 171), (24, 25)), ((99, 64), (27, 40))])
def test_a_crowd_of_one_atom_meets_the_optimality_conditions(problem, shape, size):
    images, atoms, _ = problem(7, shape, size, count=1, noise=1)
    codes = solve(images[0], atoms, 1.5, "greedy")
    slope = conv2d(images[0] - conv_transpose2d(codes, atoms), atoms)
    assert (codes != 0).float().mean() * atoms.numel() > 40
    assert slope.abs().max() <= 1.02 * 1.5
    assert (slope - 1.5 * codes.sign())[codes != 0].abs().max() <= 0.02 * 1.5


@pytest.mark.parametrize(("shape", "size"), [((900, 500), (7, 7)), ((1, 400_000), (1, 20))])
def test_strips_on_threads_equal_the_whole(problem, shape, size, monkeypatch):
    images, atoms, _ = problem(4, shape, size, batch=1)
    whole = Greedy(rounds=1000, tolerance=0.001)
    strips = replace(whole, in_strips=True)

    def mass(solver):
        return solver.code(images.numpy(), atoms.numpy(), 0.2).occurrences()[0].summed(shape)

    threaded = mass(strips)
    np.testing.assert_allclose(threaded, mass(whole), atol=2e-3)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert np.array_equal(mass(strips), threaded)


@pytest.mark.parametrize(("shape", "size"), [((41, 50), (7, 6)), ((1, 300), (1, 20))])
def test_an_image_has_the_same_codes_in_a_batch_as_alone(problem, shape, size):
    images, atoms, _ = (x.numpy() for x in problem(6, shape, size, channels=2, batch=5, noise=0.2))
    solver = Greedy(rounds=5, tolerance=0.03)
    for image, codes in zip(images, solver.code(images, atoms, 0.3).occurrences(), strict=True):
        (alone,) = solver.code(image[None], atoms, 0.3).occurrences()
        assert len(alone.index)
        np.testing.assert_allclose(codes.summed(shape), alone.summed(shape), atol=1e-4)


@pytest.mark.parametrize("solver", [Greedy(50, 0.01, positive=True), Fista(100, 10, positive=True)])
def test_positive_codes_ignore_a_negative_pattern(solver, native):
    image = torch.tensor([0, 3, 4, 0, 0, -3, -4, 0.0]).reshape(1, 1, 1, -1)
    (found,) = solver.code(*native(solver, image, torch.tensor([0.6, 0.8]).reshape(1, 1, 1, 2)), 1.0).occurrences()
    assert found.index.tolist() == [[0, 0, 1]]
    assert found.amplitude == pytest.approx([4], abs=0.01)


def test_codes_have_the_papers_shape_after_the_stack_axes():
    data, atoms = np.ones((3, 20, 18, 2)), np.ones((4, 2, 5, 6))
    assert sparse_code(data, atoms, 1e6, axes="TYXC").shape == (3, 4, 16, 13)
    assert sparse_code(data[0, 0].T, atoms[:, :, 0], 0, axes="CX").shape == (4, 13)


@pytest.mark.parametrize(
    ("data", "atoms", "lam", "cause"),
    [
        (np.full(20, np.nan), np.ones((1, 1, 3)), 1, "finite"),
        (np.ones(20), np.ones((1, 2, 3)), 1, r"\(K, 1, length\)"),
        (np.ones(20), np.ones((1, 1, 30)), 1, "do not fit"),
        (np.ones(20), np.ones((1, 1, 3)), -1, "lam"),
        (np.ones(20), np.ones((1, 1, 3)), None, "lam"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(data, atoms, lam, cause):
    with pytest.raises(RoseCDLError, match=cause):
        sparse_code(data, atoms, lam)

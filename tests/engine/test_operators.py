"""Convolutions and gradients against torch's direct convolution and autograd."""

import numpy as np
import pytest
import torch
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from torch.nn.functional import conv2d, conv_transpose2d

from napari_rosecdl.engine import correlation, fista
from napari_rosecdl.engine.greedy import SparseCodes
from napari_rosecdl.engine.optimizers import LineSearch, TrimmedLoss, project
from napari_rosecdl.engine.sparse import Occurrences

quick = settings(max_examples=15, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
geometry = st.sampled_from([((1, 90), (1, 9)), ((31, 24), (5, 4)), ((7, 7), (7, 7)), ((20, 45), (1, 6))])
seeds = st.integers(0, 1000)


def both_kinds(codes, images, atoms):
    """Each operator, with what makes a tensor its own kind."""
    dense = fista.DenseCodes(codes)
    parts = [part.moved(n * images.shape[2], 0) for n, part in enumerate(dense.occurrences())]
    return (dense, torch.as_tensor), (
        SparseCodes(Occurrences.join(parts), images.shape, atoms.shape),
        torch.Tensor.numpy,
    )


@quick
@given(seeds, geometry, st.integers(1, 3))
def test_convolution_equals_the_direct_one_and_has_the_stated_adjoint(problem, seed, geometry, channels):
    images, atoms, codes = problem(seed, *geometry, channels, noise=1)
    for operator, own in both_kinds(codes, images, atoms):
        model = np.asarray(operator.convolve(own(atoms)))
        np.testing.assert_allclose(model, conv_transpose2d(codes, atoms), atol=1e-5)
        adjoint = (own(atoms) * operator.correlate(own(images))).sum()
        assert (model * images.numpy()).sum() == pytest.approx(float(adjoint), abs=1e-3)
        np.testing.assert_allclose(operator.mass(), own(codes.abs().sum(dim=1))[operator.places()], rtol=1e-5)
        np.testing.assert_allclose(operator.energy(), codes.square().sum(dim=(0, 2, 3)), rtol=1e-5)


@quick
@given(seeds, geometry, st.integers(1, 3))
def test_correlation_equals_the_direct_one(problem, seed, geometry, channels):
    images, atoms, _ = problem(seed, *geometry, channels, noise=1)
    expected = conv2d(images, atoms)
    torch.testing.assert_close(fista.correlate(images, atoms), expected, atol=1e-4, rtol=0)
    np.testing.assert_allclose(correlation.correlate(images[0].numpy(), atoms.numpy()), expected[0], atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "size"),
    [((700, 610), (9, 12)), ((1, 70_001), (1, 33)), ((16, 2100), (3, 70)), ((1030, 17), (600, 17)), ((3, 900), (1, 5))],
)
def test_correlation_in_blocks_equals_the_whole(problem, shape, size):
    images, atoms, _ = problem(0, shape, size, batch=1, noise=1)
    found = correlation.correlate(images[0].numpy(), atoms.numpy())
    np.testing.assert_allclose(found, conv2d(images, atoms)[0], atol=1e-4)


@quick
@given(seeds, geometry)
def test_trimmed_gradient_equals_autograd(problem, seed, geometry):
    images, atoms, codes = problem(seed, *geometry, channels=2, noise=0.5)
    kept = (torch.rand(images[:, :1].shape, generator=torch.Generator().manual_seed(seed)) < 0.7).float()
    free = atoms.clone().requires_grad_()
    (((images - conv_transpose2d(codes, free)) * kept).square().sum() / 2).backward()
    for operator, own in both_kinds(codes, images, atoms):
        loss = TrimmedLoss(operator, own(images) - operator.convolve(own(atoms)), own(kept))
        np.testing.assert_allclose(loss.gradient(), free.grad, atol=1e-4, rtol=1e-4)


def test_line_search_lands_on_the_lowest_point_of_its_line(problem):
    images, atoms, codes = problem(3, (40, 40), (5, 5))
    start, images, operator = 0.5 * atoms.roll(1, dims=3), 0.6 * images, fista.DenseCodes(codes)
    loss = TrimmedLoss(operator, images - operator.convolve(start), torch.ones_like(images))
    step = LineSearch().step(start, loss, damping=1) - start
    short, taken, long = ((images - operator.convolve(start + t * step)).square().sum() for t in (0.9, 1, 1.1))
    assert taken < min(short, long)


def test_projection_shortens_only_atoms_outside_the_ball():
    atoms = torch.tensor([[3.0, 4.0], [0.3, 0.4]]).reshape(2, 1, 1, 2)
    assert project(atoms).flatten().tolist() == pytest.approx([0.6, 0.8, 0.3, 0.4])

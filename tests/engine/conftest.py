import numpy as np
import pytest
import torch

from napari_rosecdl.engine.greedy import Greedy


@pytest.fixture
def problem():
    """Makes (images, atoms, codes): a few planted atoms under a little noise."""

    def make(seed, shape, size, channels=1, count=2, batch=2, noise=0.02):
        generator = torch.Generator().manual_seed(seed)
        atoms = torch.randn(count, channels, *size, generator=generator)
        atoms /= atoms.flatten(1).norm(dim=1)[:, None, None, None]
        positions = (batch, count, *(np.subtract(shape, size) + 1).tolist())
        chosen = torch.rand(positions, generator=generator) < 0.5 / atoms[0, 0].numel() / count
        codes = chosen * (1 + torch.rand(positions, generator=generator))
        images = torch.nn.functional.conv_transpose2d(codes, atoms)
        return images + noise * torch.randn(images.shape, generator=generator), atoms, codes

    return make


@pytest.fixture
def native():
    """Gives tensors in the kind that a solver takes."""
    return lambda solver, *tensors: [x.numpy() if isinstance(solver, Greedy) else x for x in tensors]

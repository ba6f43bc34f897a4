"""Cases that need no files: faults planted in scikit-image's pictures, and odd objects among rods."""

from functools import partial
from itertools import product

import numpy as np
from scipy import ndimage
from skimage import data as pictures

FAULTS = 4


def _case(image, truth):
    judged = truth | ~ndimage.binary_dilation(truth, iterations=8)
    return {"data": image, "axes": "YX", "truth": truth, "judged": judged}


def spot(image, offset):
    depth = np.exp(-(abs(offset) ** 2) / 72)
    return image - 4 * image.std() * depth, depth > 0.4


def scratch(image, offset):
    height = np.exp(-(offset.imag**2) / 2) * (abs(offset.real) < 45)
    return image + 4 * image.std() * height, height > 0.4


def smudge(image, offset):
    inside = abs(offset) < 22
    return np.where(inside, ndimage.gaussian_filter(image, 4), image), inside


def in_picture(fault, name, seed):
    rng, image = np.random.default_rng(seed), getattr(pictures, name)().astype(np.float32)
    rows, columns = np.indices(image.shape)
    truth = np.zeros(image.shape, bool)
    for row in (np.arange(FAULTS) + 0.5) / FAULTS * len(image):
        offset = columns - rng.integers(60, image.shape[1] - 60) + 1j * (rows - row)
        image, inside = fault(image, offset * np.exp(1j * rng.uniform(0, np.pi)))
        truth |= inside
    return _case(image, truth)


def rods(seed, cell=40, cells=18, bent=2 * FAULTS):
    """At any angle and of many lengths. A few are bent."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((cell, cell)) - cell / 2
    image, truth = np.zeros((2, cell * cells, cell * cells), bool)
    are_bent = rng.permutation(cells**2) < bent
    for is_bent, (top, left) in zip(are_bent, product(range(0, len(image), cell), repeat=2), strict=True):
        offset = (x + 1j * y - complex(*rng.uniform(-5, 5, 2))) * np.exp(2j * np.pi * rng.random())
        along = np.maximum(abs(offset.real) - rng.uniform(7, 10), 0)
        inside = np.hypot(along, offset.imag - is_bent * (0.7 * abs(offset.real) - 3)) < 3.5
        image[top : top + cell, left : left + cell] = inside
        truth[top : top + cell, left : left + cell] = inside & is_bent
    return _case(ndimage.gaussian_filter(image.astype(float), 1) + rng.normal(0, 0.04, image.shape), truth)


PLANTED = {
    **{
        family: [partial(in_picture, fault, *which) for which in product(("brick", "grass", "gravel"), range(2))]
        for family, fault in {"spots": spot, "scratches": scratch, "smudges": smudge}.items()
    },
    "rods": [partial(rods, seed) for seed in range(3)],
}

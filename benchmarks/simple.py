"""Three simple rivals on images: the average precision of each, and which is best.

    python -m benchmarks.simple [FAMILY ...]

Each FAMILY is a folder of .npz files with `data`, `axes`, and the masks `truth` and `judged`. Without any, the cases
are planted faults. Every rival is told the size of the atoms that `detect` chose. Its figure is that of the best of
three multiples of this size, chosen with the labels for a whole family.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from benchmarks.scores import average_precision
from benchmarks.variants import families_in, parser_for
from napari_rosecdl import RoseCDL, RoseCDLWarning

FACTORS = (0.5, 1, 2)
COMPONENTS = 8
PATCH_SAMPLES = 12
"""Along a side: a larger patch is read at a stride, so that its covariance stays small."""


def local_contrast(image, size):
    """How far the standard deviation over an atom is from the usual one. Each rival takes `(Y, X, C)`."""
    mean, square = (ndimage.uniform_filter(x, size, axes=(0, 1)) for x in (image, image**2))
    contrast = np.sqrt(np.maximum(square - mean**2, 0))
    return np.linalg.norm(contrast - np.median(contrast, axis=(0, 1)), axis=-1)


def blur_and_subtract(image, size):
    narrow, wide = (ndimage.gaussian_filter(image, sigma, axes=(0, 1)) for sigma in (size / 4, 2 * size))
    return np.linalg.norm(narrow - wide, axis=-1)


def patch_pca(image, size):
    """What the patches' first components leave of each patch."""
    stride = -(-size // PATCH_SAMPLES)
    coarse = ndimage.uniform_filter(image, stride, axes=(0, 1))[stride // 2 :: stride, stride // 2 :: stride]
    side = size // stride | 1
    padded = np.pad(coarse, [(side // 2, side // 2)] * 2 + [(0, 0)], "reflect")
    patches = sliding_window_view(padded, (side, side), axis=(0, 1))
    sample = patches[::5, ::5].reshape(-1, patches[0, 0].size)
    mean, components = sample.mean(axis=0), np.linalg.eigh(np.cov(sample.T))[1][:, -COMPONENTS:]
    # Row by row, since a copy of all the patches of a photograph takes gigabytes.
    rows = (row.reshape(len(row), -1) - mean for row in patches)
    error = np.array([np.linalg.norm(row - row @ components @ components.T, axis=1) for row in rows])
    return ndimage.map_coordinates(error, (np.indices(image.shape[:2]) - stride // 2) / stride, order=1, mode="nearest")


RIVALS = {"local contrast": local_contrast, "blur and subtract": blur_and_subtract, "patch PCA": patch_pca}


def precisions(case):
    """A stack is scored plane by plane."""
    data, axes, truth, judged = case["data"], str(case["axes"]), case["truth"], case["judged"]
    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        size = max(RoseCDL().fit(data, axes).atom_size_)
    data = np.moveaxis(data, axes.index("C"), -1) if "C" in axes else data[..., None]
    planes = data.reshape(-1, *data.shape[-3:]).astype(float)
    for name, factor in product(RIVALS, FACTORS):
        score = np.reshape([RIVALS[name](plane, max(round(factor * size), 4)) for plane in planes], truth.shape)
        yield name, factor, average_precision(truth[judged], score[judged])


def main(words=None):
    parser = parser_for(__doc__)
    families = families_in(parser.parse_args(words).cases)
    if signals := [name for name, cases in families.items() if "Y" not in str(cases[0]()["axes"])]:
        parser.error(f"These rivals take images. For {', '.join(signals)}, use benchmarks.signals.")
    rows = [(family, *row) for family, cases in families.items() for make in cases for row in precisions(make())]
    figures = pd.DataFrame(rows, columns=["family", "rival", "factor", "AP"])
    table = figures.pivot_table("AP", ["family", "factor"], "rival", sort=False).groupby("family", sort=False).max()
    print(table.round(2).assign(best=table.idxmax(axis=1)).to_string())


if __name__ == "__main__":
    main()

"""Starting atoms for cells that are packed too closely to be cut out by a threshold alone, as in a blood smear."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.components import moments_of
from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.data.sample import Sample
from napari_rosecdl.detection.dictionary.objects import Kind, distinct, groups_of_alike
from napari_rosecdl.detection.outlines.outlining import Outliner, cut_labels
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.recovery import unit_norm


def halved_images(images: Sequence[Floats], valid: Sequence[Bools]) -> tuple[list[Floats], list[Bools]]:
    """The cells' level and size are measured well enough at half the size, and every texture pays for the attempt."""
    return [smooth(image, 0.8, 2) for image in images], [ok[::2, ::2] for ok in valid]


def halved(sample: Sample) -> Sample:
    images, valid = halved_images(sample.images, sample.valid)
    return replace(sample, images=images, valid=valid)


def _cells_alone(sample: Sample, outliner: Outliner, side: int) -> Floats:
    """`(n, C, side, side)`: each whole cell about its centre, without its neighbours."""
    patches, small = [], halved(sample)
    for n, (image, valid) in enumerate(zip(sample.images, sample.valid, strict=True)):
        coarse = outliner(small.images[n], small.valid[n])
        labels = coarse.repeat(2, axis=0).repeat(2, axis=1)[: len(valid), : valid.shape[1]]
        moments = moments_of(labels, labels.max())
        cells = np.setdiff1d(np.flatnonzero(moments.area), cut_labels(labels, valid))
        places = np.c_[0 * cells, moments.centre[cells].imag, moments.centre[cells].real].round().astype(np.int64)
        is_own = cut_patches([labels[None]], places, (side, side)) == cells[:, None, None, None]
        patches.append(cut_patches([image], places, (side, side)) * ndimage.maximum_filter(is_own, (1, 1, 3, 3)))
    return np.concatenate(patches)


def cell_kinds(sample: Sample, outliner: Outliner, *, alike: float = 0.8, common: float = 0.2) -> list[Kind]:
    """The mean of each group of cells that match by the cosine `alike`, if it holds the share `common` of them.

    The sample's background is that between the cells, and the `outliner` is for its `halved` crops.
    """
    side = int(2.15 * np.sqrt(4 * outliner.area / np.pi)) | 1
    cells = unit_norm(_cells_alone(sample, outliner, side))
    flat = cells.reshape(len(cells), np.prod(cells.shape[1:]))
    groups = [members for _, members in groups_of_alike(flat @ flat.T, alike) if len(members) >= common * len(cells)]
    kinds = [Kind(cells[own].mean(axis=0), np.zeros(2, int), np.full(2, side), len(own)) for own in groups]
    return kinds and distinct(kinds)

"""The measurements of objects that users read, in pixels and in the data's own values."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.measure import regionprops_table

from napari_rosecdl.detection.arrays.components import group_maxima, group_means
from napari_rosecdl.detection.regions.regions import Columns
from napari_rosecdl.engine.kernel import Bools, Ints

SHAPE = ("area", "perimeter", "axis_major_length", "axis_minor_length", "eccentricity")
"""As scikit-image names them."""
PLACE = {"centroid-0": "y", "centroid-1": "x", "bbox-0": "y_start", "bbox-2": "y_stop"}
PLACE |= {"bbox-1": "x_start", "bbox-3": "x_stop"}


def measure(values: NDArray[Any], valid: Bools, labels: Ints) -> Columns:
    """Of the consecutive `labels` from 1 on, over `(C, h, w)` values. Intensities leave out missing pixels."""
    count, found = int(labels.max()), regionprops_table(labels, properties=("centroid", "bbox", *SHAPE))
    columns = {name: found[key] for key, name in PLACE.items()} | {name: found[name] for name in SHAPE}
    columns["area"] = columns["area"].astype(np.int64)
    inside = (labels > 0) & valid
    owner = labels[inside]
    is_blank = np.bincount(owner, minlength=count + 1) == 0
    for n, channel in enumerate(values):
        own = channel[inside].astype(float)
        mean, highest = group_means(owner, own, count), group_maxima(owner, own, count, -np.inf)
        spread = np.sqrt(group_means(owner, np.square(own - mean[owner]), count))
        for name, column in (("mean", mean), ("std", spread), ("max", highest)):
            columns[f"intensity_{name}" + f"_{n}" * (len(values) > 1)] = np.where(is_blank, np.nan, column)[1:]
    return columns

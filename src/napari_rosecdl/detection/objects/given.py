"""The user's own objects, as a label image."""

from __future__ import annotations

from typing import Any

import numpy as np

from napari_rosecdl.detection.arrays.box import Box
from napari_rosecdl.detection.data.planes import Planes, as_array, load, to_plane
from napari_rosecdl.engine.kernel import Ints
from napari_rosecdl.errors import RoseCDLError

_WHOLE_NUMBERS = "Give a label image: 0 for the background, and a whole number of its own for each object."


def _axes_of(labels: Any, planes: Planes) -> str:
    return planes.map_axes if len(labels.shape) == len(planes.map_axes) else planes.convolved_axes


def checked_labels(labels: Any, planes: Planes) -> Any:
    """As an array, or None. Those of one plane hold for all planes."""
    if labels is None:
        return None
    if planes.ndim != 2:
        raise RoseCDLError("Only an image has objects, and this is a signal. Leave out `labels`, or check the axes.")
    labels = as_array(labels, "label image")
    if tuple(labels.shape) != planes.sizes(_axes_of(labels, planes)):
        raise RoseCDLError(
            f"Labels of shape {tuple(labels.shape)} do not fit the data. "
            f"Give a label image of shape {planes.sizes(planes.map_axes)}."
        )
    if (kind := np.dtype(labels.dtype).kind) == "b":
        raise RoseCDLError("The labels are a mask of true and false. Number its objects with skimage.measure.label.")
    if kind not in "iuf":
        raise RoseCDLError(f"The labels are of type {labels.dtype}. {_WHOLE_NUMBERS}")
    # A mistake should show before the search, and not after it.
    read_labels(labels, planes, planes.middle(len(planes) // 2, 2048))
    return labels


def cut_given(labels: Any, planes: Planes, box: Box) -> Any:
    """Lazy labels stay lazy."""
    return labels[planes.key(box, _axes_of(labels, planes))]


def read_labels(labels: Any, planes: Planes, box: Box) -> Ints:
    values = to_plane(np.ma.filled(load(cut_given(labels, planes, box)), 0), _axes_of(labels, planes))[0]
    if not ((values >= 0) & (values < 2**63) & (values == np.round(values))).all():
        raise RoseCDLError(f"The labels hold values that are negative or not whole. {_WHOLE_NUMBERS}")
    return values.astype(np.int64)

"""Events as a COCO file: the boxes, masks and categories that networks are trained on."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.pieces import pieces
from napari_rosecdl.io.provenance import signature
from napari_rosecdl.review.events import position_columns, stack_columns
from napari_rosecdl.review.regions import run_lengths

# Not "pattern 2": the numbers of patterns differ from image to image, and would pass for the same kind.
_UNNAMED = "event"
# COCO's tools count the pixels of a mask in 32 bits.
_MAX_PLANE_PIXELS = 2**32 - 1
_VERSION = 1


def check_size(extent: dict[str, int]) -> None:
    if extent["y"] * extent["x"] > _MAX_PLANE_PIXELS:
        raise RoseCDLError("A COCO mask holds at most 4 gigapixels, and this image has more. Export a label image.")


def write_coco(events: pd.DataFrame, labels: Any, dataset: Dataset, path: Path, progress: ProgressCallback) -> None:
    """`labels` is the label image of `events`. Each plane of a stack is an image, with or without events."""
    extent, stack = dict(zip(position_columns(dataset.axes), labels.shape, strict=True)), stack_columns(dataset.axes)
    planes, height, width = [extent[axis] for axis in stack], extent["y"], extent["x"]
    file_name = dataset.name if dataset.path is None else Path(dataset.path).name
    images = [
        {"id": number, "file_name": file_name, "height": height, "width": width}
        | ({"plane": dict(zip(stack, plane, strict=True))} if stack else {})
        | ({"part": dataset.part} if dataset.part else {})
        for number, plane in enumerate(np.ndindex(*planes), start=1)
    ]
    names = {index + 1: name or _UNNAMED for index, name in events["name"].items()}
    categories = {name: number for number, name in enumerate(sorted(set(names.values())), start=1)}
    annotations = []
    for label, places in _pixels(labels, extent, [*stack, "x", "y"], progress):
        plane, places = np.divmod(places, height * width)
        x, y = np.divmod(places, height)
        annotations.append(
            {
                "id": label,
                "image_id": int(plane[0]) + 1,
                "category_id": categories[names[label]],
                "bbox": [int(x.min()), int(y.min()), int(np.ptp(x)) + 1, int(np.ptp(y)) + 1],
                "area": len(places),
                "iscrowd": 0,
                "segmentation": {"size": [height, width], "counts": _spelled(_runs(places, height * width))},
            }
        )
    content = {
        "info": {"description": f"Rare events, written by {signature()}", "version": str(_VERSION)},
        "licenses": [],
        "images": images,
        "categories": [{"id": number, "name": name, "supercategory": _UNNAMED} for name, number in categories.items()],
        "annotations": annotations,
    }
    # ASCII, since pycocotools opens the file in the system's own encoding.
    path.write_text(json.dumps(content), encoding="ascii")


def _pixels(
    labels: Any, extent: dict[str, int], order: list[str], progress: ProgressCallback
) -> Iterator[tuple[int, NDArray[np.int64]]]:
    """Each label with the rising numbers of its pixels, which are counted along the axes in `order`."""
    strides = {axis: math.prod(extent[later] for later in order[at + 1 :]) for at, axis in enumerate(order)}
    found = []
    for window, values in pieces(labels, progress):
        inside = np.nonzero(values)
        places = sum((at + part.start) * strides[axis] for axis, at, part in zip(extent, inside, window, strict=True))
        found.append(pd.DataFrame({"label": values[inside], "place": places}))
    for label, places in pd.concat(found).groupby("label")["place"]:
        yield int(label), np.sort(places.to_numpy())


def _runs(places: NDArray[np.int64], total: int) -> list[int]:
    """The lengths of the stretches outside and inside the mask, in turn."""
    return np.trim_zeros([*run_lengths(places), total - int(places[-1]) - 1], "b")


def _spelled(runs: list[int]) -> str:
    """COCO's text for run lengths: from the fourth on, the change from two before, in signed groups of five bits."""
    letters = []
    for at, length in enumerate(runs):
        value = length - runs[at - 2] if at > 2 else length
        while not -16 <= value < 16:
            value, group = divmod(value, 32)
            letters.append(32 + group)
        letters.append(value % 32)
    return "".join(chr(ord("0") + letter) for letter in letters)

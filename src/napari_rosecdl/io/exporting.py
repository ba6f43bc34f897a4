"""Write the events for other programs, in the format that the file's ending names."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from napari_rosecdl.detection.progress import ProgressCallback, silent
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.atomic import atomic_path
from napari_rosecdl.io.catalogue import catalogue, dataset_of, write_csv
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.marks import write_ds9, write_imagej
from napari_rosecdl.io.mask_tiff import write_mask
from napari_rosecdl.io.report import write_report
from napari_rosecdl.review.events import REJECTED
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.units import check_axes

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result

FORMATS = {
    ".csv": "Catalogue",
    ".reg": "DS9 regions",
    ".zip": "ImageJ ROIs",
    ".tif": "Mask",
    ".html": "Report",
}
IMAGE_ONLY = (".reg", ".zip")
_OTHER_SPELLINGS = {".tiff": ".tif", ".htm": ".html"}


def export(
    review: Review | Result,
    path: str | os.PathLike[str],
    dataset: Dataset | None = None,
    *,
    progress: ProgressCallback | None = None,
) -> None:
    """Write a review or a result as `.csv`, `.reg` (DS9), `.zip` (ImageJ ROIs), `.tif` (mask) or `.html` (report).

    The catalogue lists rejected events with their verdict; regions, ROIs and the mask leave them out.
    `dataset` gives the units and the WCS, and is by default the review's own.
    """
    suffix = Path(path).suffix.lower()
    suffix = _OTHER_SPELLINGS.get(suffix, suffix)
    if suffix not in FORMATS:
        known = ", ".join(f"{ending} ({label})" for ending, label in FORMATS.items())
        raise RoseCDLError(f"Cannot tell the format of {Path(path).name} from its ending. Use one of: {known}.")
    review = _snapshot(review, dataset)
    dataset, events = dataset_of(review.run), review.events
    if suffix in IMAGE_ONLY and "Y" not in dataset.axes:
        raise RoseCDLError(f"{FORMATS[suffix]} mark images, and this is a signal. Export it as .csv.")
    target = Path(path).expanduser()
    for source in {dataset.path, *(source.path for source in review.run.recipe.sources)}:
        if source is not None and Path(source).exists() and target.exists() and target.samefile(source):
            raise RoseCDLError(f"{path} is the data that was searched. Export under another name.")

    if suffix == ".csv":
        write_csv(catalogue(events, dataset).reset_index(names="event"), path)
        return
    standing = events[events["verdict"] != REJECTED]
    with atomic_path(path) as temporary:
        if suffix == ".reg":
            write_ds9(standing, dataset, temporary)
        elif suffix == ".zip":
            write_imagej(standing, dataset, review.run.shape, temporary)
        elif suffix == ".tif":
            write_mask(review, dataset, temporary, progress or silent)
        else:
            write_report(review, dataset, temporary, progress or silent)


def _snapshot(review: Review | Result, dataset: Dataset | None) -> Review:
    """A review of its own, so that judging can go on while a thread writes."""
    if not isinstance(review, Review):
        return Review(review, dataset)
    state = review.state
    if dataset is not None and dataset is not review.dataset:
        check_axes(dataset, state.run.axes)
        state = replace(state, run=replace(state.run, dataset=dataset))
    return Review.from_state(state, review.threshold)

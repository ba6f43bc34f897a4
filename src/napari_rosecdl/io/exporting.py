"""Write the events for other programs, in the format that the file's ending names."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from napari_rosecdl.detection.progress import ProgressCallback, silent
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io import coco, figure, tiff_images
from napari_rosecdl.io.atomic import atomic_path
from napari_rosecdl.io.catalogue import catalogue, dataset_of, write_csv
from napari_rosecdl.io.cleaning import ALL_CUES, events_of_cues, events_to_clean
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.event_mask import event_labels, event_mask
from napari_rosecdl.io.marks import write_ds9, write_imagej
from napari_rosecdl.io.pieces import stage
from napari_rosecdl.io.rate_tables import TABLES, calibrated
from napari_rosecdl.io.report import write_report
from napari_rosecdl.io.sources import protect_sources
from napari_rosecdl.review.events import ACCEPTED, REJECTED, UNREVIEWED
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.units import check_axes

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result

FORMATS = {
    ".csv": "Catalogue",
    ".reg": "DS9 regions",
    ".zip": "ImageJ ROIs",
    ".tif": "Mask",
    ".fits": "Masked image",
    ".html": "Report",
    ".json": "COCO",
    ".png": "Figure",
    ".pdf": "Figure",
}
IMAGE_ONLY = (".reg", ".zip", ".fits", ".json", *figure.SUFFIXES)
_PICTURES = (".fits", ".tif")
_OTHER_SPELLINGS = {".tiff": ".tif", ".htm": ".html", ".fit": ".fits", ".fts": ".fits"}


def export(
    review: Review | Result,
    path: str | os.PathLike[str],
    dataset: Dataset | None = None,
    *,
    progress: ProgressCallback | None = None,
    repaired: bool = False,
    labels: bool = False,
    cues: str | Collection[str] | None = None,
    table: str = "events",
) -> None:
    """Write a review or a result as `.csv`, `.reg` (DS9), `.zip` (ImageJ ROIs), `.tif` (mask), `.fits` (the data with
    its mask), `.html` (report), `.json` (COCO), or `.png` or `.pdf` (the gallery as a figure). With `repaired`, a
    `.fits` or `.tif` holds the data with the events taken out. With `labels`, a `.tif` holds each event's index plus
    one. A `.csv` holds the `table` "events", "objects", "planes" or "tracks".

    The catalogue lists rejected events with their verdict; regions, ROIs, masks and the repair leave them out.
    On a sky, the `.fits` and the repair take out only hits, trails and accepted events. `cues` names the cues whose
    events these two and the mask take in their place, or is "all".
    The label image and COCO hold only the accepted events of a review, and all the detections of a result.
    `dataset` gives the units, the WCS and the FITS header, and is by default the review's own.
    """
    suffix = Path(path).suffix.lower()
    suffix = _OTHER_SPELLINGS.get(suffix, suffix)
    if suffix not in FORMATS:
        known = ", ".join(f"{ending} ({label})" for ending, label in FORMATS.items())
        raise RoseCDLError(f"Cannot tell the format of {Path(path).name} from its ending. Use one of: {known}.")
    if repaired and suffix not in _PICTURES:
        raise RoseCDLError(f"A repaired image cannot be written as {Path(path).name}. End its name in .fits or .tif.")
    if labels and (repaired or suffix != ".tif"):
        raise RoseCDLError(f"A label image cannot be written as {Path(path).name}. Give a .tif, without `repaired`.")
    if table != "events" and (table not in TABLES or suffix != ".csv"):
        raise RoseCDLError(f"Cannot write the table {table!r}. Give a .csv, and one of events, {', '.join(TABLES)}.")
    is_for_training = labels or suffix == ".json"
    if cues is not None and (labels or suffix not in _PICTURES):
        raise RoseCDLError(f"`cues` is for masks and repairs, and not for {Path(path).name}. Leave it out.")
    review = _accepted(review, dataset) if is_for_training else _snapshot(review, dataset)
    dataset, events = dataset_of(review.run), review.events
    if (repaired or suffix in IMAGE_ONLY) and "Y" not in dataset.axes:
        kind = "A repair" if repaired else f"The {suffix} export"
        raise RoseCDLError(f"{kind} needs an image, and this is a signal. Export it as .csv.")
    protect_sources(path, dataset, review.run.recipe, is_image=suffix in _PICTURES)

    if table in TABLES:
        write_csv(calibrated(table, getattr(review.rates(progress=progress), table), dataset), path)
        return
    if suffix == ".csv":
        write_csv(catalogue(events, dataset).reset_index(names="event"), path)
        return
    standing = events[events["verdict"] != REJECTED]
    progress = progress or silent
    with atomic_path(path) as temporary:
        if is_for_training:
            _write_for_training(review, dataset, temporary, progress, is_coco=not labels)
        elif suffix == ".reg":
            write_ds9(standing, dataset, temporary)
        elif suffix == ".zip":
            outlined = event_labels(review, standing.index, progress).array if review.run.can_resume else None
            write_imagej(standing, outlined, dataset, review.run.shape, temporary)
        elif suffix in figure.SUFFIXES:
            figure.write_figure(figure.panels_of(review), temporary, suffix, progress)
        elif suffix == ".html":
            write_report(review, dataset, temporary, progress)
        else:
            writer = tiff_images if suffix == ".tif" else _fits_images()
            _write_picture(review, dataset, writer, temporary, progress, cues, repaired=repaired)


def _write_picture(
    review: Review,
    dataset: Dataset,
    writer: ModuleType,
    path: Path,
    progress: ProgressCallback,
    cues: str | Collection[str] | None,
    *,
    repaired: bool,
) -> None:
    holds_data = repaired or writer is not tiff_images
    if writer is not tiff_images and dataset.data is None:
        raise RoseCDLError(f"A FITS file holds the data too. {' '.join(review.notes)}")
    result = review.resume(progress=progress) if repaired or review.run.can_resume else None
    if cues is None and holds_data:
        chosen = events_to_clean(review)
    else:
        chosen = events_of_cues(review, ALL_CUES if cues is None else cues)
    mask = event_mask(review, chosen, stage(progress, 0, 2 + repaired))
    if result is not None and repaired:
        image = result.repair(mask.array, progress=stage(progress, 1, 3))
        writer.write_repaired(image, mask, dataset, path, stage(progress, 2, 3))
    else:
        if holds_data:
            review.run.check_data()
        writer.write_mask(mask, dataset, path, stage(progress, 1, 2))


def _write_for_training(
    review: Review, dataset: Dataset, path: Path, progress: ProgressCallback, *, is_coco: bool
) -> None:
    if is_coco:
        coco.check_size(review.run.extent)
    accepted = review.events[review.events["verdict"] == ACCEPTED]
    labels = event_labels(review, accepted.index, stage(progress, 0, 2))
    if is_coco:
        coco.write_coco(accepted, labels.array, dataset, path, stage(progress, 1, 2))
    else:
        tiff_images.write_mask(labels, dataset, path, stage(progress, 1, 2))


def _fits_images() -> ModuleType:
    """Loaded on demand, since astropy takes a second."""
    try:
        return import_module("napari_rosecdl.io.fits_images")
    except ImportError as error:
        raise RoseCDLError("Writing FITS needs astropy, which cannot be loaded. Run: pip install astropy") from error


def _accepted(given: Review | Result, dataset: Dataset | None) -> Review:
    """A snapshot in which what is to be trained on is accepted."""
    review = _snapshot(given, dataset)
    verdicts = review.events["verdict"]
    if not isinstance(given, Review):
        review.judge(verdicts.index, ACCEPTED)
    elif len(verdicts) and (verdicts == UNREVIEWED).all():
        # An empty file would teach a network that there is nothing in this image.
        raise RoseCDLError("This export holds the accepted events, and none has a verdict yet. Accept some first.")
    return review


def _snapshot(review: Review | Result, dataset: Dataset | None) -> Review:
    """A review of its own, so that judging can go on while a thread writes."""
    if not isinstance(review, Review):
        return Review(review, dataset)
    state = review.state
    if dataset is not None and dataset is not review.dataset:
        check_axes(dataset, state.run.axes)
        state = replace(state, run=replace(state.run, dataset=dataset))
    return Review.from_state(state, review.threshold)

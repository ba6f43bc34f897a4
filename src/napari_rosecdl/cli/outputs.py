"""The files that `rosecdl detect` writes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io import tiff_images
from napari_rosecdl.io.catalogue import catalogue, joined, write_csv
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.event_mask import EventMask
from napari_rosecdl.io.exporting import IMAGE_ONLY, export
from napari_rosecdl.io.pieces import pieces, stage
from napari_rosecdl.io.rate_tables import TABLES

OUTPUT_SUFFIXES = {
    "detections": ".csv",
    "mask": ".tif",
    "masked": ".fits",
    "repaired": ".fits",
    "report": ".html",
    "regions": ".reg",
    "rois": ".zip",
    "labels": ".tif",
    "coco": ".json",
    "objects": ".csv",
    "outlines": ".tif",
    "tracks": ".csv",
    "figure": ".pdf",
    "maps": ".zarr",
}
CLEANED = ("masked", "repaired")
_MAPS = ("score", "error", "mask")


def part_catalogue(result: Any, dataset: Dataset, part: int | None) -> pd.DataFrame:
    table = catalogue(result.detections, dataset)
    return table if part is None else table.assign(part=part)


def write_catalogue(tables: list[pd.DataFrame], file: str, path: Path) -> None:
    write_csv(joined([table.assign(file=file) for table in tables]), path)


def joint_catalogue(catalogues: dict[str, Path]) -> pd.DataFrame:
    """Of the catalogues as they are on disk, so that a resumed run writes what an unbroken one does."""
    return joined([_read_catalogue(source).assign(file=file) for file, source in catalogues.items()])


def is_catalogue(path: Path) -> bool:
    try:
        _read_catalogue(path)
    except (RoseCDLError, OSError):
        return False
    return True


def write_extra(
    kind: str, result: Any, dataset: Dataset, cues: list[str] | None, progress: ProgressCallback, path: Path
) -> None:
    if kind == "maps":
        _write_maps(result, path, progress)
        return
    if kind == "outlines":
        tiff_images.write_mask(EventMask(result.labels, int(result._objects["area"].sum())), dataset, path, progress)
        return
    if kind in TABLES:
        export(result, path, dataset, progress=progress, table=kind)
        return
    cues = cues if kind in ("mask", *CLEANED) else None
    export(result, path, dataset, progress=progress, repaired=kind == "repaired", labels=kind == "labels", cues=cues)


def suits(kind: str, dataset: Dataset) -> bool:
    """Some are for images, and a batch may hold signals too."""
    return "Y" in dataset.axes or not (OUTPUT_SUFFIXES[kind] in IMAGE_ONLY or kind in ("objects", "outlines"))


def _read_catalogue(path: Path) -> pd.DataFrame:
    try:
        # A channel may be named "NA" or "01".
        text = dict.fromkeys(("file", "name", "channel_name"), str)
        table = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])
        return table.astype({"score": float})
    except (ValueError, KeyError) as error:
        raise RoseCDLError(f"{path} is no longer a catalogue. Move it away, and run the same command.") from error


def _write_maps(result: Any, path: Path, progress: ProgressCallback) -> None:
    """A Zarr group. This process writes its chunks, since a cluster's workers may not see the folder."""
    import dask.array as da
    import zarr

    group = zarr.open_group(zarr.storage.LocalStore(path), mode="w", attributes={"version": 1})
    group.attrs["threshold"] = float(result.threshold)
    axes = tuple(result.axes.replace("C", "").lower())
    for done, name in enumerate(_MAPS):
        values = da.asarray(getattr(result, name))
        layout = {"shape": values.shape, "chunks": values.chunksize, "dimension_names": axes}
        stored = group.create_array(name, dtype=values.dtype, config={"write_empty_chunks": True}, **layout)
        for window, piece in pieces(values, stage(progress, done, len(_MAPS))):
            stored[window] = piece

"""The files that `rosecdl detect` writes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from napari_rosecdl.cli.ledger import OUTPUT_SUFFIXES, remove
from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.atomic import hidden_beside
from napari_rosecdl.io.catalogue import catalogue, joined, write_csv
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.exporting import IMAGE_ONLY, export

_MAPS = ("score", "error", "mask")


def part_catalogue(result: Any, dataset: Dataset, part: int | None) -> pd.DataFrame:
    table = catalogue(result.detections, dataset)
    return table if part is None else table.assign(part=part)


def write_catalogue(tables: list[pd.DataFrame], file: str, path: Path) -> None:
    write_csv(joined([table.assign(file=file) for table in tables]), path)


def write_joint_catalogue(catalogues: dict[str, Path], path: Path) -> int:
    """Join the catalogues of the files as they are on disk, so that a resumed run writes what an unbroken one does."""
    joint = joined([_read_catalogue(source).assign(file=file) for file, source in catalogues.items()])
    write_csv(joint, path)
    return len(joint)


def write_extra(kind: str, result: Any, dataset: Dataset, path: Path, progress: ProgressCallback) -> None:
    if kind == "maps":
        _write_maps(result, path)
    else:
        export(result, path, dataset, progress=progress, repaired=kind == "repaired", labels=kind == "labels")


def suits(kind: str, dataset: Dataset) -> bool:
    """Regions, ROIs, FITS and COCO are for images, and a batch may hold signals too."""
    return "Y" in dataset.axes or OUTPUT_SUFFIXES[kind] not in IMAGE_ONLY


def _read_catalogue(path: Path) -> pd.DataFrame:
    try:
        # A channel may be named "NA" or "01".
        text = dict.fromkeys(("file", "name", "channel_name"), str)
        table = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])
        return table.astype({"score": float})
    except (ValueError, KeyError) as error:
        raise RoseCDLError(f"{path} is no longer a catalogue. Move it away, and run the same command.") from error


def _write_maps(result: Any, path: Path) -> None:
    """A Zarr group, built under a hidden name and moved into place once it is whole."""
    import dask.array as da
    import zarr

    temporary = hidden_beside(path).absolute()
    axes = result.axes.replace("C", "").lower()
    try:
        group = zarr.open_group(zarr.storage.LocalStore(temporary), mode="w", attributes={"version": 1})
        group.attrs["threshold"] = float(result.threshold)
        maps = []
        targets: list[Any] = []
        for name in _MAPS:
            values = da.asarray(getattr(result, name))
            # Each chunk of the store must have one writer.
            maps.append(values.rechunk(values.chunksize))
            layout = {"shape": values.shape, "chunks": values.chunksize, "dimension_names": tuple(axes)}
            targets.append(group.create_array(name, dtype=values.dtype, config={"write_empty_chunks": True}, **layout))
        da.store(maps, targets, lock=False)
        remove(path)
        temporary.replace(path)
    finally:
        remove(temporary)

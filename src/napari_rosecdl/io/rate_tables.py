"""The tables of objects, tracks and rates as they are written: in the file's own units, and joined over files."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari_rosecdl.io.catalogue import catalogue, column_suffix
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.wells import wells_of
from napari_rosecdl.review.units import calibrated_axes

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("objects", "planes", "tracks")
_LENGTHS = ("perimeter", "axis_major_length", "axis_minor_length")
_LAST = ["score", "events", "objects", "rare_objects", "share", "share_low", "share_high", "confidence"]


def calibrated(name: str, table: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """One of the `TABLES`, with further columns in the units that `dataset` knows."""
    if name == "planes":
        return table
    steps = calibrated_axes(dataset)
    if name == "tracks":
        table = catalogue(table.reset_index(), dataset)
        if "t_start" in table and "T" in steps:
            ends = dataset.coordinates("T", table[["t_start", "t_stop"]] - [0, 1])
            table[f"duration_{column_suffix(steps['T'][1])}"] = ends[:, 1] - ends[:, 0] + steps["T"][0]
        spatial = [steps.get(axis) for axis in "ZYX"]
        if "T" not in dataset.axes and all(spatial) and len({unit for _, unit in filter(None, spatial)}) == 1:
            (depth, unit), (height, _), (width, _) = filter(None, spatial)
            table[f"volume_{column_suffix(unit)}3"] = table["size"] * abs(depth * height * width)
        return table
    table = catalogue(table, dataset)
    # Along a slant, pixels that are not square have no one length.
    if "X" in steps and steps["X"] == steps.get("Y"):
        step, unit = steps["X"]
        table = table.assign(**{f"{length}_{column_suffix(unit)}": table[length] * abs(step) for length in _LENGTHS})
    return table


def summary_of(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """From the `planes` of several images, each with its `file` and the name of its `image` in that file."""
    import pandas as pd  # slow to load, and the panel opens without it

    whole = [table.astype(dict.fromkeys(table.select_dtypes("integer"), "Int64")) for table in tables]
    table = pd.concat(whole, ignore_index=True)
    if wells := wells_of(table["file"], table.pop("image")):
        table["well"] = wells
    first = [name for name in ("file", "part", "well") if name in table]
    return table[[*first, *table.columns.difference([*first, *_LAST], sort=False), *_LAST]]

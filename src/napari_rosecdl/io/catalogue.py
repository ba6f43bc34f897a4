"""A table of events in the file's own units, and that table as CSV."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_rosecdl.detection.regions.columns import LINE_COLUMNS
from napari_rosecdl.io.atomic import atomic_path
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.sky import has_ra_and_dec, ra_and_dec
from napari_rosecdl.review.lines import is_line
from napari_rosecdl.review.run import Run
from napari_rosecdl.review.units import NO_UNIT, calibrated_axes, sample_size

if TYPE_CHECKING:
    import pandas as pd

LAST_COLUMNS = [*LINE_COLUMNS, "ra_from", "dec_from", "ra_to", "dec_to", "channel", "channel_name", "track"]
"""These follow all others in a catalogue, so that a program which counts columns finds the others in their places."""
_ASCII_UNITS = str.maketrans({"µ": "u", "μ": "u", "Å": "angstrom", "°": "deg", "/": "_per_"})
# A spreadsheet takes a cell that begins like this for a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def catalogue(table: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """A copy of `table` with what `dataset` knows, in further columns.

    A calibrated axis adds a column named for its unit, such as `x_nm`, and `area_nm2` or `duration_s` follows.
    A signal's own time column gives `time`, and a WCS on the sky `ra` and `dec` in ICRS degrees, of a line's ends too.
    """
    table = table.copy()
    # A table's column of sample numbers gives `time`, which needs no twin.
    shifted = [axis for axis, at in zip(dataset.axes, dataset.origin, strict=False) if at and dataset.time is None]
    units = dict.fromkeys(shifted, NO_UNIT) | {axis: unit for axis, (_, unit) in calibrated_axes(dataset).items()}
    for axis in dataset.axes.replace("C", ""):
        if axis in units:
            table[f"{axis.lower()}_{column_suffix(units[axis])}"] = dataset.coordinates(axis, table[axis.lower()])
    if "area" in table and (size := sample_size(dataset)):
        suffix = column_suffix(size[1])
        table[f"area_{suffix}2" if "Y" in dataset.axes else f"duration_{suffix}"] = table["area"] * size[0]
    if dataset.time is not None and "Y" not in dataset.axes:
        table["time"] = np.asarray(dataset.time)[table["x"].to_numpy(dtype=int)]
    if "channel" in table and dataset.channel_names:
        table["channel_name"] = table["channel"].map(dict(enumerate(dataset.channel_names))).fillna("")
    if has_ra_and_dec(dataset.wcs) and "Y" in dataset.axes:
        ends = {"_from": is_line(table), "_to": is_line(table)} if "x_from" in table else {}
        for end, rows in {"": np.ones(len(table), dtype=bool), **ends}.items():
            degrees = np.full((2, len(table)), np.nan)
            degrees[:, rows] = ra_and_dec(dataset.wcs, *table.loc[rows, [f"x{end}", f"y{end}"]].to_numpy(dtype=float).T)
            table[f"ra{end}"], table[f"dec{end}"] = degrees
    return table[sorted(table, key=LAST_COLUMNS.__contains__)]


def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, strongest event first. Whole numbers stay whole where another table lacks their column."""
    import pandas as pd  # slow to load, and the panel opens without it

    widest_first = sorted(tables, key=lambda table: -len(table.columns.difference(LAST_COLUMNS)))
    columns = list(dict.fromkeys(name for table in widest_first for name in table))
    filled = [table.astype(dict.fromkeys(table.select_dtypes("integer"), "Int64")) for table in tables if len(table)]
    whole = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame()
    ordered = whole.reindex(columns=sorted(columns, key=lambda name: (name != "file", name in LAST_COLUMNS)))
    return ordered.sort_values("score", ascending=False, kind="stable")


def dataset_of(run: Run) -> Dataset:
    """The run's data with its calibration, which is plain pixels if it was given none."""
    if isinstance(run.dataset, Dataset):
        return replace(run.dataset, data=run.data)
    return Dataset(run.data, run.axes, (1.0,) * len(run.axes), ("",) * len(run.axes))


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `table` without its index. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz", "timedelta"]):
        safe[name] = safe[name].map(_as_text)
    text = safe.to_csv(index=False, lineterminator="\r\n")
    with atomic_path(path) as temporary:
        # Excel needs the byte-order mark to see UTF-8; a plain file is spared it, since other readers trip on it.
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def column_suffix(unit: str) -> str:
    return re.sub(r"\W+", "_", unit.translate(_ASCII_UNITS)).strip("_") or NO_UNIT

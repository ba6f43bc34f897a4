"""The CSV files that napari writes for Points and Shapes. A reader claims files by ending, so these come here too."""

from __future__ import annotations

import csv
import re
from pathlib import Path

from napari.layers import Shapes

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.state.origin import LayerData

_AXIS = re.compile(r"axis-\d+")
_LONGEST_HEADER = 2**16


def is_napari_table(path: Path) -> bool:
    if path.suffix.lower() != ".csv" or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return {b"axis-0", b"axis-1"} <= set(re.findall(rb"[\w-]+", file.readline(_LONGEST_HEADER)))
    except OSError:
        # The reader of signals says what is wrong.
        return False


def read_napari_table(path: Path) -> LayerData:
    import pandas as pd  # slow to load, and the panel opens without it

    try:
        # A spreadsheet may have saved the file again, with its own separator and a byte order mark.
        table = pd.read_csv(path, sep=None, engine="python", encoding="utf-8-sig", encoding_errors="replace")
        axes = [name for name in table if _AXIS.fullmatch(name)]
        places = table[axes].replace(",", ".", regex=True).astype(float)
        if len(axes) < 2 or places.isna().any(axis=None):
            raise ValueError("a coordinate is missing")
        if not {"index", "shape-type"} <= set(table):
            features = table.drop(columns=["index", *axes], errors="ignore")
            return places.to_numpy(), {"name": path.stem, "features": features}, "points"
        shapes = [rows for _, rows in table.groupby("index", sort=False)]
        corners = [places.loc[rows.index].to_numpy() for rows in shapes]
        kinds = [rows["shape-type"].iloc[0] for rows in shapes]
        # napari checks the shapes only as it makes the layer, and would answer with a traceback.
        Shapes(corners, ndim=len(axes), shape_type=kinds)
    except (ValueError, TypeError, LookupError, csv.Error) as error:
        raise RoseCDLError(f"{path}: is a damaged table of points or shapes ({error}). Save it again.") from error
    return corners, {"name": path.stem, "ndim": len(axes), "shape_type": kinds}, "shapes"

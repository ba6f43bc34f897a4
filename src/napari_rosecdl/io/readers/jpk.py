"""JPK's AFM images: a TIFF of a thumbnail and a page per channel, calibrated in private tags. Read by tifffile."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import Steps, by_dimension, dataset, spanned, steps_from_metres
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable
from napari_rosecdl.io.readers.tiff_damage import logged_damage_raised

_WIDTH_METRES, _HEIGHT_METRES, _N_COLUMNS, _N_ROWS = 32834, 32835, 32838, 32839
_CHANNEL, _IS_RETRACE, _N_SLOTS, _DEFAULT_SLOT = 32848, 32849, 32896, 32897
# A channel has several calibrations, such as volts, metres and newtons, each in a slot of 48 tags.
_FIRST_SLOT, _SLOT_TAGS = 32912, 48
_SCALING, _GAIN, _OFFSET = 19, 20, 21


def read(path: Path) -> list[Dataset]:
    with logged_damage_raised(), tifffile.TiffFile(path) as tiff:
        pages: list[Any] = [page for page in tiff.pages if _CHANNEL in page.aspage().tags]
        check_loadable(sum(page.size for page in pages) * 8)
        steps = _steps(tiff.pages.first.tags)
        parts = [_dataset(page, steps, path.stat().st_size) for page in pages]
    if not parts:
        raise RoseCDLError("is a TIFF with none of JPK's channels. Change its ending to .tif.")
    return parts


def _steps(tags: Any) -> Steps:
    height, n_rows, width, n_columns = map(tags.valueof, (_HEIGHT_METRES, _N_ROWS, _WIDTH_METRES, _N_COLUMNS))
    return steps_from_metres(height / n_rows, width / n_columns) if height and n_rows and width and n_columns else {}


def _dataset(page: Any, steps: Steps, file_bytes: int) -> Dataset:
    if page.compression == tifffile.COMPRESSION.NONE:
        check_complete(page.shape, page.nbytes, file_bytes)
    gain, offset = _calibration(page.tags)
    # The first row is the bottom one.
    data = np.flipud(page.asarray()).astype(np.float64) * gain + offset
    name = f"{page.tags.valueof(_CHANNEL)} {'retrace' if page.tags.valueof(_IS_RETRACE) else 'trace'}"
    return dataset(data, spanned("YX", data.shape), by_dimension(steps, "YX"), name=name)


def _calibration(tags: Any) -> tuple[float, float]:
    """The gain and the offset of the slot that was chosen at the instrument."""
    slots = range(_FIRST_SLOT, _FIRST_SLOT + _SLOT_TAGS * min(tags.valueof(_N_SLOTS, 0), len(tags)), _SLOT_TAGS)
    slot = next((slot for slot in slots if tags.valueof(slot) == tags.valueof(_DEFAULT_SLOT)), None)
    if slot is None:
        raise ValueError("a channel lacks its calibration")
    scaling = tags.valueof(slot + _SCALING)
    if scaling == "NullScaling":
        return 1.0, 0.0
    if scaling != "LinearScaling":
        raise NotImplementedError(f"its scaling is {scaling}")
    return float(tags[slot + _GAIN].value), float(tags[slot + _OFFSET].value)

"""The mask, the label image and the repaired image as TIFF, written piece by piece."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.event_mask import EventMask
from napari_rosecdl.io.pieces import as_lazy, pieces, write_piece
from napari_rosecdl.io.provenance import REPAIR, WRITER, signature
from napari_rosecdl.review.events import convolved_columns, position_columns, stack_columns
from napari_rosecdl.review.units import NO_UNIT, calibrated_axes

_TILE = 1024
# Past this a plane is tiled. Smaller ones are not, since plain ImageJ cannot open tiles.
_MAX_UNTILED_PIXELS = 2**26
_MAX_CLASSIC_TIFF_BYTES = 2**31
_CENTIMETRES = {"nm": 1e-7, "µm": 1e-4, "μm": 1e-4, "um": 1e-4, "mm": 0.1, "cm": 1.0, "m": 100.0, "Å": 1e-8}


def write_mask(mask: EventMask, dataset: Dataset, path: Path, progress: ProgressCallback) -> None:
    """255 on the events, or their labels, and 0 elsewhere. Stack axes come first, then Y and X. A signal is a row."""
    dtype, gain = (np.dtype(np.uint8), 255) if mask.array.dtype == bool else (mask.array.dtype, 1)
    stack, convolved = stack_columns(dataset.axes), convolved_columns(dataset.axes)
    extent = dict(zip(position_columns(dataset.axes), mask.array.shape, strict=True))
    planes, sides = ([extent[axis] for axis in axes] for axes in (stack, convolved))
    is_tiled = len(sides) == 2 and math.prod(sides) > _MAX_UNTILED_PIXELS
    steps = [_TILE] * 2 if is_tiled else sides
    windows = [
        [slice(at, min(at + step, side)) for at in range(0, side, step)]
        for side, step in zip(sides, steps, strict=True)
    ]
    order = [[axis for axis in extent if axis in convolved].index(axis) for axis in convolved]

    def tiles() -> Iterator[NDArray[Any]]:
        total = math.prod(planes) * math.prod(map(len, windows))
        for done, (plane, window) in enumerate(product(np.ndindex(*planes), product(*windows))):
            progress(Progress("writing", done / total))
            key = dict(zip(stack + convolved, (*plane, *window), strict=True))
            yield mask.array[tuple(key[axis] for axis in extent)].transpose(order).astype(dtype) * gain

    shape = (*planes, *sides) if len(sides) == 2 else (math.prod(planes), *sides)
    axes, is_big = "".join(stack + convolved).upper(), math.prod(shape) * dtype.itemsize > _MAX_CLASSIC_TIFF_BYTES
    # ImageJ takes the pages of any other TIFF for slices. Its own kind has these axes, and neither tiles nor 64 bits.
    is_imagej = axes in ("TYX", "ZYX", "TZYX") and dtype != np.uint32 and not (is_tiled or is_big)
    metadata = {"axes": axes} if len(sides) == 2 else {}
    tifffile.imwrite(
        path,
        tiles() if len(sides) == 2 else np.stack(list(tiles())),
        shape=shape,
        dtype=dtype,
        photometric="minisblack",
        compression="zlib",
        tile=(_TILE, _TILE) if is_tiled else None,
        bigtiff=is_big,
        imagej=is_imagej,
        metadata=metadata | _imagej_calibration(dataset) if is_imagej else metadata,
        software=signature(),
        maxworkers=1,
        **_resolution(dataset),
    )


def write_repaired(repaired: Any, mask: EventMask, dataset: Dataset, path: Path, progress: ProgressCallback) -> None:
    """Uncompressed and in the data's own type. Y and X come last, but for the colours of an RGB image."""
    is_rgb = dataset.axes.endswith("YXC") and repaired.shape[-1] in (3, 4)
    axes = dataset.axes if is_rgb else dataset.axes.replace("Y", "").replace("X", "") + "YX"
    image = as_lazy(repaired).transpose([dataset.axes.index(axis) for axis in axes])
    # TIFF packs booleans into bits, which cannot be written piece by piece.
    dtype = np.dtype(np.uint8) if image.dtype.kind == "b" else image.dtype.newbyteorder("=")
    place = tifffile.imwrite(
        path,
        shape=image.shape,
        dtype=dtype,
        photometric="rgb" if is_rgb else "minisblack",
        planarconfig="contig" if is_rgb else None,
        bigtiff=image.nbytes > _MAX_CLASSIC_TIFF_BYTES,
        metadata={
            "axes": axes.replace("C", "S") if is_rgb and "S" not in axes else axes,
            "history": REPAIR.format(mask.area),
        },
        software=signature(),
        returnoffset=True,
        **_resolution(dataset),
    )
    assert place is not None
    with path.open("rb+") as file:
        for window, values in pieces(image, progress):
            write_piece(file, place[0], image.shape, window, values.astype(dtype))


def is_export(path: Path) -> bool:
    with tifffile.TiffFile(path) as file:
        return file.pages.first.software.startswith(WRITER)


def _imagej_calibration(dataset: Dataset) -> dict[str, Any]:
    """With the unit spelled `um`, and only so, ImageJ reads the resolution tags as pixels per centimetre."""
    steps = calibrated_axes(dataset)
    fields: dict[str, Any] = {"unit": "um"} if _resolution(dataset) else {}
    if "Z" in steps and steps["Z"][1] in _CENTIMETRES and fields:
        fields["spacing"] = steps["Z"][0] * _CENTIMETRES[steps["Z"][1]] * 1e4
    if "T" in steps and steps["T"][1] in ("ms", "s", "min"):
        fields["finterval"], fields["tunit"] = steps["T"]
    return fields


def _resolution(dataset: Dataset) -> dict[str, Any]:
    """TIFF counts pixels per unit, and its only metric unit that all programs know is the centimetre."""
    steps = [calibrated_axes(dataset).get(axis, (1.0, NO_UNIT)) for axis in "XY"]
    if not all(unit in _CENTIMETRES and step > 0 for step, unit in steps):
        return {}
    resolution = tuple(1 / (step * _CENTIMETRES[unit]) for step, unit in steps)
    return {"resolution": resolution, "resolutionunit": "CENTIMETER"} if max(resolution) < 2**32 else {}

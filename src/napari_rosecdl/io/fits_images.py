"""The masked and the repaired image as FITS, written piece by piece."""

from __future__ import annotations

import math
import warnings
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import dask.array as da
import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from numpy.typing import NDArray

from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.io.dataset import Companion, Dataset
from napari_rosecdl.io.event_mask import EventMask
from napari_rosecdl.io.fits_header import make_unit_readable, source_cards, stored_shape, without_storage
from napari_rosecdl.io.pieces import as_lazy, pieces, stage, write_piece
from napari_rosecdl.io.provenance import MASKING, REPAIR, signature
from napari_rosecdl.io.readers.companions import holds_flags

_BLOCK_BYTES = 2880
_MASK = "MASK"
# The lowest flag means a bad pixel in most pipelines, but a fault in transmission in Hubble's.
_DO_NOT_USE, _HUBBLE_COSMIC_RAY = 1, 4096
# FITS has none of these types, so each is stored as one that holds all its values.
_WIDENED = {"b1": "u1", "i1": "i2", "f2": "f4", "f16": "f8"}


def write_mask(mask: EventMask, dataset: Dataset, path: Path, progress: ProgressCallback) -> None:
    """The data as it is, then the extension `MASK`, which is 1 on the events: the layout of astropy's `CCDData`."""
    # Given lookup tables, `CCDData.read` drops the whole WCS.
    cards, _ = source_cards(dataset, with_tables=False)
    make_unit_readable(cards)
    _note(cards, "NMASKED", mask.area, "pixels of events in the extension MASK", MASKING)
    cards.remove("EXTNAME", ignore_missing=True)
    companions = _flagged_companions(mask, dataset)
    if not any(_name(own) == _MASK for own in companions):
        # The WCS again, so that the mask alone lines up in DS9.
        mask_cards = fits.Header([("EXTNAME", _MASK)])
        if dataset.wcs is not None:
            sky = Dataset(dataset.data, dataset.axes, (), (), wcs=dataset.wcs)
            mask_cards.extend(source_cards(sky, with_tables=False)[0])
        companions.insert(0, Companion(mask_cards, _flags(mask, dataset)))
    _write_images(path, [(cards, dataset.data), *companions], dataset, progress)


def write_repaired(repaired: Any, mask: EventMask, dataset: Dataset, path: Path, progress: ProgressCallback) -> None:
    cards, tables = source_cards(dataset, with_tables=True)
    _note(cards, "NREPAIR", mask.area, "pixels replaced by their reconstruction", REPAIR)
    _write_images(path, [(cards, repaired), *_flagged_companions(mask, dataset)], dataset, progress)
    if tables:
        buffer = BytesIO()
        fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(buffer)
        with path.open("ab") as file:
            file.write(buffer.getvalue()[_BLOCK_BYTES:])


def _name(companion: Companion) -> str:
    return str(companion.header.get("EXTNAME", "")).upper()


def _flags(mask: EventMask, dataset: Dataset) -> Any:
    flags = as_lazy(mask.array)[tuple(None if axis == "C" else slice(None) for axis in dataset.axes)]
    return da.broadcast_to(flags, dataset.data.shape)


def _flagged_companions(mask: EventMask, dataset: Dataset) -> list[Companion]:
    """The source's own extensions, with the events added to those that hold flags."""
    companions = []
    # The dataset's owner may have cropped its data.
    for companion in (own for own in dataset.companions if own.data.shape == dataset.data.shape):
        cards, values = without_storage(companion.header), as_lazy(companion.data)
        if holds_flags(_name(companion)):
            is_hubble = _name(companion) == "DQ" and (dataset.header or {}).get("TELESCOP") == "HST"
            bit = _HUBBLE_COSMIC_RAY if is_hubble and values.dtype.itemsize > 1 else _DO_NOT_USE
            flagged = values | bit if values.dtype.kind in "iu" else da.where(values == 0, bit, values)
            values = da.where(_flags(mask, dataset), flagged, values).astype(values.dtype)
            cards["RCDLFLAG"] = bit, "the flag that napari-rosecdl set on its events"
        companions.append(Companion(cards, values))
    return companions


def _write_images(path: Path, images: list[tuple[Any, Any]], dataset: Dataset, progress: ProgressCallback) -> None:
    with path.open("wb") as file:
        for done, (cards, array) in enumerate(images):
            _write_image(file, array, dataset, cards, stage(progress, done, len(images)))


def _note(cards: Any, keyword: str, count: int, meaning: str, deed: str) -> None:
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        cards[keyword] = count, meaning
        cards.add_history(f"{signature()}:")
        cards.add_history(f"  {deed.format(count)}")


def _write_image(file: BinaryIO, array: Any, dataset: Dataset, cards: Any, progress: ProgressCallback) -> None:
    """Add an HDU to the file. Data from a FITS file keeps its layout; any other gets Y and X last, for the WCS."""
    image, shape = as_lazy(array), stored_shape(dataset)
    if shape is None:
        image = image.transpose(np.argsort(["YX".find(axis) for axis in dataset.axes], kind="stable").tolist())
    code = f"{image.dtype.kind}{image.dtype.itemsize}"
    dtype = np.dtype(_WIDENED.get(code, code))
    file.write(_header(dtype, shape or image.shape, cards, is_first=not file.tell()))
    start, size = file.tell(), math.prod(image.shape) * dtype.itemsize
    for window, values in pieces(image, progress):
        write_piece(file, start, image.shape, window, _stored(values.astype(dtype)))
    file.seek(start + size)
    file.write(bytes(-size % _BLOCK_BYTES))


def _zero(dtype: np.dtype[Any]) -> int:
    """FITS stores unsigned integers of more than a byte as signed ones, less this."""
    return 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" and dtype.itemsize > 1 else 0


def _stored(values: NDArray[Any]) -> NDArray[Any]:
    if zero := _zero(values.dtype):
        values = values ^ values.dtype.type(zero)
    return values.astype(values.dtype.newbyteorder(">"))


def _header(dtype: np.dtype[Any], shape: tuple[int, ...], cards: Any, *, is_first: bool) -> bytes:
    layout = [
        ("SIMPLE", True) if is_first else ("XTENSION", "IMAGE"),
        ("BITPIX", (-8 if dtype.kind == "f" else 8) * dtype.itemsize),
        ("NAXIS", len(shape)),
        *((f"NAXIS{number}", int(side)) for number, side in enumerate(reversed(shape), start=1)),
        *([("EXTEND", True)] if is_first else [("PCOUNT", 0), ("GCOUNT", 1)]),
        *([("BSCALE", 1), ("BZERO", _zero(dtype))] if _zero(dtype) else []),
    ]
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        return fits.Header([*layout, *cards.cards]).tostring().encode("ascii")

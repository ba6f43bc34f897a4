"""A review's data and calibration as JSON fields and plain arrays, and the search for data that was left out."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from pathlib import Path, PureWindowsPath
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.archive import Arrays
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.reading import read
from napari_rosecdl.review.recipe import Source

# The side of the central crop by which data is recognised: cheap to read even from a huge file.
_FINGERPRINT_SIDE = 32
_MAX_FITS_AXES = 999


def encode_dataset(dataset: Dataset, *, with_data: bool) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    fields = {
        "scale": [float(step) for step in dataset.scale],
        "units": list(dataset.units),
        "name": dataset.name,
        "path": None if dataset.path is None else str(Path(dataset.path).absolute()),
        "part": dataset.part,
        "channel_names": list(dataset.channel_names),
    }
    arrays = {}
    if with_data:
        data = _loaded(dataset.data[(slice(None),) * len(dataset.axes)])
        arrays["data"] = np.asarray(np.ma.getdata(data))
        if np.ma.is_masked(data):
            arrays["data_mask"] = np.ma.getmaskarray(data)
    if dataset.time is not None:
        time = np.asarray(dataset.time)
        arrays["time"] = time.astype(str) if time.dtype.hasobject else time
    if dataset.wcs is not None:
        # A whole FITS file, since a header alone drops the distortion tables.
        buffer = BytesIO()
        dataset.wcs.to_fits(relax=True).writeto(buffer)
        arrays["wcs"] = np.frombuffer(buffer.getvalue(), dtype=np.uint8)
    if dataset.header is not None:
        from napari_rosecdl.io.fits_header import sound_cards  # brings astropy, which a header has loaded anyway

        arrays["header"] = np.frombuffer(sound_cards(dataset.header).tostring().encode("ascii"), dtype=np.uint8)
    return fields, arrays


def decode_dataset(fields: dict[str, Any], arrays: Arrays, axes: str, shape: tuple[int, ...]) -> Dataset:
    data = arrays.get("data")
    if "data_mask" in arrays:
        data = np.ma.masked_array(data, arrays["data_mask"].reshape(shape))
    dataset = Dataset(
        data,
        axes,
        scale=tuple(map(float, fields["scale"])),
        units=tuple(map(str, fields["units"])),
        name=str(fields["name"]),
        path=None if fields["path"] is None else Path(fields["path"]),
        part=int(fields["part"]),
        wcs=_decode_wcs(arrays["wcs"]) if "wcs" in arrays else None,
        time=arrays.get("time"),
        channel_names=tuple(map(str, fields["channel_names"])),
        header=_decode_header(arrays["header"]) if "header" in arrays else None,
    )
    is_sound = len(axes) == len(shape) == len(dataset.scale) == len(dataset.units)
    if not is_sound or (data is not None and (data.shape != shape or data.dtype.kind not in "biuf")):
        raise ValueError("its data and its axes do not agree")
    if dataset.time is not None and dataset.time.shape != (shape[axes.index("X")],):
        raise ValueError("its time column has the wrong length")
    return dataset


def fingerprint(data: Any) -> str:
    starts = [max(side - _FINGERPRINT_SIDE, 0) // 2 for side in data.shape]
    crop = np.ma.getdata(_loaded(data[tuple(slice(start, start + _FINGERPRINT_SIDE) for start in starts)]))
    return hashlib.sha256(np.nan_to_num(np.asarray(crop, dtype="<f8")).tobytes()).hexdigest()


def relocated(source: Source, review_path: Path) -> Source | None:
    """`source` if its file is where it was, or else beside the review."""
    if source.path is not None:
        # The review may have been saved on another system; a Windows path splits at both kinds of slash.
        for path in (source.path, review_path.parent / PureWindowsPath(source.path).name):
            with suppress(OSError, ValueError):
                if path.exists():
                    return replace(source, path=path)
    return None


def open_sources(sources: tuple[Source, ...], axes: str) -> Any:
    arrays = [_open(source) for source in sources]
    return arrays[0] if len(arrays) == 1 else da.stack([da.asarray(array) for array in arrays], axis=axes.find("C"))


def _open(source: Source) -> Any:
    dataset = read(source.path or "", part=source.part)
    if source.level > len(dataset.levels) or (source.channel is not None and "C" not in dataset.axes):
        raise RoseCDLError(f"{source.path} lacks the level or the channel that was reviewed.")
    data = dataset.levels[source.level - 1] if source.level else dataset.data
    return data if source.channel is None else da.take(da.asarray(data), source.channel, axis=dataset.axes.index("C"))


def _loaded(array: Any) -> Any:
    return array.compute() if isinstance(array, da.Array) else array


def _decode_header(content: NDArray[Any]) -> Any:
    from astropy.io import fits

    from napari_rosecdl.io.fits_header import sound_cards

    header = sound_cards(fits.Header.fromstring(content.tobytes().decode("ascii")))
    if header.get("NAXIS", 0) not in range(_MAX_FITS_AXES + 1):
        raise ValueError("its FITS header is not valid")
    return header


def _decode_wcs(content: NDArray[Any]) -> Any:
    from astropy.io import fits  # a second of start-up that only sky images should pay
    from astropy.wcs import WCS

    # astropy would unpack a zipped file, however large.
    if not content.tobytes().startswith(b"SIMPLE"):
        raise ValueError("its WCS is not a FITS file")
    with fits.open(BytesIO(content.tobytes()), disable_image_compression=True) as parts:
        # With it, astropy warns that the empty image has fewer axes than the WCS.
        del parts[0].header["NAXIS"]
        return WCS(parts[0].header, parts, fix=False)

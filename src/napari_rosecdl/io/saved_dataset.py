"""A review's data and calibration as JSON fields and plain arrays."""

from __future__ import annotations

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.archive import Arrays
from napari_rosecdl.io.dataset import Dataset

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
        from dask.base import compute  # takes a while, and the panel opens without it

        (data,) = compute(dataset.data[(slice(None),) * len(dataset.axes)])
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

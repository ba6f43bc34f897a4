"""A review's data and calibration as JSON fields and plain arrays."""

from __future__ import annotations

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.archive import Arrays
from napari_rosecdl.io.dataset import Companion, Dataset

_MAX_FITS_AXES = 999


def encode_dataset(dataset: Dataset, *, with_data: bool) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    fields = {
        "scale": [float(step) for step in dataset.scale],
        "units": list(dataset.units),
        "origin": [float(value) for value in dataset.origin],
        "name": dataset.name,
        "path": None if dataset.path is None else str(Path(dataset.path).absolute()),
        "part": dataset.part,
        "joined": list(dataset.joined),
        "channel_names": list(dataset.channel_names),
    }
    arrays = {f"ticks/{at}": np.asarray(own, float) for at, own in enumerate(dataset.ticks) if own is not None}
    if with_data:
        data = _loaded(dataset.data)
        arrays["data"] = np.asarray(np.ma.getdata(data))
        if np.ma.is_masked(data):
            arrays["data_mask"] = np.ma.getmaskarray(data)
        for number, (header, values) in enumerate(own for own in dataset.companions if own.data.shape == data.shape):
            arrays[f"companions/{number}/header"] = _encode_header(header)
            arrays[f"companions/{number}/data"] = np.asarray(_loaded(values))
    if dataset.time is not None:
        time = np.asarray(dataset.time)
        arrays["time"] = time.astype(str) if time.dtype.hasobject else time
    if dataset.wcs is not None:
        # A whole FITS file, since a header alone drops the distortion tables.
        buffer = BytesIO()
        dataset.wcs.to_fits(relax=True).writeto(buffer)
        arrays["wcs"] = np.frombuffer(buffer.getvalue(), dtype=np.uint8)
    if dataset.header is not None:
        arrays["header"] = _encode_header(dataset.header)
    return fields, arrays


def decode_dataset(fields: dict[str, Any], arrays: Arrays, axes: str, shape: tuple[int, ...]) -> Dataset:
    data = arrays.get("data")
    if "data_mask" in arrays:
        data = np.ma.masked_array(data, arrays["data_mask"].reshape(shape))
    ticks = tuple(arrays[name].astype(float) if (name := f"ticks/{at}") in arrays else None for at in range(len(axes)))
    dataset = Dataset(
        data,
        axes,
        scale=tuple(map(float, fields["scale"])),
        units=tuple(map(str, fields["units"])),
        name=str(fields["name"]),
        path=None if fields["path"] is None else Path(fields["path"]),
        part=int(fields["part"]),
        joined=tuple(map(str, fields.get("joined", ()))),
        wcs=_decode_wcs(arrays["wcs"]) if "wcs" in arrays else None,
        time=arrays.get("time"),
        channel_names=tuple(map(str, fields["channel_names"])),
        header=_decode_header(arrays["header"]) if "header" in arrays else None,
        origin=tuple(map(float, fields.get("origin", ()))),
        ticks=ticks if any(own is not None for own in ticks) else (),
        companions=tuple(
            Companion(_decode_header(arrays[f"companions/{number}/header"]), arrays[f"companions/{number}/data"])
            for number in range(sum(name.startswith("companions/") for name in arrays) // 2)
        ),
    )
    is_sound = len(axes) == len(shape) == len(dataset.scale) == len(dataset.units)
    is_sound &= len(dataset.origin) in (0, len(axes))
    is_sound &= all(own is None or own.shape == (side,) for own, side in zip(ticks, shape, strict=False))
    held = [values for values in (data, *(own.data for own in dataset.companions)) if values is not None]
    if not is_sound or any(values.shape != shape or values.dtype.kind not in "biuf" for values in held):
        raise ValueError("its data and its axes do not agree")
    if dataset.time is not None and dataset.time.shape != (shape[axes.index("X")],):
        raise ValueError("its time column has the wrong length")
    return dataset


def _loaded(array: Any) -> Any:
    from dask.base import compute  # takes a while, and the panel opens without it

    return compute(array[(slice(None),) * len(array.shape)])[0]


def _encode_header(header: Any) -> NDArray[np.uint8]:
    from napari_rosecdl.io.fits_header import sound_cards  # brings astropy, which a header has loaded anyway

    return np.frombuffer(sound_cards(header).tostring().encode("ascii"), dtype=np.uint8)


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

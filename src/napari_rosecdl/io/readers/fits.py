"""FITS images, cubes and light curves, through astropy. Rows keep astropy's order."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_scales
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError, RoseCDLWarning
from napari_rosecdl.io.dataset import Companion, Dataset
from napari_rosecdl.io.readers.companions import is_companion
from napari_rosecdl.io.readers.content import Content
from napari_rosecdl.io.readers.fits_axes import axis_calibration
from napari_rosecdl.io.readers.layout import UNNAMED, Calibration, dataset, ends_with_channels
from napari_rosecdl.io.readers.lazy import FileArray, as_dask, is_small, mapped_array
from napari_rosecdl.io.readers.light_curve import light_curves
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable, check_shape

_STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_ARCSEC_PER_DEGREE = 3600
_BLOCK_BYTES = 2880
_SIP_TERM = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)")


def read(path: Path) -> list[Dataset]:
    content = Content.of(path)
    with warnings.catch_warnings():
        # Real headers break the standard in many harmless ways, and truncation is checked here.
        warnings.simplefilter("ignore", AstropyWarning)
        with _open(path) as hdus:
            _check_ending(content, hdus)
            if curves := light_curves(hdus):
                return curves
            indices = _science_images(hdus)
            arrays = [_physical_array(content, hdus, index) for index in indices]
            load = content.is_zipped or is_small(*arrays)
            return [
                _with_companions(_dataset(hdus, index, array, load), content, hdus, _companions(hdus, index, indices))
                for index, array in zip(indices, arrays, strict=True)
            ]


def _open(path: Path) -> Any:
    return fits.open(path, do_not_scale_image_data=True)


def _check_ending(content: Content, hdus: Any) -> None:
    """astropy passes over the extensions that a cut file has lost."""
    last = list(hdus)[-1]
    place = last.fileinfo()
    end = place["datLoc"] + place["datSpan"]
    # Some writers leave out the padding of the last block.
    check_complete(getattr(last, "shape", None) or (last.size,), end - _BLOCK_BYTES + 1, content.length)
    if end < content.length:
        with content.open() as file:
            file.seek(end)
            if b"XTENSION".startswith(file.read(8)):
                raise RoseCDLError("is truncated in the header of an extension. Copy or export it again.")


def _science_images(hdus: Any) -> list[int]:
    images = [index for index, hdu in enumerate(hdus) if hdu.is_image and hdu.shape and 0 not in hdu.shape]
    if not images:
        raise RoseCDLError("holds no image or light curve, only headers or tables. Save a table's signal as CSV.")
    # Some writers cannot leave the primary HDU empty, and put a single pixel in it.
    images = [index for index in images if math.prod(hdus[index].shape) > 1] or images
    science = [index for index in images if not is_companion(hdus[index].name)] or images
    return [index for index in science if len(hdus[index].shape) > 1] or science


@dataclass(frozen=True)
class _Physical:
    """Applies BSCALE, BZERO and BLANK to each slice. astropy would scale the whole image at once."""

    stored: FileArray
    gain: float
    zero: float
    blank: int | None

    @property
    def dtype(self) -> np.dtype[Any]:
        stored = self.stored.dtype
        if self.gain == 1 and self.blank is None:
            if self.zero == 0:
                return stored
            if stored.kind == "i" and self.zero == -np.iinfo(stored).min:
                return np.dtype(f"u{stored.itemsize}")
        return np.result_type(stored, np.float32)

    def __call__(self, key: Any) -> NDArray[Any]:
        stored = self.stored[key]
        values = stored.astype(self.dtype)
        if self.gain != 1:
            values *= self.gain
        if self.zero != 0:
            # For unsigned integers the sum wraps round, as the standard intends.
            values += self.dtype.type(self.zero)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values


def _physical_array(content: Content, hdus: Any, index: int) -> FileArray:
    hdu, place = hdus[index], hdus[index].fileinfo()
    header, shape = hdu.header, tuple(hdu.shape)
    dtype = np.dtype(_STORED_TYPES[header["BITPIX"]])
    if isinstance(hdu, fits.CompImageHDU):
        check_shape(shape)
        check_loadable(int(np.prod(hdu.tile_shape, dtype=float)) * dtype.itemsize, "one tile")
        stored = FileArray(partial(_read_tiles, content.path, index), shape, dtype.newbyteorder("="))
        stored[tuple(slice(side - 1, side) for side in shape)]  # Fails now if the header claims too many tiles.
    elif content.is_zipped:
        check_complete(shape, place["datLoc"] + hdu.size, content.length)
        stored = FileArray(hdu.data.__getitem__, shape, dtype.newbyteorder("="))
    else:
        stored = mapped_array(content.path, place["datLoc"], shape, dtype)
    blank = header.get("BLANK") if dtype.kind != "f" else None
    physical = _Physical(stored, header.get("BSCALE", 1), header.get("BZERO", 0), blank)
    return FileArray(physical, shape, physical.dtype)


def _read_tiles(path: Path, index: int, key: Any) -> NDArray[Any]:
    with _open(path) as hdus:
        return np.array(hdus[index].section[key])


def _dataset(hdus: Any, index: int, array: FileArray, load: bool) -> Dataset:
    hdu, ndim, header = hdus[index], array.ndim, _full_header(hdus, index)
    # Without INHERIT the primary header still tells of the exposure, but has no say in the coordinates.
    own = header if hdu.header.get("INHERIT") is True else hdu.header.copy()
    if not str(own.get("CTYPE1", "")).endswith("-SIP"):
        # Drizzling takes the distortion out and leaves its terms behind, which astropy would apply.
        for cards in (own, header):
            for keyword in {keyword for keyword in cards if _SIP_TERM.fullmatch(keyword)}:
                del cards[keyword]
    axes = _axes(own, array.shape)
    wcs = _celestial_wcs(own, hdus) if axes.endswith("YX") else None
    calibration: Calibration = {
        at: axis_calibration(own, hdus, ndim - at, array.shape[at])
        for at in range(ndim if wcs is None else ndim - 2)
        if axes[at] != "C"
    }
    if wcs is not None:
        x_step, y_step = proj_plane_pixel_scales(wcs) * _ARCSEC_PER_DEGREE
        calibration |= {ndim - 2: (y_step, "arcsec"), ndim - 1: (x_step, "arcsec")}
    data = array[...] if load else as_dask(array, axes, getattr(hdu, "tile_shape", None))
    name = f"{hdu.name},{hdu.ver}" if "EXTVER" in hdu.header else hdu.name
    return dataset(data, axes, calibration, wcs=wcs, name=name, header=header)


def _companions(hdus: Any, index: int, science: list[int]) -> list[int]:
    """The extensions of an image's EXTVER. Where that tells no images apart, those between it and the next image."""
    image = hdus[index]
    if [hdus[other].ver for other in science].count(image.ver) == 1 and len(science) > 1:
        near = [at for at, hdu in enumerate(hdus) if hdu.ver == image.ver]
    else:
        stop = min((other for other in science if other > index), default=len(hdus))
        near = list(range(0 if index == science[0] else index, stop))
    described = (at for at in near if at not in science and hdus[at].is_image and is_companion(hdus[at].name))
    return [at for at in described if hdus[at].shape in (image.shape, image.shape[-2:])]


def _with_companions(image: Dataset, content: Content, hdus: Any, indices: list[int]) -> Dataset:
    companions = []
    for index in indices:
        array = _physical_array(content, hdus, index)
        axes = "YX"[-array.ndim :].rjust(array.ndim, UNNAMED)
        is_loaded = isinstance(image.data, np.ndarray)
        values = array[...] if is_loaded else as_dask(array, axes, getattr(hdus[index], "tile_shape", None))
        companions.append(Companion(hdus[index].header.copy(), np.broadcast_to(values.squeeze(), image.data.shape)))
    return replace(image, companions=tuple(companions))


def _axes(header: Any, shape: tuple[int, ...]) -> str:
    axes = "ZYX"[-len(shape) :].rjust(len(shape), UNNAMED)
    first, third = (str(header.get(f"CTYPE{number}", "")).upper() for number in (1, 3))
    if ends_with_channels(shape) and (first.startswith("RGB") or (not first and shape[-1] < min(shape[-3:-1]))):
        return "YXC".rjust(len(shape), UNNAMED)
    if third.startswith(("TIME", "UTC", "MJD")):
        return axes.replace("Z", "T")
    # The standard has no word for colour, so each program has its own.
    says_colour = any("RGB" in str(header.get(key, "")).upper() for key in ("COLORSPC", "CSPACE", "COLORTYP"))
    says_colour |= "siril" in str(header.get("PROGRAM", "")).lower()
    if third.startswith("RGB") or (says_colour and not third and shape[-3:-2] == (3,)):
        return axes.replace("Z", "C")
    return axes


def _full_header(hdus: Any, index: int) -> Any:
    """An empty primary HDU speaks for all extensions: it holds the exposure time, the filter and the like."""
    header = hdus[index].header.copy()
    if index and (header.get("INHERIT") is True or not hdus[0].shape):
        own = set(header) - {"COMMENT", "HISTORY", ""}
        header.extend([card for card in hdus[0].header.copy().cards if card.keyword not in own], end=True)
    return header


def _celestial_wcs(header: Any, hdus: Any) -> Any:
    try:
        wcs = WCS(header, hdus, naxis=2)
    except Exception as error:
        # A cube may have only one sky axis among its first two, which is no fault.
        if header["NAXIS"] == 2:
            cause = str(error).strip().splitlines()[-1]
            message = f"{hdus.filename()}: the WCS is unusable ({cause}), so events get no RA and Dec."
            warnings.warn(message, RoseCDLWarning, stacklevel=2)
        return None
    return wcs if wcs.has_celestial else None

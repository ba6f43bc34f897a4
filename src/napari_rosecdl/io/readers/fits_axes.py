"""What a FITS header says of the axes that are not on the sky: wavelength, velocity, time and the like."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from astropy import units
from astropy.wcs import WCS

from napari_rosecdl.io.readers.sizes import check_loadable

# As in `WAVE-LOG` or `RA---TAN`. An axis without such a code is linear.
_ALGORITHM = re.compile(r"[\w-]{4}-\w{3}.*")


def axis_calibration(header: Any, hdus: Any, number: int, side: int) -> tuple[Any, ...]:
    """An entry of a `Calibration` for the axis of this number, counted from 1."""
    unit = header.get(f"CUNIT{number}", "")
    if _ALGORITHM.fullmatch(str(header.get(f"CTYPE{number}", ""))):
        values = _spectral_values(header, hdus, number, side)
        if values is None:
            return (_number(header, f"CDELT{number}"), unit)
        return _from_values(*values)
    step = _number(header, f"CD{number}_{number}")
    if step is None and (step := _number(header, f"CDELT{number}")) is not None:
        step *= _number(header, f"PC{number}_{number}") or 1
    value, pixel = _number(header, f"CRVAL{number}"), _number(header, f"CRPIX{number}")
    if step is None or (value is None and pixel is None):
        return step, unit
    origin = (value or 0) + (1 - (pixel or 0)) * step
    # IRAF's mark for a dispersion that is linear in the logarithm.
    if header.get("DC-FLAG") == 1 and number == header.get("DISPAXIS", 1):
        check_loadable(8 * side, "an axis")
        return _from_values(10 ** (origin + step * np.arange(side)), unit)
    return step, unit, origin


def _number(header: Any, keyword: str) -> float | None:
    value = header.get(keyword)
    return value if isinstance(value, int | float) else None


def _from_values(values: Any, unit: str) -> tuple[Any, ...]:
    return (values[-1] - values[0]) / max(len(values) - 1, 1), unit, values


def _spectral_values(header: Any, hdus: Any, number: int, side: int) -> tuple[Any, str] | None:
    """In the header's own unit, where wcslib gives SI. None for an axis on the sky, or one that it cannot read."""
    try:
        wcs = WCS(header, hdus).sub([number])
        check_loadable(8 * side, "an axis")
        values = wcs.pixel_to_world_values(np.arange(side)) * units.Unit(wcs.world_axis_units[0])
        unit = header.get(f"CUNIT{number}") or wcs.world_axis_units[0]
        return (values.to_value(unit), unit) if wcs.wcs.lng < 0 and wcs.wcs.lat < 0 else None
    # wcslib raises many kinds of exception.
    except Exception:
        return None

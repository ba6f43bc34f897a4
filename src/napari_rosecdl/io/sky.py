"""From pixels to RA and Dec, whatever frame the WCS is in."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def has_ra_and_dec(wcs: Any) -> bool:
    """Not so for the Sun's or a planet's coordinates, which need an observer to be placed among the stars."""
    return wcs is not None and _frame(wcs) is not None


def ra_and_dec(wcs: Any, x: NDArray[Any], y: NDArray[Any]) -> NDArray[np.float64]:
    """ICRS degrees, of shape `(2, n)`."""
    from astropy.coordinates import SkyCoord

    frame, world = _frame(wcs), wcs.pixel_to_world_values(x, y)
    longitude, latitude = (world[axis] * wcs.wcs.cunit[axis] for axis in (wcs.wcs.lng, wcs.wcs.lat))
    sky = SkyCoord(longitude, latitude, frame=frame).icrs
    return np.array([sky.ra.deg, sky.dec.deg])


def _frame(wcs: Any) -> Any:
    """By the axes' type. astropy goes by `RADESYS` first, and so takes ecliptic coordinates for equatorial ones."""
    from astropy import coordinates  # a second of start-up that only sky images should pay
    from astropy.time import Time
    from astropy.wcs.utils import wcs_to_celestial_frame

    wcs.wcs.set()
    kind, system, equinox = wcs.wcs.lngtyp.strip(), wcs.wcs.radesys, wcs.wcs.equinox
    if kind == "GLON":
        return coordinates.Galactic()
    if kind == "SLON":
        return coordinates.Supergalactic()
    if system not in ("ICRS", "FK5", "FK4", "FK4-NO-E"):
        return None
    if kind == "ELON":
        epoch = Time(2000 if math.isnan(equinox) else equinox, format="byear" if "FK4" in system else "jyear")
        return coordinates.BarycentricMeanEcliptic(equinox=Time(epoch, scale="tt"))
    return wcs_to_celestial_frame(wcs) if kind == "RA" else None

"""The light curves and target pixels of Kepler, K2, TESS and their like: FITS tables with a time and a flux."""

from __future__ import annotations

from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import dataset
from napari_rosecdl.io.readers.signal import check_order, with_gaps
from napari_rosecdl.io.readers.sizes import check_loadable

# The corrected fluxes of each pipeline, before the raw one.
_FLUXES = ("PDCSAP_FLUX", "KSPSAP_FLUX", "DET_FLUX", "CORR_FLUX", "FCOR", "FLUX", "RATE", "SAP_FLUX")
_SECONDS = {"d": 86_400, "day": 86_400, "days": 86_400, "s": 1}
# The barycentric correction stretches the cadence by far less. Past this, the rows were binned or thinned.
_SAME_CADENCE = 0.01


def light_curves(hdus: Any) -> list[Dataset]:
    """One part for each flux. Beside an image other than the aperture's mask, only a table named LIGHTCURVE counts."""
    has_image = any(hdu.is_image and hdu.size and "APERTURE" not in hdu.name.upper() for hdu in hdus)
    candidates = [hdu for hdu in hdus if not hdu.is_image and (not has_image or hdu.name.upper() == "LIGHTCURVE")]
    tables = [hdu for hdu in candidates if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and _fluxes(hdu)]
    check_loadable(sum(table.size for table in tables))
    return [
        _dataset(table, flux, flux if len(tables) == 1 else f"{table.name} {flux}")
        for table in tables
        for flux in _fluxes(table)
    ]


def _fluxes(table: Any) -> list[str]:
    names = {str(name).upper() for name in table.columns.names}
    return [flux for flux in _FLUXES if flux in names] if "TIME" in names else []


def _dataset(table: Any, flux: str, name: str) -> Dataset:
    time, values = np.array(table.data["TIME"], float), np.asarray(table.data[flux])
    if time.ndim != 1 or values.ndim not in (1, 3):
        raise NotImplementedError(f"each row holds several values of {flux}")
    if np.isfinite(time).sum() < 2:
        raise RoseCDLError("its light curve has fewer than two times. Check the download.")
    if values.ndim == 3:
        rows, known = np.arange(len(time)), np.isfinite(time)
        cadence = _cadence(table, float(np.nanmedian(np.diff(time))), np.interp(rows, rows[known], time[known]))
        return dataset(values.astype(values.dtype.newbyteorder("=")), "TYX", {0: cadence}, name=name)
    check_order("TIME", time)
    time, data, step = with_gaps(time, values[None].astype(float))
    return dataset(data, "CX", {1: _cadence(table, step, time)}, time=time, name=name, channel_names=(flux,))


def _cadence(table: Any, measured: float, time: NDArray[Any]) -> tuple[float, str, NDArray[Any]]:
    """With the times, in seconds where the unit of the time is known. Kepler's column calls it "BJD - 2454833"."""
    own = str(table.columns["TIME"].unit or "").strip().lower()
    seconds = _SECONDS.get("d" if "jd" in own else own or str(table.header.get("TIMEUNIT")).strip().lower())
    stated = table.header.get("TIMEDEL")
    step = stated if isinstance(stated, float) and np.isclose(stated, measured, _SAME_CADENCE, 0) else measured
    return (step * seconds, "s", time * seconds) if seconds else (step, "", time)

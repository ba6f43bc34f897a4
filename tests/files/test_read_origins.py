"""An axis has the values that its file gives it: from its origin, in its direction, and across its gaps."""

import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from napari_rosecdl import read
from napari_rosecdl.io.catalogue import catalogue

from .writers.electron import write_dm, write_hspy
from .writers.general import write_hdf5, write_light_curve

N = 400
X = np.arange(N)
LINE = np.random.default_rng(0).random(N)
PAUSED = 1000 + X / 250 + 600 * (X >= 100)


def spectrum(**cards):
    return lambda path: fits.writeto(path, LINE, fits.Header({"CTYPE1": "WAVE", "CUNIT1": "nm"} | cards))


def nexus(path):
    with h5py.File(path, "w") as file:
        file["counts"], file["energy"] = LINE, np.arange(N + 1) * 2.0 + 299
        file["energy"].attrs["units"] = "eV"
        file.attrs.update(signal="counts", axes="energy")


def ome_zarr(path):
    moves = [{"type": "scale", "scale": [2, 2]}, {"type": "translation", "translation": [5, 70]}]
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    multiscale = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": moves}]}
    zarr.create_group(path, attributes={"multiscales": [multiscale]}).create_array("0", data=np.tile(LINE, (20, 1)))


def imagej(path):
    calibration = {"resolution": (0.5, 0.5), "metadata": {"unit": "nm", "xorigin": 10}}
    tifffile.imwrite(path, np.tile(LINE, (20, 1)).astype("f4"), imagej=True, **calibration)


def eels(path):
    write_dm(path, 4, (1000 * LINE).astype("u2"), units=("eV",), origin=-1200.0)


LINEAR = {"CRVAL1": 550, "CRPIX1": 101}
FILES = {
    "cd.fits": (spectrum(CD1_1=0.5, **LINEAR), "x_nm", 500 + 0.5 * X),
    "pc.fits": (spectrum(CDELT1=1, PC1_1=0.5, **LINEAR), "x_nm", 500 + 0.5 * X),
    "unitless.fits": (spectrum(CUNIT1="", CDELT1=1, **LINEAR), "x_scaled", 450 + X),
    "log.fits": (spectrum(CTYPE1="WAVE-LOG", CDELT1=0.5, **LINEAR), "x_nm", 550 * np.exp((X - 100) * 0.5 / 550)),
    "iraf.fits": (spectrum(CRVAL1=2.7, CRPIX1=1, CD1_1=1e-4, **{"DC-FLAG": 1}), "x_nm", 10 ** (2.7 + 1e-4 * X)),
    "a.dm4": (eels, "x_eV", 300 + 0.25 * X),
    "a.hspy": (lambda path: write_hspy(path, LINE, [(-0.5, "eV", False)], offset=300.0), "x_eV", 300 - 0.5 * X),
    "a.nxs": (nexus, "x_eV", 300 + 2 * X),
    "a.h5": (lambda path: write_hdf5(path, {"level": LINE, "wavenumber": 4000.0 - 4 * X}), "x_scaled", 4000 - 4 * X),
    "a.zarr": (ome_zarr, "x_nm", 70 + 2 * X),
    "a.tif": (imagej, "x_nm", 2 * (X - 10)),
}


def listed(dataset, **places):
    return catalogue(pd.DataFrame({"y": 0, "area": 1} | places), dataset)


@pytest.mark.parametrize("name", FILES)
def test_the_calibrated_column_has_the_files_own_values(tmp_path, name):
    write, column, expected = FILES[name]
    write(tmp_path / name)
    assert_allclose(listed(read(tmp_path / name), x=X)[column], expected)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(-2000, 2000), st.floats(-1e4, 1e4), st.floats(0.01, 50), st.sampled_from([1, -1]))
def test_the_planes_of_a_cube_have_the_standards_values(tmp_path_factory, pixel, value, step, sign):
    path = tmp_path_factory.mktemp("cube") / "a.fits"
    cards = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRPIX3": pixel, "CRVAL3": value, "CDELT3": sign * step}
    fits.writeto(path, LINE.reshape(4, 10, 10), fits.Header(cards))
    z = np.arange(4)
    assert_allclose(listed(read(path), x=0, z=z)["z_km_per_s"], value + (z + 1 - pixel) * sign * step, atol=1e-6)


@pytest.mark.parametrize("kind", ["seconds", "dates", "light curve"])
def test_times_after_a_gap_are_not_early(tmp_path, kind):
    path, expected = tmp_path / "a.csv", PAUSED
    if kind == "seconds":
        pd.DataFrame({"time (s)": PAUSED, "level": LINE}).to_csv(path, index=False)
    elif kind == "dates":
        pd.DataFrame({"date": pd.to_datetime(PAUSED, unit="s").round("ms"), "level": LINE}).to_csv(path, index=False)
        expected = PAUSED - PAUSED[0]
    else:
        path, expected = tmp_path / "a.fits", 30_000 * PAUSED
        write_light_curve(path, expected / 86_400, FLUX=LINE)
    dataset = read(path)
    assert_allclose(listed(dataset, x=np.flatnonzero(np.isfinite(dataset.data)))["x_s"], expected)

"""Files of arrays and of recordings."""

import edfio
import h5py
import numpy as np
from astropy.io import fits


def write_hdf5(path, arrays, **settings):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **settings)


def write_mat_7_3(path, variables):
    """HDF5 behind MATLAB's header, with each array's dimensions reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.array([[ord(letter) for letter in value]], "u2") if isinstance(value, str) else value
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if isinstance(value, str) else array.dtype.name)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_edf(path, channels, **settings):
    """`channels` gives each name its whole numbers and its rate. The physical values are a tenth of those."""
    signal, kind = (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    ranges = {"physical_range": (-3000, 3000), "digital_range": (-30_000, 30_000)}
    signals = [signal(values / 10, rate, label=name, **ranges) for name, (values, rate) in channels.items()]
    kind(signals, **settings).write(path)


def write_light_curve(path, time, extension="LIGHTCURVE", **fluxes):
    """As TESS does, with a cadence of two minutes and the aperture's mask last."""
    rows = np.zeros(len(time), [("TIME", "f8"), *((name, "f4", flux.shape[1:]) for name, flux in fluxes.items())])
    for name, values in ({"TIME": time} | fluxes).items():
        rows[name] = values
    table = fits.BinTableHDU(rows, name=extension)
    table.columns["TIME"].unit = "BJD - 2457000, days"
    table.header["TIMEDEL"] = 120 / 86_400
    fits.HDUList([fits.PrimaryHDU(), table, fits.ImageHDU(np.eye(11, dtype="i4"), name="APERTURE")]).writeto(path)

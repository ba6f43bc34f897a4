"""A cut or corrupted file of any format gives data or one line: no crash, no endless loop, no run on the memory."""

import faulthandler
import random
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import asdf
import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from scipy.io import savemat

from napari_rosecdl import RoseCDLError
from napari_rosecdl.io.readers.formats import FORMATS
from napari_rosecdl.io.reading import read_parts

from .writers import electron, general, light, probes

N_ROUNDS = 6
SPARE_BYTES = 2**30
# Not a measure of speed: a reader that loops for ever is stopped, and shows where.
PATIENCE_SECONDS = 300
HEADER_BYTES = 1024
IMAGE = np.random.default_rng(0).integers(0, 256, (20, 24), dtype=np.uint8)
STACK = np.stack([IMAGE, IMAGE[::-1]]).astype(np.uint16)
SIGNAL = IMAGE.ravel()


def write_wfdb(path):
    SIGNAL.astype("<i2").tofile(path.with_name("samples.dat"))
    path.write_text("a 1 120 480\nsamples.dat 16 200/mV 16 0 0 0 0 ECG\n")


WRITERS = {
    "a.fits": lambda path: fits.writeto(path, IMAGE),
    "a-curve.fits": lambda path: general.write_light_curve(path, np.arange(480) / 720, PDCSAP_FLUX=SIGNAL),
    "a.tif": lambda path: tifffile.imwrite(path, STACK, compression="lzw"),
    **dict.fromkeys(["a.png", "a.jpg", "a.jp2", "a.j2k", "a.bmp"], lambda path: Image.fromarray(IMAGE).save(path)),
    "a.npy": lambda path: np.save(path, IMAGE),
    "a.h5": lambda path: general.write_hdf5(path, {"scan/image": IMAGE}, compression="gzip"),
    "a.hspy": lambda path: electron.write_hspy(path, IMAGE, [(2, "nm", False)] * 2),
    "a.mat": lambda path: savemat(path, {"run": {"image": IMAGE, "note": "text"}}),
    "a-zipped.mat": lambda path: savemat(path, {"image": IMAGE}, do_compression=True),
    "a-new.mat": lambda path: general.write_mat_7_3(path, {"image": IMAGE}),
    "a.asdf": lambda path: asdf.AsdfFile({"data": STACK}).write_to(path),
    "a.czi": lambda path: light.write_czi(path, [(plane, {"C": c}) for c, plane in enumerate(STACK)]),
    "a.nd2": lambda path: light.write_nd2(path, STACK[None, ..., None], ["GFP"]),
    "a.lif": lambda path: light.write_lif(path, {"one": (STACK, "CYX"), "two": (IMAGE, "YX")}),
    "a.mrc": lambda path: mrcfile.write(path, STACK),
    "a.gwy": lambda path: probes.write_gwy(path, {"Height": IMAGE}),
    "a.jpk": lambda path: probes.write_jpk(path, *STACK),
    "a.sxm": lambda path: probes.write_sxm(path, STACK, {"Z": "both"}),
    "a.dm3": lambda path: electron.write_dm(path, 3, STACK[0]),
    "a.emd": lambda path: electron.write_velox(path, {"HAADF": STACK}),
    "a_1.ser": lambda path: electron.write_ser(path, STACK, 1e-10),
    "a.csv": lambda path: np.savetxt(path, SIGNAL.reshape(-1, 2), "%d", ","),
    "a.hea": write_wfdb,
    "a.edf": lambda path: general.write_edf(path, {"Fz": (SIGNAL, 120)}),
    "a.bdf": lambda path: general.write_edf(path, {"Fz": (SIGNAL, 120)}),
}
# Text that is cut may be a shorter text.
WHOLE_AT_ANY_LENGTH = ("a.csv", "a.hea")


@contextmanager
def capped_memory_and_time():
    if sys.platform != "linux":
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    faulthandler.dump_traceback_later(PATIENCE_SECONDS, exit=True, file=sys.__stderr__)
    resource.setrlimit(resource.RLIMIT_AS, (held + SPARE_BYTES, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
        faulthandler.cancel_dump_traceback_later()


def corrupted(content, dice):
    """A few bytes changed at the start, at the end or anywhere, since formats keep their indices at all three."""
    changed, everywhere = bytearray(content), range(len(content))
    places = dice.choice([everywhere[:HEADER_BYTES], everywhere[-HEADER_BYTES:], everywhere])
    for place in dice.sample(places, dice.randint(1, 4)):
        changed[place] = dice.choice([0, 127, 255, dice.randrange(256)])
    return changed


def parts_unless_refused(path, content):
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore"), capped_memory_and_time():
            return read_parts(path)
    except RoseCDLError as error:
        message = str(error)
    assert len(message.splitlines()) == 1
    assert "free memory" not in message
    return []


def test_every_format_of_one_file_is_tried():
    assert [kind.name for kind in FORMATS if not any(name.endswith(kind.suffixes) for name in WRITERS)] == [
        "Zarr",
        "EMI",
    ]


@pytest.mark.parametrize("name", WRITERS)
def test_every_outcome_is_data_or_one_line(tmp_path, name):
    WRITERS[name](tmp_path / name)
    content, sound, dice = (tmp_path / name).read_bytes(), read_parts(tmp_path / name), random.Random(name)
    # A new name each time, since libraries remember the files that they have opened.
    for number in range(N_ROUNDS):
        cut = parts_unless_refused(tmp_path / f"cut-{number}-{name}", content[: dice.randrange(1, len(content))])
        if cut and name not in WHOLE_AT_ANY_LENGTH:
            assert all(np.array_equal(part.data, whole.data) for part, whole in zip(cut, sound, strict=True))
        for part in parts_unless_refused(tmp_path / f"corrupted-{number}-{name}", corrupted(content, dice)):
            assert part.data.ndim == len(part.axes) == len(part.scale) == len(part.units)

"""Past the size that is loaded at once, a file's slices are those of the whole, here and in another process."""

import pickle

import asdf
import mrcfile
import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_rosecdl import read
from napari_rosecdl.io.readers import lazy

from .writers.general import write_edf, write_hdf5, write_mat_7_3
from .writers.light import write_czi, write_lif, write_nd2

DATA = np.random.default_rng(0).integers(0, 30_000, (3, 90, 600), dtype=np.uint16)
TILES = [(DATA[z, :, x : x + 250], {"Z": z, "X": x, "M": x // 200}) for z in range(3) for x in (0, 200, 400)]
SIGNALS = DATA.reshape(3, -1)
WRITERS = {
    "a.czi": (DATA, lambda path: write_czi(path, TILES, compression=6)),
    "a.nd2": (DATA, lambda path: write_nd2(path, DATA[None, ..., None], ["GFP"])),
    "a.lif": (DATA, lambda path: write_lif(path, {"a": (DATA, "ZYX")})),
    "colour.lif": (DATA.T, lambda path: write_lif(path, {"a": (DATA[::-1].T, "YXS")})),
    "a.mrc": (DATA, lambda path: mrcfile.write(path, DATA)),
    "a.h5": (DATA, lambda path: write_hdf5(path, {"a": DATA}, chunks=(2, 32, 100), compression="gzip")),
    "a.mat": (DATA.T, lambda path: write_mat_7_3(path, {"a": DATA.T})),
    "a.asdf": (DATA, lambda path: asdf.AsdfFile({"a": DATA}).write_to(path)),
    "a.edf": (SIGNALS / 10, lambda path: write_edf(path, {str(n): (row, 300) for n, row in enumerate(SIGNALS)})),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_large_file_stays_on_disk_and_travels_light(tmp_path, monkeypatch, name):
    monkeypatch.setattr(lazy, "EAGER_BYTES", 1000)
    monkeypatch.setattr(lazy, "_SIGNAL_CHUNK", 7001)
    expected, write = WRITERS[name]
    write(tmp_path / name)
    sent = pickle.dumps(read(tmp_path / name).data)
    assert len(sent) < 10_000
    for key in (np.s_[...], np.s_[1, 5:80:7], np.s_[::-2, 40], np.s_[2:2]):
        assert_allclose(pickle.loads(sent)[key].compute(), expected[key])

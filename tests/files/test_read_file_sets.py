"""A data set that lies in several files counts once, and a forked process reads it as its parent does."""

import multiprocessing
import shutil
import sys

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from napari_rosecdl import RoseCDLError, read
from napari_rosecdl.cli.inputs import find_files
from napari_rosecdl.io.folders import files_in
from napari_rosecdl.io.readers import lazy

from .writers.electron import write_ser
from .writers.light import write_czi, write_ome_set

FRAMES = np.random.default_rng(0).integers(0, 30_000, (3, 40, 50), dtype=np.uint16)


def names(folder):
    """As a folder and as a shell's wildcard gives them."""
    listed = [file.name for file in files_in(folder)]
    assert [file.rpartition("/")[2] for file in find_files([f"{folder.as_posix()}/*"])] == listed
    return listed


@pytest.mark.parametrize("eager_bytes", [10**6, 100])
def test_an_ome_series_in_several_files_is_one_stack(tmp_path, monkeypatch, eager_bytes):
    monkeypatch.setattr(lazy, "EAGER_BYTES", eager_bytes)
    write_ome_set(tmp_path, FRAMES)
    tifffile.imwrite(tmp_path / "other.ome.tif", FRAMES[0])
    assert names(tmp_path) == ["0.ome.tif", "other.ome.tif"]
    assert_array_equal(np.asarray(read(tmp_path / "0.ome.tif").data), FRAMES)


def test_a_copy_of_an_ome_file_that_names_itself_is_a_file_of_its_own(tmp_path):
    write_ome_set(tmp_path, FRAMES[:1])
    shutil.copy(tmp_path / "0.ome.tif", tmp_path / "copy.ome.tif")
    assert names(tmp_path) == ["0.ome.tif", "copy.ome.tif"]


def test_a_wfdb_record_stands_for_its_segments_and_its_sample_files(tmp_path):
    for number, (name, ending) in enumerate({"a": "dat", "b": "mat", "single": "mat"}.items()):
        FRAMES[number].astype("<i2").tofile(tmp_path / f"{name}.{ending}")
        (tmp_path / f"{name}.hea").write_text(f"# note\n{name} 1 250 2000\n{name}.{ending} 16 1/mV 16 0 0 0 0 II\n")
    (tmp_path / "whole.hea").write_text("whole/2 1 250 4000\na 2000\nb 2000\n")
    assert names(tmp_path) == ["single.hea", "whole.hea"]
    assert_array_equal(read(tmp_path / "whole.hea").data, FRAMES[:2].ravel())


def test_an_emi_file_stands_for_its_series(tmp_path):
    (tmp_path / "a.emi").write_bytes(b"JK")
    write_ser(tmp_path / "a_1.ser", FRAMES, 1e-9)
    assert find_files([f"{tmp_path}/*"]) == [str(tmp_path / "a.emi")]


def test_a_zarr_store_that_is_gone_gives_an_error_and_not_zeros(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=FRAMES)
    data = read(tmp_path / "a.zarr").data
    (tmp_path / "a.zarr").rename(tmp_path / "b.zarr")
    with pytest.raises(RoseCDLError, match="a worker cannot see it"):
        data.compute()


def check_frames(data):
    order = np.random.default_rng().integers(0, len(data), 150)
    sys.exit(any((data[t].compute(scheduler="synchronous") != t).any() for t in order))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["a.czi", "a.tif"])
def test_forked_processes_read_the_right_frames(tmp_path, monkeypatch, name):
    monkeypatch.setattr(lazy, "EAGER_BYTES", 1000)
    frames = np.arange(60, dtype=np.uint16)[:, None, None] * np.ones((128, 128), np.uint16)
    if name.endswith("czi"):
        write_czi(tmp_path / name, [(frame, {"T": t}) for t, frame in enumerate(frames)])
    else:
        tifffile.imwrite(tmp_path / name, frames, compression="zlib")
    data = read(tmp_path / name).data
    assert_array_equal(data[1].compute(scheduler="synchronous"), frames[1])
    readers = [multiprocessing.get_context("fork").Process(target=check_frames, args=[data]) for _ in range(3)]
    for reader in readers:
        reader.start()
    for reader in readers:
        reader.join(60)
        reader.kill()
    assert [reader.exitcode for reader in readers] == [0, 0, 0]

"""What holds for every format."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

from napari_rosecdl import RoseCDLError, read

DATA = np.random.default_rng(0).integers(0, 256, (60, 80), dtype=np.uint8)
WRITERS = {
    "a.fits": lambda path: fits.writeto(path, DATA),
    "a.fits.gz": lambda path: fits.writeto(path, DATA),
    "a.fits.fz": lambda path: fits.CompImageHDU(DATA).writeto(path),
    "a.tif": lambda path: tifffile.imwrite(path, DATA),
    "lzw.tif": lambda path: tifffile.imwrite(path, DATA, compression="lzw", rowsperstrip=8),
    "a.png": lambda path: Image.fromarray(DATA).save(path),
    "a.jpg": lambda path: Image.fromarray(DATA).save(path),
    "a.npy": lambda path: np.save(path, DATA),
}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=30)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    for name, write in WRITERS.items():
        write(folder / name)
    return folder


@pytest.mark.parametrize("name", WRITERS)
def test_half_a_file_is_refused(sound, tmp_path, refusal, name):
    content = (sound / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) * 6 // 10])
    assert "truncated" in refusal(tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(kept=st.floats(0, 1))
def test_a_cut_file_is_refused_unless_only_padding_was_lost(sound, name, kept):
    content = (sound / name).read_bytes()
    (sound / f"cut-{name}").write_bytes(content[: int(kept * len(content))])
    try:
        data = read(sound / f"cut-{name}").data
    except RoseCDLError:
        return
    assert_array_equal(data, read(sound / name).data)


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(changes=st.dictionaries(st.integers(0, 500), st.integers(0, 255), min_size=1, max_size=4))
def test_a_damaged_header_gives_a_dataset_or_one_line(sound, name, changes):
    content = bytearray((sound / name).read_bytes())
    for place, value in changes.items():
        content[place] = value
    (sound / f"bad-{name}").write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            dataset = read(sound / f"bad-{name}")
    except RoseCDLError as error:
        assert len(str(error).splitlines()) == 1  # noqa: PT017
    else:
        assert dataset.data.ndim == len(dataset.axes) == len(dataset.scale) == len(dataset.units)


def test_damage_is_laid_to_its_own_file_when_threads_read_at_once(tmp_path):
    def n_frames(name):
        try:
            return len(read(tmp_path / name).data)
        except RoseCDLError:
            return None

    with tifffile.TiffWriter(tmp_path / "whole.tif") as file:
        for _ in range(20):
            file.write(DATA, metadata=None)
    with tifffile.TiffFile(tmp_path / "whole.tif") as file:
        (tmp_path / "cut.tif").write_bytes((tmp_path / "whole.tif").read_bytes()[: file.pages[10].offset])
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(n_frames, ["whole.tif", "cut.tif"] * 50)) == [20, None] * 50


@pytest.mark.parametrize(
    ("true", "given_name", "cause"),
    [("a.png", "b.tif", "holds PNG"), ("a.tif", "b.fits", "holds TIFF"), ("a.npy", "b.csv", "holds NPY")],
)
def test_a_mislabelled_file_is_told_its_true_format(sound, tmp_path, refusal, true, given_name, cause):
    (tmp_path / given_name).write_bytes((sound / true).read_bytes())
    assert cause in refusal(tmp_path / given_name)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.fits", b"<html>404</html>", "is not FITS"),
        ("a.tif", b"", "empty"),
        ("a.docx", b"words", "ending"),
        ("a.csv", b"PK\3\4workbook", "workbook"),
        ("a.csv", bytes(range(256)) * 9, "binary"),
        ("a.emd", b"\x89HDF and no more", "damaged"),
        ("a.hea", b"not a header", "WFDB"),
    ],
)
def test_other_content_is_refused(tmp_path, refusal, name, content, cause):
    (tmp_path / name).write_bytes(content)
    assert cause in refusal(tmp_path / name)


def test_a_missing_file_and_a_folder_are_refused(tmp_path, refusal):
    assert "no such file" in refusal(tmp_path / "a.tif")
    assert "folder" in refusal(tmp_path)


def test_reading_loads_only_the_library_of_the_format(sound):
    code = f"import sys, napari_rosecdl; napari_rosecdl.read({str(sound / 'a.tif')!r}); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "tifffile" in loaded
    assert not loaded & {"torch", "numba", "qtpy", "napari", "astropy", "zarr", "dask", "pandas"}

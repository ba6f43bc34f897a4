"""MRC, SER, EMI and HyperSpy."""

import mrcfile
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import read
from napari_rosecdl.io.reading import read_parts

from .writers.electron import write_hspy, write_ser

VOLUME = np.random.default_rng(0).integers(0, 30_000, (6, 20, 24), dtype=np.int16)


def patch(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


@pytest.mark.parametrize(("name", "dtype"), [("a.mrc", "<i2"), ("a.rec", ">f4"), ("a.map.gz", "<u2")])
def test_mrc_gives_its_values_and_voxel_size(tmp_path, name, dtype):
    with mrcfile.new(tmp_path / name, VOLUME.astype(dtype), "gzip" if name.endswith("gz") else None) as file:
        file.voxel_size = (1.5, 2.5, 4)
        file.set_extended_header(np.zeros(100, "u1"))
    dataset = read(tmp_path / name)
    assert (dataset.axes, dataset.scale, dataset.units) == ("ZYX", pytest.approx((0.4, 0.25, 0.15)), ("nm",) * 3)
    assert_array_equal(dataset.data, VOLUME)


def test_mrc_steps_follow_the_order_in_which_the_cell_is_stored(tmp_path):
    with mrcfile.new(tmp_path / "a.map", VOLUME) as file:
        file.voxel_size = (10, 20, 30)
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    assert_allclose(read(tmp_path / "a.map").scale, (2, 1, 3))


def test_an_old_mrc_of_imods_has_unsigned_bytes_and_no_pixel_size(tmp_path):
    values = VOLUME[0].astype(np.uint8)
    mrcfile.write(tmp_path / "a.st", values.view(np.int8))
    patch(tmp_path / "a.st", 152, b"IMOD")
    patch(tmp_path / "a.st", 208, bytes(8))
    assert read(tmp_path / "a.st").units == ("", "")
    assert_array_equal(read(tmp_path / "a.st").data, values)


def test_a_packed_mrc_and_another_kind_of_map_are_not_called_damaged(tmp_path, refusal):
    mrcfile.write(tmp_path / "a.mrc", VOLUME)
    patch(tmp_path / "a.mrc", 12, bytes([101]))
    assert "cannot be read (mode 101" in refusal(tmp_path / "a.mrc")
    (tmp_path / "a.map").write_text("a linker's map\n" * 99)
    assert "is not MRC" in refusal(tmp_path / "a.map")


@pytest.mark.parametrize(("step", "scale", "unit"), [(3e-10, 0.3, "nm"), (2e8, 0.2, "1/nm"), (1, 1, "")])
def test_a_ser_series_that_was_stopped_gives_its_frames_in_real_or_reciprocal_space(tmp_path, step, scale, unit):
    write_ser(tmp_path / "a_1.ser", VOLUME, step, n_planned=9)
    dataset = read(tmp_path / "a_1.ser")
    assert (dataset.axes, dataset.scale[1:], dataset.units[1:]) == ("SYX", pytest.approx((scale,) * 2), (unit,) * 2)
    assert_array_equal(dataset.data, VOLUME)


def test_an_emi_gives_each_series_beside_it(tmp_path, refusal):
    emi = tmp_path / "map [1].emi"
    emi.write_bytes(b"JK\0\2")
    assert "map [1]_1.ser, which is missing" in refusal(emi)
    write_ser(tmp_path / "map [1]_1.ser", VOLUME[:1], 3e-10)
    write_ser(tmp_path / "map [1]_2.SER", VOLUME.reshape(-1, 24), 5, scan=(6, 20))
    scan, spectra = read_parts(emi)
    assert (scan.axes, spectra.axes, spectra.units) == ("YX", "YXE", ("nm", "nm", "eV"))
    assert_allclose(spectra.scale, (2, 2, 5))
    assert_array_equal(scan.data, VOLUME[0])
    assert_array_equal(spectra.data, VOLUME)


def test_an_empty_ser_is_not_called_damaged(tmp_path, refusal):
    write_ser(tmp_path / "a.ser", VOLUME[:0], 1, n_planned=1)
    assert "cannot be read (its series is empty" in refusal(tmp_path / "a.ser")


@pytest.mark.parametrize(
    ("shape", "n_navigated", "axes"),
    [
        ((6, 20, 24), 1, "SYX"),
        ((6, 20, 24), 2, "YXE"),
        ((120, 24), 1, "SX"),
        ((2880,), 0, "X"),
        ((2, 3, 20, 24), 2, "SRYX"),
    ],
)
def test_hyperspy_axes_are_told_by_which_are_navigated(tmp_path, shape, n_navigated, axes):
    steps = [0.5 + index for index in range(len(shape))]
    described = [(step, "nm" if index else None, index < n_navigated) for index, step in enumerate(steps)]
    write_hspy(tmp_path / "a.hspy", VOLUME.reshape(shape), described)
    dataset = read(tmp_path / "a.hspy")
    assert (dataset.axes, dataset.scale, dataset.units) == (axes, tuple(steps), ("", *["nm"] * (len(shape) - 1)))
    assert_array_equal(dataset.data, VOLUME.reshape(shape))


def test_a_hyperspy_colour_image_has_channels(tmp_path):
    colours = np.moveaxis(VOLUME[:3], 0, -1).astype(np.uint8, order="C")
    write_hspy(tmp_path / "a.hspy", colours.view([(name, "u1") for name in "RGB"])[..., 0], [(2, "um", False)] * 2)
    dataset = read(tmp_path / "a.hspy")
    assert (dataset.axes, dataset.units) == ("YXC", ("µm", "µm", ""))
    assert_array_equal(dataset.data, colours)

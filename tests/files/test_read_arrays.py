"""PNG, JPEG, NPY and Zarr."""

import json
import pickle
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

from napari_rosecdl import read
from napari_rosecdl.io.reading import read_parts


@pytest.mark.parametrize("channels", [(), (3,), (4,)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_keeps_every_bit(tmp_path, dtype, channels):
    data = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (20, 30, *channels), dtype=dtype)
    (tmp_path / "a.PNG").write_bytes(imagecodecs.png_encode(data))
    dataset = read(tmp_path / "a.PNG")
    assert dataset.axes == "YXC"[: data.ndim]
    assert_array_equal(dataset.data, data, strict=True)


def test_a_png_palette_gives_its_colours_and_its_transparency(tmp_path):
    picture = Image.fromarray(np.arange(600).reshape(20, 30).astype(np.uint8) % 3).convert("P")
    picture.putpalette([255, 0, 0, 0, 200, 0, 9, 9, 90])
    picture.save(tmp_path / "a.png", transparency=2)
    assert read(tmp_path / "a.png").data[0, :3].tolist() == [[255, 0, 0, 255], [0, 200, 0, 255], [9, 9, 90, 0]]


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P"])
def test_a_grey_png_is_the_same_in_every_mode(tmp_path, image, mode):
    grey = (image % 2 * 255).astype(np.uint8)
    Image.fromarray(grey).convert(mode).save(tmp_path / "a.png")
    assert_array_equal(read(tmp_path / "a.png").data, grey)


@pytest.mark.parametrize("mode", ["RGB", "CMYK"])
def test_jpeg_comes_as_rgb(tmp_path, mode):
    Image.new("RGB", (30, 20), (200, 100, 50)).convert(mode).save(tmp_path / "a.JPG", quality=95)
    data = read(tmp_path / "a.JPG").data
    assert data.shape == (20, 30, 3)
    assert np.abs(data - np.array([200, 100, 50])).max() <= 3


def test_a_png_header_that_claims_too_much_is_refused(tmp_path, image, refusal):
    content = bytearray(imagecodecs.png_encode(image))
    content[16:24] = struct.pack(">II", 40_000, 40_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / "a.png").write_bytes(content)
    assert "40000 × 40000" in refusal(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((500,), "X"),
        ((500, 1), "X"),
        ((500, 3), "XC"),
        ((12, 5000), "CX"),
        ((40, 500), "YX"),
        ((20, 30, 3), "YXC"),
        ((20, 30, 2), "YXC"),
        ((2, 20, 30, 7), "SYXC"),
        ((20, 30, 16), "SYX"),
        ((1, 20, 30, 1), "YX"),
        ((3, 20, 30), "SYX"),
        ((2, 5, 20, 30), "SRYX"),
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_npy_axes_follow_from_the_shape(tmp_path, shape, axes, order):
    data = np.random.default_rng(0).random(shape).astype(">f4", order=order)
    np.save(tmp_path / "a.npy", data)
    dataset = read(tmp_path / "a.npy")
    assert dataset.axes == axes
    assert_array_equal(dataset.data, data.squeeze())


@pytest.mark.parametrize("named", [False, True])
def test_an_npy_table_gives_its_time_column(tmp_path, named):
    time, values = 10 + np.arange(300) / 4, np.random.default_rng(0).random(300)
    np.save(tmp_path / "a.npy", np.rec.fromarrays([values, time], names="mV,t") if named else np.c_[time, values])
    dataset = read(tmp_path / "a.npy")
    assert (dataset.axes, dataset.scale) == ("X", (0.25,))
    assert_array_equal(dataset.time, time)
    assert_array_equal(dataset.data, values)


def test_a_large_npy_stays_on_disk_and_travels_light(tmp_path, large_image, peak_bytes):
    np.save(tmp_path / "a.npy", large_image)
    assert len(pickle.dumps(read(tmp_path / "a.npy").data)) < 100_000
    read(tmp_path / "a.npy").data[0, 0].compute()  # Unmeasured: dask imports its schedulers on first use.
    window, peak = peak_bytes(lambda: np.asarray(read(tmp_path / "a.npy").data[1030:1070, 2000:2030]))
    assert_array_equal(window, large_image[1030:1070, 2000:2030])
    assert peak < large_image.nbytes / 2


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.array([{}, []], dtype=object), "could run code"),
        (np.array(["a", "b"]), "not numbers"),
        (np.ones((20, 20), complex), "complex"),
        (np.zeros((0, 20)), "no image or signal"),
        (np.float32(1), "no image or signal"),
    ],
)
def test_an_npy_of_no_use_is_refused(tmp_path, refusal, data, cause):
    np.save(tmp_path / "a.npy", data)
    assert cause in refusal(tmp_path / "a.npy")


def test_an_npy_header_that_claims_too_much_is_refused(tmp_path, refusal):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})
    assert "100000 × 100000" in refusal(tmp_path / "a.npy")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", ["a.ZARR", "no ending"])
def test_zarr_is_lazy(tmp_path, image, version, name):
    zarr.create_array(tmp_path / name, data=image, chunks=(16, 16), zarr_format=version)
    dataset = read(tmp_path / name)
    assert dataset.axes == "YX"
    assert not isinstance(dataset.data, np.ndarray)
    assert_array_equal(dataset.data[:], image)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_axes_pixel_size_channels_and_levels(tmp_path, image, version):
    data = np.stack([image, image // 2])[None]
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="w", zarr_format=version)
    levels = []
    for step in (1, 2):
        group.create_array(f"s{step}", data=np.ascontiguousarray(data[..., ::step, ::step]))
        transform = {"type": "scale", "scale": [1, 1, 0.5 * step, 0.25 * step]}
        levels.append({"path": f"s{step}", "coordinateTransformations": [transform]})
    axes = [{"name": "t"}, {"name": "c"}, *({"name": name, "unit": "micrometer"} for name in "yx")]
    metadata = {
        "multiscales": [{"axes": axes, "datasets": levels}],
        "omero": {"channels": [{"label": n} for n in "ab"]},
    }
    group.attrs.update({"ome": metadata} if version == 3 else metadata)
    dataset = read(tmp_path / "a.ome.zarr")
    assert (dataset.axes, dataset.scale, dataset.units) == ("CYX", (1, 0.5, 0.25), ("", "µm", "µm"))
    assert dataset.channel_names == ("a", "b")
    assert not isinstance(dataset.data, np.ndarray)
    assert_array_equal(dataset.data, data[0])
    assert_array_equal(dataset.levels[0], data[0, :, ::2, ::2])


@pytest.mark.parametrize(
    ("described", "axes"),
    [
        ("stain:channel y:space x:space", "CYX"),
        ("frame:time row:space column:space", "TYX"),
        ("a:space b:space c:space", "ZYX"),
        ("x:space y:space dye:channel", "XYC"),
        ("angle:tilt y:space x:space", "SYX"),
    ],
)
def test_the_type_of_an_ome_zarr_axis_counts_before_its_name(tmp_path, image, described, axes):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=np.stack([image] * 2))
    typed = [dict(zip(["name", "type"], axis.split(":"), strict=True)) for axis in described.split()]
    group.attrs["multiscales"] = [{"axes": typed, "datasets": [{"path": "0"}]}]
    assert read(tmp_path / "a.zarr").axes == axes


def test_each_image_of_a_zarr_group_is_a_part_but_its_coordinates_are_not(tmp_path, image):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("x", data=np.arange(64))
    group.create_array("before", data=image)
    group.create_array("movie", data=np.stack([image] * 3), dimension_names=["time", "y", "x"])
    assert {part.name: part.axes for part in read_parts(tmp_path / "a.zarr")} == {
        "a [before]": "YX",
        "a [movie]": "TYX",
    }


@pytest.mark.parametrize(
    ("shape", "chunks", "cause"),
    [((10**9, 10**9), (64, 64), "limit"), ((10**5, 10**5), (10**5, 10**5), "chunk"), ((99, 99), (9, 9), "no chunk")],
)
def test_a_zarr_that_claims_too_much_is_refused(tmp_path, refusal, shape, chunks, cause):
    zarr.create_array(tmp_path / "a.zarr", shape=shape, chunks=chunks, dtype="f4")
    assert cause in refusal(tmp_path / "a.zarr")


def test_pickled_zarr_chunks_are_refused(tmp_path, image, refusal):
    zarr.create_array(tmp_path / "a.zarr", data=image, zarr_format=2)
    metadata = tmp_path / "a.zarr" / ".zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "zlib"}, {"id": "pickle"}]}))
    assert "pickle" in refusal(tmp_path / "a.zarr")

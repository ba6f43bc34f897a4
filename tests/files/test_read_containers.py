"""HDF5, MAT and ASDF, which may hold anything."""

import asdf
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

from napari_rosecdl import RoseCDLWarning, read
from napari_rosecdl.io.reading import read_parts

from .writers.general import write_hdf5, write_mat_7_3

RANDOM = np.random.default_rng(0)
FRAMES = RANDOM.integers(0, 256, (20, 24, 30), dtype=np.uint8)
TRACES = RANDOM.normal(size=(2, 500))
WRITERS = {
    "a.h5": write_hdf5,
    "a.mat": savemat,
    "zipped.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "old.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "new.mat": lambda path, arrays: write_mat_7_3(path, {name: np.atleast_2d(one) for name, one in arrays.items()}),
    "a.asdf": lambda path, arrays: asdf.AsdfFile(arrays).write_to(path),
    "lz4.asdf": lambda path, arrays: asdf.AsdfFile(arrays).write_to(path, all_array_compression="lz4"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_images_and_signals_come_largest_first_without_settings_or_coordinates(tmp_path, image, name):
    integers = (TRACES * 100).astype(np.int16)
    arrays = {"affine": np.eye(3, dtype="u1"), "columns": np.arange(64), "ecg": integers, "scan": image}
    WRITERS[name](tmp_path / name, arrays | {"t": np.arange(500) * 4})
    scan, ecg = read_parts(tmp_path / name)
    assert (scan.name.endswith("[scan]"), scan.axes, ecg.axes, ecg.scale[1], ecg.time[9]) == (True, "YX", "CX", 4, 36)
    assert_array_equal(scan.data, image)
    assert_array_equal(ecg.data, integers)


@pytest.mark.parametrize("name", ["a.h5", "a.mat", "a.asdf"])
@pytest.mark.parametrize(("value", "cause"), [(np.ones((20, 20), complex), "complex"), (np.ones(1), "no array")])
def test_a_sound_file_of_no_use_says_why(tmp_path, refusal, name, value, cause):
    WRITERS[name](tmp_path / name, {"value": value})
    assert cause in refusal(tmp_path / name)


def test_hdf5_axes_and_steps_come_from_nexus_dimension_scales_and_fiji(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file["nexus/counts"], file["nexus/time"], file["nexus/x"] = FRAMES, np.arange(20) * 3, np.arange(31) / 4
        file["nexus"].attrs.update(signal="counts", axes=["time", "y", "x"])
        file["nexus/x"].attrs["units"] = np.bytes_("mm")
        file["scaled"], file["rows"] = FRAMES[0], np.arange(24) * 7
        file["scaled"].dims[0].attach_scale(file["rows"])
        file["stack"] = FRAMES[:5]
        file["stack"].attrs["element_size_um"] = [2, 0.5, 0.25]
    nexus, stack, scaled = read_parts(tmp_path / "a.nxs")
    assert (nexus.axes, nexus.scale, nexus.units) == ("TYX", (3, 1, 0.25), ("", "", "mm"))
    assert (stack.scale, stack.units, scaled.scale) == ((2, 0.5, 0.25), ("µm",) * 3, (7, 1))


def test_an_hdf5_table_is_a_signal(tmp_path):
    write_hdf5(tmp_path / "a.h5", {"log": np.rec.fromarrays([np.arange(500) / 4, *TRACES], names="time,a,b")})
    dataset = read(tmp_path / "a.h5")
    assert (dataset.channel_names, dataset.scale[1]) == (("a", "b"), 0.25)
    assert_array_equal(dataset.data, TRACES)


@pytest.mark.parametrize("kind", ["link", "virtual", "raw"])
def test_hdf5_never_reads_another_file(tmp_path, image, refusal, kind):
    write_hdf5(tmp_path / "other.h5", {"image": image})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if kind == "link":
            file["far"] = h5py.ExternalLink(tmp_path / "other.h5", "image")
        elif kind == "raw":
            file.create_dataset("far", (20, 20), "u1", external=str(tmp_path / "other.h5"))
        else:
            layout = h5py.VirtualLayout(image.shape, image.dtype)
            layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "image", image.shape)
            file.create_virtual_dataset("far", layout)
    (tmp_path / "a.emd").write_bytes((tmp_path / "a.h5").read_bytes())
    assert "keeps far in another file" in refusal(tmp_path / "a.h5")
    assert "keeps far in another file" in refusal(tmp_path / "a.emd")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["near"] = FRAMES[0]
    with pytest.warns(RoseCDLWarning, match="passed over far"):
        assert_array_equal(read(tmp_path / "a.h5").data, FRAMES[0])


def test_a_missing_hdf5_filter_and_hdf4_are_not_called_damaged(tmp_path, refusal):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        packed = file.create_dataset("a", (20, 20), "u1", chunks=(20, 20), compression=333, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0, 0), b"packed")
    assert "pip install hdf5plugin" in refusal(tmp_path / "a.h5")
    (tmp_path / "a.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(99))
    assert "is HDF4" in refusal(tmp_path / "a.hdf")


@pytest.mark.parametrize("name", ["a.mat", "new.mat"])
@pytest.mark.parametrize(
    ("shape", "axes"),
    [((20, 24, 30), "YXS"), ((20, 24, 3, 10), "YXCS"), ((20, 24, 1, 30), "YXS"), ((5, 96, 30), "SYX")],
)
def test_matlab_has_rows_and_columns_first(tmp_path, name, shape, axes):
    WRITERS[name](tmp_path / name, {"movie": FRAMES.reshape(shape)})
    assert read(tmp_path / name).axes == axes
    assert_array_equal(read(tmp_path / name).data, FRAMES.reshape(shape).squeeze())


def test_matlab_arrays_are_found_in_structs_and_cells_and_text_is_no_signal(tmp_path, image):
    cells = np.array([FRAMES[0], "a note", sparse.eye(40).tocsc()], object)
    savemat(tmp_path / "a.mat", {"run": {"frame": image, "rest": cells, "none": {}}})
    assert [part.name for part in read_parts(tmp_path / "a.mat")] == ["a [run/frame]", "a [run/rest(1)]"]
    write_mat_7_3(tmp_path / "a.mat", {"run/frame": image, "note": "a long note " * 9})
    assert [part.data.shape for part in read_parts(tmp_path / "a.mat")] == [image.shape]


def test_a_mat_value_of_an_unknown_type_is_refused_and_does_not_kill_python(tmp_path, image, refusal):
    savemat(tmp_path / "a.mat", {"a": image})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[-image.nbytes - 8] = 200
    (tmp_path / "a.mat").write_bytes(content)
    assert "damaged" in refusal(tmp_path / "a.mat")


def test_asdf_gives_the_science_array_under_unknown_tags_with_its_mask(tmp_path, image):
    masked = np.ma.masked_greater(image.astype(">u2"), 50_000)
    tree = {"roman": {"data": masked, "dq": image * 0 + 1, "err": image / 9, "meta": {"wcs": [FRAMES]}}}
    asdf.AsdfFile(tree).write_to(tmp_path / "a.asdf")
    tagged = (tmp_path / "a.asdf").read_bytes().replace(b"\nroman:", b"\nroman: !<asdf://example.org/image-1.0.0>")
    (tmp_path / "a.asdf").write_bytes(tagged.partition(b"#ASDF BLOCK INDEX")[0])
    (dataset,) = read_parts(tmp_path / "a.asdf")
    assert_allclose(dataset.data, np.where(image > 50_000, np.nan, image))


def test_asdf_runs_no_code_and_reads_no_other_file(tmp_path, image, refusal):
    asdf.AsdfFile({"data": image}).write_to(tmp_path / "far.asdf", all_array_storage="external")
    assert "keeps data in another file" in refusal(tmp_path / "far.asdf")
    asdf.AsdfFile({"data": FRAMES[0], "extra": "HERE"}).write_to(tmp_path / "a.asdf", include_block_index=False)
    nodes = f"[!!python/object/apply:os.mkdir ['{tmp_path}/ran'], {{$ref: 'far.asdf#/data'}}]"
    (tmp_path / "a.asdf").write_bytes((tmp_path / "a.asdf").read_bytes().replace(b"HERE", nodes.encode()))
    assert [part.data.shape for part in read_parts(tmp_path / "a.asdf")] == [(24, 30)]
    assert not (tmp_path / "ran").exists()


def test_evenly_spaced_positions_are_the_step_of_a_spectrum_and_no_part(tmp_path):
    write_hdf5(tmp_path / "a.h5", {"axis": np.linspace(900, 401, 500) * 2, "counts": TRACES[0]})
    (dataset,) = read_parts(tmp_path / "a.h5")
    assert (dataset.scale, dataset.time) == (pytest.approx((2,)), None)
    assert_array_equal(dataset.data, TRACES[0])

"""Lazy data is never loaded whole, and gives the events of the same data in memory."""

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from napari_rosecdl import RoseCDL, detect
from napari_rosecdl.engine.threads import already_parallel
from napari_rosecdl.samples import heartbeats, letters, letters_scene

NEAR = 16


class Watched:
    """An array that notes the size of each read."""

    def __init__(self, array):
        self._array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim
        self.reads = []

    def __getitem__(self, key):
        piece = self._array[key]
        self.reads.append(piece.size)
        return piece


def stored(kind, data, folder):
    chunks = (1,) * (data.ndim - 2) + ((300, 500) if data.ndim > 1 else (70_000,))
    if kind == "dask":
        return da.from_array(data, chunks=chunks)
    if kind == "zarr":
        return zarr.create_array(folder / "a.zarr", data=data, chunks=chunks)
    np.save(folder / "a.npy", data)
    return np.load(folder / "a.npy", mmap_mode="r")


@pytest.fixture(scope="module")
def wide():
    return letters_scene(2200, seed=4, n_rare=60).data[:1200]


@pytest.fixture(scope="module")
def in_memory(wide):
    return detect(wide)


@pytest.mark.parametrize("kind", ["dask", "zarr", "memmap"])
def test_a_lazy_image_gives_the_same_model_events_and_maps(wide, in_memory, tmp_path, kind):
    result = detect(stored(kind, wide, tmp_path))
    assert len(result.detections) > 20
    assert_allclose(result.model.atoms_, in_memory.model.atoms_, atol=1e-5)
    assert_frame_equal(result.detections, in_memory.detections, rtol=1e-4)
    assert all(isinstance(getattr(result, name), da.Array) for name in ("score", "error", "mask", "reconstruction"))
    window = np.s_[100:200, 700:1300]
    assert_allclose(result.score[window], in_memory.score[window], atol=1e-3)
    assert_array_equal(result.mask[window], in_memory.mask[window])


def test_a_lazy_stack_gives_the_same_events(page_model, tmp_path):
    stack = np.stack([letters(300, seed=frame, n_rare=frame % 2) for frame in range(6)])
    events = page_model.detect(stored("zarr", stack, tmp_path), "TYX").detections
    assert sorted(events["t"]) == [1, 3, 5]
    assert_frame_equal(events, page_model.detect(stack, "TYX").detections, rtol=1e-4)


def test_a_lazy_signal_gives_the_same_events(tmp_path):
    signal = heartbeats(200_000, n_rare=8)
    events = detect(stored("dask", signal, tmp_path)).detections
    assert len(events) >= 8
    assert_frame_equal(events, detect(signal).detections, rtol=1e-4)


def test_learning_reads_a_sample_of_a_huge_image(page):
    huge = Watched(np.broadcast_to(page.data, (400, *page.data.shape)))
    RoseCDL().fit(huge, "TYX")
    assert 0 < sum(huge.reads) < np.prod(huge.shape) / 5


@pytest.mark.parametrize("wrap", [lambda array: array, lambda array: da.from_array(array, chunks=256, name=False)])
def test_no_read_takes_more_than_a_tile_and_maps_are_read_only_where_asked(wide, page_model, wrap):
    data = Watched(wide)
    result = page_model.detect(wrap(data))
    assert max(data.reads) < wide.size * 0.6
    data.reads.clear()
    assert result.score[:50, :50].compute().shape == (50, 50)
    assert sum(data.reads) < wide.size * 0.7


def test_detecting_in_a_memory_map_allocates_less_than_its_size(page, page_model, tmp_path, peak_bytes):
    mapped = stored("memmap", np.broadcast_to(page.data.astype(float), (30, *page.data.shape)), tmp_path)
    # One tile at a time, so that the peak does not depend on the number of cores.
    with already_parallel():
        events, peak = peak_bytes(lambda: page_model.detect(mapped, "TYX").detections)
    assert len(events) == 30 * len(page.positions)
    assert peak < mapped.nbytes


def test_an_event_on_or_beside_the_corner_of_four_tiles_is_found_once(page_model, distances):
    scene, side = letters_scene(2000, seed=5, n_rare=100), 1600
    seam = page_model.detect(da.from_array(scene.data[:side, :side])).score.chunks[0][0]
    assert seam < side
    for place in (seam - 9, seam, seam + 6):
        corners = scene.positions - place
        top, left = next(corner for corner in corners if (corner >= 0).all() and (corner + side <= 2000).all())
        events = page_model.detect(da.from_array(scene.data[top : top + side, left : left + side], 256)).detections
        assert (distances(events, [[place, place]]) < 2 * NEAR).sum() == 1

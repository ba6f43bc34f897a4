"""The pyramid that is made to display a large lazy image."""

from copy import deepcopy

import dask.array as da
import numpy as np
import pytest
import zarr

from napari_rosecdl.gui.state.thinned_level import Backlog, ThinnedLevel

SIDE = 12_000


@pytest.fixture
def level():
    pixels = np.random.default_rng(0).random((3, 37, 50, 3))
    index = tuple(map(range, pixels.shape))
    return ThinnedLevel(da.from_array(pixels, 16), pixels[:, ::4, ::4].copy(), (1, 4, 4, 1), index), pixels


def random_key(rng, shape, steps):
    def part(side):
        start, stop = rng.integers(-side, side, 2).tolist()
        return start if rng.random() < 0.3 else slice(start if start % 2 else None, stop or None, rng.choice(steps))

    return tuple(part(side) if side else slice(None) for side in shape[: rng.integers(1, len(shape) + 1)])


def test_a_level_that_nobody_serves_is_indexed_as_an_array(level):
    level, pixels = level
    rng = np.random.default_rng(0)
    for _ in range(60):
        first = (slice(None), *random_key(rng, pixels.shape[1:], [1, 2, -1]))
        second = random_key(rng, pixels[first].shape, [1, 3, -2])
        assert np.array_equal(level[first][second], pixels[first][second])
    assert np.array_equal(np.asarray(level[..., 0]), pixels[..., 0])
    assert np.array_equal(np.asarray(level[1][[2, 5]]), pixels[1][[2, 5]])


def drawn(level):
    """As napari's slicing asks for it."""
    return eval("np.asarray(level)", {"__name__": "napari.layers._scalar_field._slice", "np": np, "level": level})


def test_a_view_is_sharp_where_it_has_been_read_and_coarse_elsewhere_but_never_for_a_script(level):
    level, pixels = level
    level.backlog = backlog = Backlog()
    expected, rng = level.overview.repeat(4, 1).repeat(4, 2)[:, :37, :50], np.random.default_rng(0)
    assert np.array_equal(drawn(level[:, 5:22, 9:31][1]), expected[1, 5:22, 9:31])
    backlog.known, backlog.wanted = (backlog.wanted, level.read(backlog.wanted)), None
    assert np.array_equal(drawn(level[1, 6:20, 9:30]), pixels[1, 6:20, 9:30])
    assert backlog.wanted is None
    expected[1, 5:22, 9:31] = pixels[1, 5:22, 9:31]
    for _ in range(100):
        key = random_key(rng, pixels.shape, [1])
        assert np.array_equal(drawn(level[key]), expected[key])
        assert np.array_equal(level[key], pixels[key])
    assert np.array_equal(drawn(deepcopy(level)), pixels)


def test_a_level_too_large_to_keep_shows_at_once_and_then_sharpens(user, tmp_path):
    array = zarr.create_array(tmp_path / "big.zarr", shape=(SIDE, SIDE), chunks=(2000, 2000), dtype="f8")
    # Only rows that the overview skips are bright.
    stripes = np.tile(np.arange(2000)[:, None] % 4 == 2, 2000)
    array[6000:8000, 6000:8000] = 1 + stripes
    (layer,) = user.viewer.open(str(tmp_path / "big.zarr"), plugin="napari-rosecdl")
    user.settle()
    user.wait_until(lambda: not user.panel.workspace.is_filling)
    assert np.array_equal(layer.data[1][3000:3004, 3900:3901], 1 + stripes[:8:2, :1])
    seen, camera = [], user.viewer.scene.camera
    layer.events.set_data.connect(lambda: seen.append((layer.data_level, layer.get_value((7002, 7000), world=True))))
    camera.center, camera.zoom = (7000, 7000), 0.4
    user.wait_until(lambda: (1, (1, 2.0)) in seen)
    assert seen.index((1, (1, 1.0))) < seen.index((1, (1, 2.0)))

    user.viewer.layers.remove(layer)
    assert np.array_equal(layer.data[1][3000:3004, 3900:3901], 1 + stripes[:8:2, :1])

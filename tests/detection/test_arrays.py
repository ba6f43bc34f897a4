"""The compiled filters and the shortcuts, against NumPy's and SciPy's plain ways."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_rosecdl.detection.arrays.components import touching
from napari_rosecdl.detection.arrays.filters import enlarge, gaussian, smooth
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.data.background import spread_levels

quick = settings(max_examples=40, derandomize=True, deadline=None)
shapes = st.tuples(st.sampled_from([1, 2, 15, 16, 41]), st.integers(1, 200))


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


@quick
@given(shapes, st.sampled_from([0, 0.7, 3.0, 20.0]), st.sampled_from([1, 2, 3, 8]))
def test_smoothing_is_a_convolution_with_zeros_beyond_the_edges(shape, sigma, step):
    expected = image = noise(2, *shape)
    for axis in (1, 2)[shape[0] == 1 :]:
        expected = ndimage.convolve1d(expected, gaussian(sigma), axis, mode="constant")
    np.testing.assert_allclose(smooth(image, sigma, step), expected[:, ::step, ::step], atol=1e-5)


@quick
@given(shapes, st.sampled_from([2, 4, 32]))
def test_enlarging_is_linear_and_level_beyond_the_last_cell(shape, step):
    coarse = noise(*shape)[::step, ::step]
    expected = ndimage.map_coordinates(coarse, np.indices(shape) / step, order=1, mode="nearest")
    np.testing.assert_allclose(enlarge(coarse, step, shape), expected, atol=1e-5)


@quick
@given(st.integers(2, 9), st.integers(2, 9), st.integers(0, 30), st.integers(0, 60))
def test_the_levels_of_a_slope_spread_to_that_slope_in_any_part(rows, columns, top, left):
    y, x = np.meshgrid(
        *((np.arange(n) + 0.5) * side / n - 0.5 for n, side in ((rows, 37), (columns, 75))), indexing="ij"
    )
    base, (down, across) = noise(1, 7, 15), np.indices((7, 15))
    found = spread_levels((y + 2 * x)[None], (7, 15), base, (top, left), (37, 75))
    np.testing.assert_allclose(found, base + top + down + 2 * (left + across), atol=1e-3)


@quick
@given(shapes)
def test_touching_pixels_are_grouped_as_on_a_map(shape):
    mask = noise(*shape) > 0.4
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    groups = touching(np.argwhere(mask))
    assert len(set(groups)) == len(set(zip(groups, labels[mask], strict=True))) == count


@quick
@given(shapes, st.integers(1, 80), st.integers(1, 3))
def test_patches_are_those_of_an_image_padded_with_zeros(shape, count, stride):
    image, places = noise(2, *shape), np.random.default_rng(count).integers((0, -9, -9), (1, 45, 105), (count, 3))
    padded = np.pad(image, ((0, 0), (120, 120), (120, 120)))
    expected = [padded[:, 120 + y - stride :: stride, 120 + x - 2 * stride :: stride][:, :3, :4] for _, y, x in places]
    assert np.array_equal(cut_patches([image], places, (3, 4), stride), expected)

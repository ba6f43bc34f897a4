"""JPEG 2000 and BMP."""

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from napari_rosecdl import read


@pytest.mark.parametrize(("name", "n_channels", "bits"), [("a.jp2", 3, 16), ("a.j2k", 1, 12), ("b.jp2", 6, 8)])
def test_jpeg_2000_keeps_every_bit_and_band(tmp_path, image, name, n_channels, bits):
    values = np.dstack([np.roll(image, shift) >> 16 - bits for shift in range(n_channels)]).squeeze()
    values = values.astype(np.min_scalar_type(values.max()))
    (tmp_path / name).write_bytes(imagecodecs.jpeg2k_encode(values, 0, codecformat=name[-3:], bitspersample=bits))
    assert read(tmp_path / name).axes == "YXC"[: values.ndim]
    assert_array_equal(read(tmp_path / name).data, values)


@pytest.mark.parametrize("tints", [(1, 1, 1), (1, 2, 3)])
def test_a_bmp_palette_is_looked_up(tmp_path, image, tints):
    indices, palette = (image % 50).astype(np.uint8), np.outer(np.arange(50)[::-1], tints).astype(np.uint8)
    picture = Image.fromarray(indices)
    picture.putpalette(palette.tobytes())
    picture.save(tmp_path / "a.bmp")
    assert_array_equal(read(tmp_path / "a.bmp").data, palette[indices] if tints[1] > 1 else palette[indices, 0])


def test_a_colour_bmp_is_read_and_one_that_wraps_a_jpeg_is_not_called_damaged(tmp_path, image, refusal):
    colours = np.dstack([image, image >> 4, image >> 8]).astype(np.uint8)
    Image.fromarray(colours).save(tmp_path / "a.bmp")
    assert_array_equal(read(tmp_path / "a.bmp").data, colours)
    content = (tmp_path / "a.bmp").read_bytes()
    (tmp_path / "a.bmp").write_bytes(content[:30] + b"\4" + content[31:])
    assert "cannot be read" in refusal(tmp_path / "a.bmp")


def test_a_table_may_begin_as_a_bmp_does(tmp_path):
    (tmp_path / "a.csv").write_text("BMI,pulse\n" + "22,70\n25,61\n" * 20)
    assert read(tmp_path / "a.csv").channel_names == ("BMI", "pulse")

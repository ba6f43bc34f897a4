"""PNG, JPEG and BMP. Pillow would cut 16-bit colour PNG to 8 bits, so it only checks a PNG and libpng decodes it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin

from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import dataset, masked_if_mostly_clear, without_alpha
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable

# The best that each format can compress: deflate 1032 to 1 on one-bit pixels, and JPEG one bit per 8 × 8 block.
_PNG_PIXELS_PER_BYTE = 1032 * 8
_JPEG_PIXELS_PER_BYTE = 64 * 8
# A BMP's run takes two bytes for 255 pixels, and the rest of a row may be skipped for two more.
_BMP_PIXELS_PER_BYTE = 2048


def read(path: Path) -> list[Dataset]:
    data = {"png": _read_png, "bmp": _read_bmp}.get(path.name.lower()[-3:], _read_jpeg)(path)
    if data.ndim == 3 and data.shape[-1] == 2:
        data = data[..., 0] if data[..., 1].all() else without_alpha(data)
    elif data.ndim == 3 and data.shape[-1] == 4:
        data = masked_if_mostly_clear(data)
    return [dataset(data, "YXC"[: data.ndim])]


def _read_png(path: Path) -> NDArray[Any]:
    with PngImagePlugin.PngImageFile(path) as image:
        _check_size(image, path, _PNG_PIXELS_PER_BYTE)
        has_palette = image.mode == "P"
        image.verify()
    data = imagecodecs.png_decode(path.read_bytes())
    if has_palette and (data[..., :3] == data[..., :1]).all():
        return data[..., [0, 3]] if data.shape[-1] == 4 else data[..., 0]
    return data


def _read_jpeg(path: Path) -> NDArray[Any]:
    with JpegImagePlugin.JpegImageFile(path) as image:
        _check_size(image, path, _JPEG_PIXELS_PER_BYTE)
        return np.array(image if image.mode in ("L", "RGB") else image.convert("RGB"))


def _read_bmp(path: Path) -> NDArray[Any]:
    try:
        image = BmpImagePlugin.BmpImageFile(path)
    except OSError as error:
        if str(error).startswith("Unsupported"):
            raise NotImplementedError(error) from error
        raise
    with image:
        _check_size(image, path, _BMP_PIXELS_PER_BYTE if image.info["compression"] else 8)
        if image.mode != "P":
            return np.array(image.convert("L") if image.mode == "1" else image)
        colours = np.array(image.convert("RGB"))
    return colours[..., 0] if (colours == colours[..., :1]).all() else colours


def _check_size(image: Any, path: Path, pixels_per_byte: int) -> None:
    n_pixels = image.height * image.width
    check_complete((image.height, image.width), n_pixels // pixels_per_byte, path.stat().st_size)
    check_loadable(n_pixels * (2 if image.mode == "I;16" else len(image.getbands())))

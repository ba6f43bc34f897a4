"""Small arrays as pictures that a web page can hold."""

from __future__ import annotations

import base64
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Limits = tuple[float, float]
LINE_CLIPPED_PERCENT = 2.0
"""Of the picture of a line, which may be far fainter than the stars beside it."""
_MISSING_GREY = 128


def as_floats(array: Any) -> NDArray[np.float64]:
    """Missing samples become NaN."""
    floats = np.ma.filled(np.ma.asarray(array).astype(np.float64), np.nan)
    return np.where(np.isfinite(floats), floats, np.nan)


def limits_of(array: NDArray[Any], clipped_percent: float = 0) -> Limits:
    values = array[np.isfinite(array)]
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values, [clipped_percent, 100 - clipped_percent]).tolist()
    if low == high and clipped_percent:
        return limits_of(values)
    return low, high if high > low else low + 1


def as_picture(image: NDArray[Any], limits: Limits) -> NDArray[np.uint8]:
    """Of `(C, Y, X)`. Three channels are RGB, two are green and magenta, and more are averaged."""
    levels = np.clip((image - limits[0]) / (limits[1] - limits[0]), 0, 1) * 255
    if len(levels) in (2, 3):
        levels = np.moveaxis(levels[[1, 0, 1]] if len(levels) == 2 else levels, 0, -1)
    else:
        levels = levels.mean(axis=0)
    return np.asarray(np.nan_to_num(levels, nan=_MISSING_GREY).round(), np.uint8)


def image_uri(image: NDArray[Any], limits: Limits) -> str:
    buffer = BytesIO()
    Image.fromarray(as_picture(image, limits)).save(buffer, "PNG")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def trace_path(signal: NDArray[Any], limits: Limits, width: float, height: float) -> str:
    """The SVG path of `(C, X)`, one line per channel, broken where samples are missing."""
    xs = np.linspace(0, width, signal.shape[1])
    ys = height * (0.97 - 0.94 * (signal - limits[0]) / (limits[1] - limits[0]))
    steps = []
    for line in ys:
        is_known = np.isfinite(line)
        pens = np.where(np.r_[False, is_known[:-1]], "L", "M")
        steps += [
            f"{pen}{x:.1f} {y:.1f}" for pen, x, y in zip(pens[is_known], xs[is_known], line[is_known], strict=True)
        ]
    return "".join(steps)

"""From an array and what its file says of the axes to a `Dataset`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.limits import LEAST_SIDE
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.sizes import check_loadable, check_shape, spell_shape

UNNAMED = "?"
AXIS_LETTERS = {"x": "X", "y": "Y", "z": "Z", "t": "T", "time": "T", "c": "C", "channel": "C", "band": "C"}
_STACK_LETTERS = "SRQPNMLK"
_UNIT_SPELLINGS = {
    **dict.fromkeys(["um", "μm", "\\u00b5m", "micron", "microns", "micrometer", "micrometre"], "µm"),
    **dict.fromkeys(["pixel", "pixels", "px", "none", "_none_", "<undefined>", "[]"], ""),
    "nanometer": "nm",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
    "second": "s",
    "sec": "s",
    "millisecond": "ms",
    "minute": "min",
}
# No image is this narrow, while a recording may have this many channels if it is far longer still.
_NARROWEST_IMAGE = 9
_MAX_GUESSED_CHANNELS = 64
_SIGNAL_ASPECT = 100
# Positions are often rounded, or kept in single precision.
_EVEN_WITHIN = 0.05
# In steps: so little is the rounding of the arithmetic.
_SAME_TICK = 1e-6

Calibration = dict[int, tuple[Any, ...]]
"""The step and the unit of the dimensions that have them. Where the file states it, a third entry is the value of the
first sample, or an array of the values of all."""
Steps = dict[str, tuple[Any, ...]]
"""The same, by the letter of each axis."""


def guess_axes(shape: Sequence[int]) -> str:
    """The axes of an array whose file names none. Stack axes, and those of length one, stay unnamed."""
    check_shape(shape)
    sides = [side for side in shape if side > 1]
    if len(sides) == 2 and _is_signal(*sorted(sides)):
        letters = "CX" if sides[0] < sides[1] else "XC"
    else:
        letters = "YXC" if ends_with_channels(sides) else "YX"[-len(sides) :]
    named = iter(letters.rjust(len(sides), UNNAMED))
    return "".join(next(named) if side > 1 else UNNAMED for side in shape)


def ends_with_channels(shape: Sequence[int]) -> bool:
    if len(shape) < 3:
        return False
    # A last axis that is too short to be searched is better taken as channels.
    return shape[-1] in (3, 4) or 1 < shape[-1] < LEAST_SIDE <= min(shape[-3:-1])


def spanned(axes: str, shape: Sequence[int]) -> str:
    """A scan of one line, repeated in depth or time, has no Y. Its last two axes are then the image."""
    long = [index for index, side in enumerate(shape) if side > 1 and axes[index] != "C"]
    if {"Y", "X"} <= {axes[index] for index in long}:
        return axes
    letters = [UNNAMED if axis in "YX" else axis for axis in axes]
    for index, letter in zip(reversed(long), "XY", strict=False):
        letters[index] = letter
    return "".join(letters)


def named_axes(names: Sequence[Any]) -> str | None:
    """The axes of an image whose dimensions have names such as "time", "y" and "x"."""
    axes = "".join(AXIS_LETTERS.get(str(name).lower(), UNNAMED) for name in names)
    return axes if "X" in axes and "Y" in axes else None


def by_dimension(steps: Steps, axes: Sequence[str]) -> Calibration:
    return {index: steps[axis] for index, axis in enumerate(axes) if axis in steps}


def even_step(positions: Any) -> float | None:
    """The step between positions, if they have one."""
    values = np.asarray(positions, float)
    if values.size < 2 or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    return float(steps.mean()) if np.allclose(steps, steps.mean(), _EVEN_WITHIN, 0) else None


def steps_from_metres(height: float, width: float) -> Steps:
    """A pixel's sides in a unit that suits them."""
    per_metre, unit = (1e9, "nm") if width < 1e-6 else (1e6, "µm")
    return {"Y": (height * per_metre, unit), "X": (width * per_metre, unit)}


def dataset(
    data: Any, axes: str, calibration: Calibration | None = None, *, levels: Sequence[Any] = (), **fields: Any
) -> Dataset:
    """Check the array, drop its axes of length one, and give a letter to each unnamed or repeated axis."""
    check_shape(data.shape)
    check_dtype(data.dtype)
    kept = [index for index, side in enumerate(data.shape) if side > 1 or axes[index] == "X"]
    if "X" not in axes or math.prod(data.shape) == 1:
        raise RoseCDLError(f"holds no image or signal: its shape is {spell_shape(data.shape)}. Check the export.")
    scale, units, origin, ticks = zip(
        *(_calibrated(data.shape[index], *(calibration or {}).get(index, ())) for index in kept), strict=True
    )
    if len(kept) < len(axes):
        key = tuple(slice(None) if index in kept else 0 for index in range(len(axes)))
        data, *levels = (array[key] for array in (data, *levels))
    return Dataset(
        data=data,
        axes=_lettered("".join(axes[index] for index in kept)),
        scale=scale,
        units=units,
        origin=origin if any(origin) else (),
        ticks=ticks if any(own is not None for own in ticks) else (),
        levels=tuple(levels),
        **fields,
    )


def check_dtype(dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise RoseCDLError("holds complex numbers. Save their magnitude, or their real part.")
    if dtype.kind not in "biuf":
        raise RoseCDLError(f"holds values of type {dtype}, not numbers. Save a plain numeric array.")


def without_alpha(data: Any) -> Any:
    """The channels before the last, with NaN where that one says transparent."""
    colours = data[..., :-1].astype(np.result_type(data.dtype, np.float32))
    return np.where(data[..., -1:] == 0, np.nan, colours)


def masked_if_mostly_clear(rgba: Any) -> Any:
    """With that much of it zero, the alpha that a file declares would pass for a sparse stain."""
    if not isinstance(rgba, np.ndarray) or (clear := rgba[..., 3:] == 0).mean() <= 0.5:
        return rgba
    return np.ma.masked_array(rgba, clear.repeat(4, axis=-1))


def _is_signal(short: int, long: int) -> bool:
    return short < _NARROWEST_IMAGE or (short <= _MAX_GUESSED_CHANNELS and long >= _SIGNAL_ASPECT * short)


def _lettered(axes: str) -> str:
    spare = (letter for letter in _STACK_LETTERS if letter not in axes)
    return "".join(next(spare) if axis == UNNAMED or axis in axes[at + 1 :] else axis for at, axis in enumerate(axes))


def _calibrated(
    side: int, step: Any = None, unit: Any = "", values: Any = None
) -> tuple[float, str, float, NDArray[np.float64] | None]:
    """The scale, the unit, the origin and the ticks of an axis, from its entry in a `Calibration`."""
    if step is None or not 0 < (size := abs(float(step))) < math.inf:
        return 1.0, "", 0.0, None
    name = unit.strip() if isinstance(unit, str) else ""
    name = _UNIT_SPELLINGS.get(name.lower(), name)
    if values is None or not np.isfinite(values := np.asarray(values, float)).all():
        return size, name, 0.0, None
    if values.ndim:
        ticks = (values[:side] - values[0]) / size
        return size, name, float(values[0]), None if np.abs(ticks - np.arange(side)).max() < _SAME_TICK else ticks
    if float(step) > 0:
        return size, name, float(values), None
    check_loadable(8 * side, "an axis")
    return size, name, float(values), -np.arange(side, dtype=float)

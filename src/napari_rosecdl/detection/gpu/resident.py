"""An array that lies on a torch device, once for each tile of a batch, and that NumPy's functions take as one tile's.

So a cue is written once, for NumPy. What is not listed here raises a TypeError: nothing comes down unasked.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray
from torch import Tensor

from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.tensors import on_host, placed

KEPT = (512, 1 << 19)
"""So many constants of up to so many bytes stay on the device: taps and indices, which the next batch needs again."""

_UFUNCS: dict[np.ufunc, Callable[..., Tensor]] = {
    np.absolute: torch.abs,
    np.add: torch.add,
    np.divide: torch.div,
    np.greater: torch.gt,
    np.log: torch.log,
    np.maximum: torch.maximum,
    np.minimum: torch.minimum,
    np.multiply: torch.mul,
    np.negative: torch.neg,
    np.power: torch.pow,
    np.sqrt: torch.sqrt,
    np.square: torch.square,
    np.subtract: torch.sub,
}


class Resident(NDArrayOperatorsMixin):
    def __init__(self, tensor: Tensor) -> None:
        self.tensor = tensor
        """Its first axis is the batch's, and has length 1 where all tiles hold the same."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.tensor.shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Resident]:
        return map(Resident, self.tensor.unbind(1))

    def __getitem__(self, key: Any) -> Resident:
        return Resident(self.tensor[self._index(key)])

    def __setitem__(self, key: Any, values: Resident) -> None:
        self.tensor[self._index(key)] = values.tensor

    def _index(self, key: Any) -> tuple[Any, ...]:
        parts = key if isinstance(key, tuple) else (key,)
        return slice(None), *(self.beside(part) if isinstance(part, np.ndarray) else part for part in parts)

    def beside(self, constant: NDArray[Any]) -> Tensor:
        """An array of the host's on this device."""
        constant = np.asarray(constant, np.float32 if constant.dtype.kind == "f" else None)
        if constant.nbytes > KEPT[1]:
            return _uploaded(constant, self.tensor.device)
        return _kept(constant.tobytes(), constant.dtype, constant.shape, self.tensor.device)

    def astype(self, _: type[np.float32]) -> Resident:
        return Resident(self.tensor.float())

    def copy(self) -> Resident:
        return Resident(self.tensor.clone())

    def reshape(self, *shape: int) -> Resident:
        return Resident(self.tensor.reshape(len(self.tensor), *shape))

    def swapaxes(self, first: int, second: int) -> Resident:
        return Resident(self.tensor.swapaxes(first + (first >= 0), second + (second >= 0)))

    def __array__(self, *_: object, **__: object) -> NDArray[Any]:
        raise TypeError("This array lies on a device. A witness that needs it on the host cannot be Dense.")

    def __bool__(self) -> bool:
        return bool(self.__array__())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if method != "__call__" or ufunc not in _UFUNCS or options or not isinstance(out, Resident | None):
            return NotImplemented
        rank = max(len(getattr(operand, "shape", ())) for operand in operands)
        tensors = [self._operand(operand, rank) for operand in operands]
        if out is None:
            return Resident(_UFUNCS[ufunc](*tensors))
        _UFUNCS[ufunc](*tensors, out=out.tensor)
        return out

    def _operand(self, value: Any, rank: int) -> Tensor:
        if isinstance(value, Resident):
            return value.tensor[:, *[None] * (rank - len(value.shape))]
        if np.ndim(value):
            return self.beside(value)
        return self.tensor.new_full((), float(value), dtype=torch.float32)

    def __array_function__(self, function: Any, _: object, arguments: Any, options: dict[str, Any]) -> Any:
        return _FUNCTIONS[function](*arguments, **options) if function in _FUNCTIONS else NotImplemented


def _uploaded(array: NDArray[Any], device: torch.device) -> Tensor:
    tensor: Tensor = placed(array.copy(), device)
    return tensor


@lru_cache(maxsize=KEPT[0])
def _kept(content: bytes, dtype: np.dtype[Any], shape: tuple[int, ...], device: torch.device) -> Tensor:
    return _uploaded(np.frombuffer(content, dtype).reshape(shape), device)


def _mixed(weights: Floats, image: Resident, axes: int) -> Resident:
    if axes != 1:
        raise TypeError("On a device, tensordot only mixes channels.")
    mixed = image.beside(weights) @ image.tensor.flatten(2)
    return Resident(mixed.unflatten(-1, image.shape[1:]))


def _padded(image: Resident, widths: Sequence[tuple[int, int]], mode: str) -> Resident:
    sides = [side for pair in reversed(widths[-2:]) for side in pair]
    return Resident(torch.nn.functional.pad(image.tensor, sides, {"edge": "replicate"}[mode]))


_FUNCTIONS: dict[Any, Callable[..., Resident]] = {
    np.clip: lambda values, low, high: Resident(values.tensor.clamp(low, high)),
    np.pad: _padded,
    np.stack: lambda parts: Resident(torch.stack(torch.broadcast_tensors(*(part.tensor for part in parts)), 1)),
    np.tensordot: _mixed,
    np.zeros_like: lambda values, *_: Resident(torch.zeros_like(values.tensor, dtype=torch.float32)),
}


def upload(tiles: Sequence[Sequence[Floats]], device: torch.device) -> list[Resident]:
    """Each tile's arrays, whose shapes are the same from tile to tile, in one transfer."""
    packed = np.stack([np.concatenate([np.ravel(array) for array in own], dtype=np.float32) for own in tiles])
    parts = placed(packed, device).split([array.size for array in tiles[0]], dim=1)
    return [Resident(part).reshape(*array.shape) for part, array in zip(parts, tiles[0], strict=True)]


def download(arrays: Sequence[Resident]) -> list[list[Floats]]:
    """For each tile, its part of every array, in one transfer."""
    packed = on_host(torch.cat([array.tensor.flatten(1) for array in arrays], dim=1))
    ends = np.cumsum([math.prod(array.shape) for array in arrays])[:-1]
    return [[part.reshape(x.shape) for part, x in zip(np.split(own, ends), arrays, strict=True)] for own in packed]

"""What a network that cuts its picture into patches sees at each place of an image of any size."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.devices import CPU, Device
from napari_rosecdl.detection.features.network.transformers import load
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.threads import thread_map

STEP = 8
"""Pixels per token of a named network. At the network's own 14 or 16, a pore or a parasite is lost in its patch."""
WINDOW, OVERLAP = 40, 4
"""In tokens. Attention costs the square of a window's area, and a token at its edge lacks surroundings."""
RANGE = (0.002, 0.998)
"""The quantiles that the network is shown as black and white."""
REMEMBERED_BYTES = 1 << 27
"""Each map of a result asks for a tile's tokens again."""

_remembered: dict[tuple[object, bytes], NDArray[np.float16]] = {}
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Tokens:
    """Of a network that the user has named. It holds the name alone, so that it can be sent to a cluster's workers."""

    name: str
    device: Device
    mix: Floats
    """`(3, C)`: from the data's channels to red, green and blue."""
    black: Floats
    white: Floats

    @classmethod
    def of(cls, name: str, device: Device, values: Floats, main_axis: Floats) -> Tokens:
        """From `(C, n)` values of the data. Any number of channels but three is shown in grey."""
        mix = np.eye(3, dtype=np.float32) if len(values) == 3 else np.tile(main_axis, (3, 1))
        black, white = np.quantile(mix @ values, RANGE, axis=1)[:, :, None, None].astype(np.float32)
        return cls(name, replace(device, is_dense=True), mix, black, np.maximum(white, black + 1e-3))

    def __call__(self, image: Floats, idle: Callable[[], object] = lambda: None) -> Floats:
        """From `(C, H, W)` to `(h, w, D)` of unit norm. Token i lies on pixel i × `STEP`."""
        rgb = np.clip((np.tensordot(self.mix, image, 1) - self.black) / (self.white - self.black), 0, 1)
        key = load(self.name, CPU), hashlib.sha1(rgb.tobytes() + repr(rgb.shape).encode()).digest()
        if (tokens := _remembered.get(key)) is None:
            tokens = self.device.run(partial(self._tokens, rgb, idle))
            with _lock:
                _remembered[key] = tokens
                while sum(kept.nbytes for kept in _remembered.values()) > REMEMBERED_BYTES:
                    del _remembered[next(iter(_remembered))]
        return tokens.astype(np.float32)

    def _tokens(self, rgb: Floats, idle: Callable[[], object], device: object) -> NDArray[np.float16]:
        network = load(self.name, str(device))
        return unit_vectors(in_windows(network.tokens, network.stride, rgb, STEP, idle)).astype(np.float16)


def unit_vectors(vectors: Floats) -> Floats:
    """By its direction alone, a vector tells what a place looks like, and not how strong it is."""
    return np.asarray(vectors / np.sqrt(np.einsum("...d,...d->...", vectors, vectors) + 1e-12)[..., None])


def in_windows(
    see: Callable[[Floats], Floats], patch: int, rgb: Floats, step: int, idle: Callable[[], object] | None = None
) -> Floats:
    """From `(3, H, W)` to `(h, w, D)`. Token i lies on pixel i × `step`, and `see` gets `patch` pixels for each."""
    import torch

    rows, columns = (-(-side // step) for side in rgb.shape[1:])
    padded = torch.from_numpy(np.pad(rgb, ((0, 0), (step // 2, step), (step // 2, step)), "reflect"))

    def seen(cells: tuple[slice, slice]) -> Floats:
        window = padded[None, :, *(slice(side.start * step, side.stop * step) for side in cells)]
        size = [side // step * patch for side in window.shape[2:]]
        return see(torch.nn.functional.interpolate(window, size, mode="bicubic", antialias=step > patch)[0].numpy())

    total, windows = None, list(product(_windows(rows), _windows(columns)))
    for cells, tokens in zip(windows, thread_map(seen, windows, idle), strict=True):
        total = np.zeros((rows, columns, tokens.shape[2]), np.float32) if total is None else total
        total[cells] += tokens * np.outer(*map(_taper, tokens.shape[:2]))[..., None]
    assert total is not None
    return total


def _windows(length: int) -> list[slice]:
    count = max(1, -(-(length - OVERLAP) // (WINDOW - OVERLAP)))
    side = min(length, -(-(length - OVERLAP) // count) + OVERLAP)
    return [slice(start, start + side) for start in np.linspace(0, length - side, count).round().astype(int).tolist()]


def _taper(side: int) -> Floats:
    inwards = np.arange(side, dtype=np.float32) + 0.5
    return np.square(np.minimum(np.minimum(inwards, inwards[::-1]), OVERLAP))

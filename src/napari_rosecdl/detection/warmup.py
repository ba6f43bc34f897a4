"""The one-off compilation of the kernels, so that callers can announce it and start it early."""

from __future__ import annotations

import threading
from itertools import product

import numpy as np
from scipy import ndimage

from napari_rosecdl.engine.compiling import has_cache

_lock = threading.Lock()


def compiling_notice() -> str:
    once = "This happens once."
    each = "No folder can keep the result, so this happens at each start: set NUMBA_CACHE_DIR to one that can."
    return f"Compiling the solver, which takes up to half a minute. {once if has_cache() else each}"


def warm_up() -> None:
    """Compile the kernels, or load them, by runs on tiny images and a signal that between them call on every cue."""
    from napari_rosecdl.detection.lessons.forest import LEAF, Forest
    from napari_rosecdl.detection.model import detect

    rng = np.random.default_rng(0)
    bars = rng.normal(0, 0.01, (250, 250))
    for y, x in np.array([*product(range(4, 230, 30), repeat=2)]) + rng.integers(0, 14, (64, 2)):
        bars[y : y + rng.integers(5, 13), x : x + rng.integers(5, 13)] += 1
    weave = np.sin(np.arange(96)) * np.sin(np.arange(96))[:, None] + rng.normal(0, 0.1, (96, 96))
    sky = np.zeros((200, 200))
    sky[*rng.integers(0, 200, (2, 60))] = 300 * 30 ** rng.random(60)
    sky[np.arange(200), np.arange(200)] += 60
    sky = ndimage.gaussian_filter(sky, 1.2) + rng.normal(0, 1, sky.shape)
    pulse = np.sin(np.arange(3000) / 10) ** 8 + rng.normal(0, 0.01, 3000)
    with _lock:
        for data in (bars, weave, sky, pulse):
            detect(data, device="cpu", n_steps=1)
        Forest._make(map(np.array, ([0], [LEAF], [0], [[0, 0]], [[0]]))).typed()(np.zeros((1, 1), np.float32))

"""The one-off compilation of the kernels, so that callers can announce it and start it early."""

from __future__ import annotations

import threading

import numpy as np

_lock = threading.Lock()


def is_compiled() -> bool:
    """Whether numba's disk cache holds the kernels, judged by the slowest of them to compile."""
    from napari_rosecdl.engine.descent import descend

    return bool(descend.signatures or descend._cache._cache_file._load_index())  # type: ignore[attr-defined]


def warm_up() -> None:
    """Compile the kernels, or load them, by a run on a tiny image of dots, unequal so that every cue runs."""
    from napari_rosecdl.detection.model import detect

    rng = np.random.default_rng(0)
    image = rng.normal(0, 0.01, (160, 160))
    for y, x in rng.integers(4, 152, (60, 2)):
        image[y : y + 4, x : x + 4] += rng.uniform(0.3, 3)
    with _lock:
        detect(image, device="cpu", n_steps=1)

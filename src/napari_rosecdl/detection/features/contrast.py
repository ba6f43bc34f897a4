"""How an image's channels are shown to a describer: in grey or in three colours, with gain and offset taken out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.engine.kernel import Floats

SPREAD, HEIGHT = 0.5, 0.8
"""The most that the picture's spread and the height of its things may be. They are less than in the photographs that a
network has learned from, so that the brightest things keep their shape."""
STRIPS = 9


class Contrast(NamedTuple):
    centre: Floats
    mix: Floats
    """`(1 or 3, C)`."""

    @classmethod
    def of(cls, values: Floats, channel_scale: NDArray[np.float64]) -> Contrast:
        """From `(C, n)` values row by row, each channel divided by its scale. Colours go to the channels in turn."""
        count, centre = len(values), np.median(values, axis=1)
        mix = np.arange(count) % 3 == np.arange(3 if count > 1 else 1)[:, None]
        # A faint stain must show, and yet a channel that holds only noise must not show as much.
        mix = mix * np.sqrt(channel_scale / channel_scale.max())
        distances = np.abs(mix @ (values - centre[:, None]))
        squares = np.square(np.minimum(distances, np.quantile(distances, 0.998) or np.inf), dtype=float)
        # Unlike the spread, this height is the same in a sparse field and in a crowded one. It is that of the usual
        # strip of the image, since one loud thing would set that of the whole.
        strips = np.array_split(squares, STRIPS, axis=1)
        height = np.median([np.sqrt(np.square(strip).sum() / (strip.sum() or 1)) for strip in strips])
        unit = max(np.sqrt(squares.mean()) / SPREAD, height / HEIGHT)
        return cls(centre, (mix / (unit or 1)).astype(np.float32))

"""An array with what its file says about it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_rosecdl.io.overscan import lit_region


class Companion(NamedTuple):
    """An extension that describes a FITS image pixel by pixel: its mask, uncertainty, quality flags or weights."""

    header: Any
    data: Any
    """In the shape of the image's `data`."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """Data, axes and calibration. `scale` and `units` have one entry per axis, `C` included."""

    data: Any
    axes: str
    scale: tuple[float, ...]
    units: tuple[str, ...]
    """An empty string where the file names no unit."""
    name: str = ""
    path: Path | None = None
    wcs: Any = None
    """The celestial `astropy.wcs.WCS` of the `X` and `Y` axes."""
    time: NDArray[Any] | None = None
    """A signal's own time column, one value per sample."""
    channel_names: tuple[str, ...] = ()
    levels: tuple[Any, ...] = ()
    """The coarser levels of a pyramid, finest first."""
    part: int = 0
    """Which of its file's images this is: `read(path, part)` gives it again."""
    header: Any = None
    """The `astropy.io.fits.Header` of a FITS image, with the cards that it inherits from the primary header."""
    origin: tuple[float, ...] = ()
    """The value at the first sample of each axis, in its unit. Empty means 0 along all."""
    ticks: tuple[NDArray[np.float64] | None, ...] = ()
    """For an axis that falls, pauses or is uneven, how many steps each sample lies from the first. None for others."""
    companions: tuple[Companion, ...] = ()
    joined: tuple[str, ...] = ()
    """The names of the files beside `path` that hold its further channels."""

    def coordinates(self, axis: str, samples: ArrayLike) -> NDArray[np.float64]:
        """Where these samples lie along an axis, in its unit."""
        at = self.axes.index(axis)
        steps = np.asarray(samples, dtype=float)
        if self.ticks and (ticks := self.ticks[at]) is not None:
            steps = ticks[np.clip(np.rint(steps).astype(int), 0, len(ticks) - 1)]
        return (self.origin[at] if self.origin else 0) + self.scale[at] * steps

    @property
    def region(self) -> NDArray[Any] | None:
        """Give it to `detect`: the pixels that saw the sky, if the header names an overscan or a prescan."""
        if self.header is None or not self.axes.endswith("YX"):
            return None
        return lit_region(self.header, self.data.shape[-2:])


def has_alpha(data: Any, axes: str) -> bool:
    """Whether the data is laid out as RGBA is. Its values are not looked at."""
    return axes.endswith("YXC") and data.shape[-1] == 4 and data.dtype.kind in "iu"

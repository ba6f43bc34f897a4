"""An offset on each line, as a scanning probe or a sensor's amplifiers leave."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.box import Box, cuts
from napari_rosecdl.detection.data.planes import Offset, Planes
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

NOTE = "The {} have offsets of their own, as scan lines do. They were levelled."


def _offsets_in(values: Floats, are_rows: bool, box: Box) -> Floats:
    """The part of the `(C, lines)` offsets that lies in a box."""
    return values[:, box.top : box.bottom, None] if are_rows else values[:, None, box.left : box.right]


def _median(values: Floats, valid: Bools) -> Floats:
    """Along the last axis, and 0 where nothing is valid."""
    count = valid.sum(axis=-1)
    ordered = np.sort(np.where(valid, values, np.inf))
    middle = np.take_along_axis(ordered, np.broadcast_to(count[..., None] // 2, (*values.shape[:-1], 1)), -1)
    return np.where(count > 0, middle[..., 0], 0)


def has_offsets(grey: Floats, valid: Bools, min_side: int = 48, min_ratio: float = 0.5) -> bool:
    """Whether the rows of a small crop have. Their steps are compared, which no slope or shading changes.

    Optics blur what is real, but not offsets, so only the finest half of the spectrum counts. It must be as high as
    that of white offsets with `min_ratio` times the deviation of the pixels along a row.
    """
    pairs = valid[1:] & valid[:-1]
    is_full = pairs.mean(axis=1) > 0.5
    if min(is_full.sum(), grey.shape[1]) < min_side:
        return False
    steps, pairs = np.diff(grey, axis=0)[is_full], pairs[is_full]
    shared = _median(steps, pairs)
    along = float(np.median(_median(np.abs(steps - shared[:, None]), pairs))) / NORMAL_MAD
    amplitudes = np.abs(fft.rfft(shared * np.hanning(len(shared)), norm="ortho"))
    # For white offsets the median amplitude is 0.67 of their steps' deviation. Few odd lines are events, and stay.
    white = min(np.median(amplitudes[len(amplitudes) // 2 :]) / 0.67, np.median(np.abs(shared)) / NORMAL_MAD)
    return bool(white > min_ratio * along)


def _levels(values: Floats, valid: Bools, clip: float = 2.5) -> Floats:
    """`(C, rows)`: means clipped at `clip` standard deviations, so that a star does not raise its row. What all rows
    share, such as a slope along them, is taken off first."""
    level = _median(values, valid)
    rest = values - level[..., None]
    rest -= _median(rest.swapaxes(1, 2), valid.T)[:, None]
    shift = _median(rest, valid)
    rest = np.where(valid, rest - shift[..., None], 0)
    limit = clip / NORMAL_MAD * _median(np.abs(rest).reshape(len(rest), -1), valid.ravel())[:, None, None]
    return level + shift + np.clip(rest, -limit, limit).sum(axis=2) / np.maximum(valid.sum(axis=1), 1)


def _irregular(levels: Floats, contrast: float = 6.0, window: int = 63, n_shading: int = 16) -> Floats:
    """Without the specimen's own frequencies, such as a lattice's: those with `contrast` times the amplitude of the
    `window` around them. The lowest `n_shading` always stay."""
    spectrum = fft.dct(levels - levels.mean(axis=1, keepdims=True))
    usual = ndimage.median_filter(np.abs(spectrum), (1, window), mode="mirror") / NORMAL_MAD
    is_regular = np.abs(spectrum) > contrast * usual
    is_regular[:, :n_shading] = False
    return np.asarray(fft.idct(np.where(is_regular, 0, spectrum)))


def measure_offsets(planes: Planes, probe: Box, are_rows: bool, plane: int, strip: int = 1024) -> Offset:
    """Of all lines of a plane, on `strip` pixels of each at the probe's place. As many lines are read at once."""
    n_lines, length = planes.shape if are_rows else planes.shape[::-1]
    start = max(min(probe.left if are_rows else probe.top, length - strip), 0)
    across, edges, levels, is_known = (start, min(start + strip, length)), cuts(n_lines, strip), [], []
    for lines in pairwise(edges):
        values, valid = planes.read(Box(plane, *((*lines, *across) if are_rows else (*across, *lines))))
        values, valid = (values, valid) if are_rows else (values.swapaxes(1, 2), valid.T)
        levels.append(_levels(np.where(valid, values, 0).astype(float), valid))
        is_known.append(valid.any(axis=1))
    found, known = np.concatenate(levels, axis=1), np.concatenate(is_known)
    if known.any():
        found[:, ~known] = found[:, known].mean(axis=1, keepdims=True)
    return partial(_offsets_in, _irregular(found), are_rows)

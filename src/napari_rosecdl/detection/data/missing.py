"""Values that stand for no measurement: fill values such as −9999, and a channel that stands still."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.engine.kernel import Bools, Ints

Range = NDArray[np.float64]
"""`(2, C)`: the low and the high end of each channel's ordinary values."""
NINES = np.array([(10**digits - 1) / 10**places for digits in range(2, 10) for places in range(digits - 1)])
HUGE = 1e19
"""No measurement reaches this."""
MIN_DROPOUT = 48
"""In samples. A channel that usually varies never repeats a value so often."""
MAX_BRIDGED_GAP = 4
"""In samples. A straight line across so short a gap is a smaller fault than its two edges."""


def _is_conventional(value: float) -> bool:
    """Nines (three at least, if positive), the lowest integers of 16 or 32 bits, or a huge number."""
    has_nines = bool((np.abs(abs(value) - NINES) <= 1e-7 * NINES).any()) and not 0 < value < 999
    return has_nines or value in (-(2**15), 1 - 2**15, -(2**31), 1 - 2**31) or abs(value) > HUGE


def usual_range(values: NDArray[Any], valid: Bools) -> Range:
    ends = []
    for channel in scatter(values, valid, 2000).astype(float):
        fills = [end for end in (channel.min(), channel.max()) if _is_conventional(end)]
        rest = channel[~np.isin(channel, fills)]
        ends.append(np.quantile(rest, [0.02, 0.9]) if len(rest) else (0, 0))
    return np.array(ends, float).T


def fill_values(values: NDArray[Any], usual: Range, min_count: int = 4) -> list[tuple[int, Any]]:
    """The channels of `(C, h, w)` whose lowest or highest value is a conventional one, far from all the others.

    A positive one must occur `min_count` times, as a single one may be a hit.
    """
    found = []
    for c, (channel, low, high) in enumerate(zip(values, *usual, strict=True)):
        for pick, sign, edge in ((np.fmin, -1, low), (np.fmax, 1, high)):
            end = pick.reduce(channel, axis=None)
            if not np.isfinite(end) and (finite := channel[np.isfinite(channel)]).size:
                end = pick.reduce(finite)
            if sign * (float(end) - edge) > high - low and np.isfinite(end) and _is_conventional(float(end)):
                others = channel[(channel != end) & np.isfinite(channel)]
                gap = sign * (float(end) - float(pick.reduce(others))) if others.size else np.inf
                # Values that come close are those of a detector that clips.
                if gap > high - low and (not 0 < end < HUGE or (channel == end).sum() >= min_count):
                    found.append((c, end))
    return found


def fill_notes(values: set[float]) -> tuple[str, ...]:
    return tuple(f"{value:.7g} is taken for a fill value, and was left out as missing." for value in sorted(values))


def _run_lengths(channel: NDArray[Any]) -> Ints:
    starts = np.flatnonzero(np.r_[True, channel[1:] != channel[:-1]])
    lengths = np.diff(starts, append=len(channel))
    return np.repeat(lengths, lengths)


def dropouts(channel: NDArray[Any]) -> Bools:
    return _run_lengths(channel) >= MIN_DROPOUT


def short_gaps(is_there: Bools) -> Bools:
    return ~is_there & (_run_lengths(is_there) <= MAX_BRIDGED_GAP) & is_there.any()


def bridged(values: NDArray[Any], is_there: Bools) -> tuple[NDArray[Any], Bools]:
    """Copies of a signal's `(C, 1, n)`, with straight lines across the short gaps."""
    values, is_there = values.astype(np.result_type(values.dtype, np.float32)), is_there.copy()
    for channel, known in zip(values[:, 0], is_there[:, 0], strict=True):
        if (gaps := short_gaps(known)).any():
            channel[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(known), channel[known])
            known |= gaps
    return values, is_there

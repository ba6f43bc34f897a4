"""What is left out of a signal: channels that measure nothing, or not all the time, and gaps, slopes and hum."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.data.artefacts import slope
from napari_rosecdl.detection.data.artefacts.removal import Idle, boxes_in, probed, read_probes, with_offset
from napari_rosecdl.detection.data.missing import MAX_BRIDGED_GAP, MIN_DROPOUT, bridged, dropouts, short_gaps
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.signals import hum
from napari_rosecdl.engine.kernel import Bools

STRETCH = (1, 1 << 15)
"""The size of a signal's probe."""
MIN_LEVELS = 8
"""A channel with fewer distinct values is a flag or a setting."""
MIN_NOTED_LOSS = 0.002
"""The share of a signal that must be missing for the user to get a note."""


def _is_clock(values: NDArray[Any], one_way: float = 0.98, one_size: float = 0.8) -> bool:
    """A clock takes the share `one_way` of its steps in one direction, and a counter `one_size` of them alike. The
    others are its wraps."""
    steps = np.diff(values)
    if len(steps := steps.compress(steps != 0)) < 8:
        return False
    rising = np.count_nonzero(steps > 0) / len(steps)
    # A step that most share is the median of any few.
    if max(rising, 1 - rising) >= one_way or (steps == np.median(steps[:: len(steps) // 2000 + 1])).mean() > one_size:
        return True
    # A slow ramp may flicker between neighbouring levels.
    sizes = np.abs(steps)
    is_fine = (sizes < 1.5 * sizes.min()).mean() > one_way
    return bool(is_fine and abs(np.corrcoef(values, np.arange(len(values)))[0, 1]) > 0.98)


def _levels(values: NDArray[Any]) -> NDArray[Any]:
    """Its distinct values, or enough of them to show that they are many."""
    some = np.unique(values[::97])
    return some if len(some) >= MIN_LEVELS else np.unique(values)


def _named(chosen: Bools, one: str, several: str, most: int = 8) -> str:
    channels = np.flatnonzero(chosen)
    numbers = ", ".join(map(str, channels[:most].tolist()))
    numbers += f" and {len(channels) - most} more" * (len(channels) > most)
    return f"Channel{'s' * (len(channels) > 1)} {numbers} (counted from 0) {several if len(channels) > 1 else one}"


def _only_drifts(values: NDArray[Any]) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _has_response(state: NDArray[Any], measured: NDArray[Any], reach: int = 32, explained: float = 0.5) -> bool:
    """Whether the mean response to its switches explains the share `explained` of some measured channel's variance,
    within `reach` samples of them. The state then belongs to the pattern."""
    at = np.flatnonzero(state[reach + 1 : -reach] > state[reach : -reach - 1]) + reach
    if len(at) < 8:
        return False
    around = measured[:, at[:: len(at) // 200 + 1, None] + np.arange(-reach, reach)]
    around = around - around.mean(axis=2, keepdims=True)
    return bool((around.mean(axis=1).var(axis=1) > explained * around.var(axis=(1, 2))).any())


def _unrelated_states(values: NDArray[Any], is_there: Bools, levels: list[NDArray[Any]], is_measured: Bools) -> Bools:
    """The commands and states that no measured channel follows. Where all have few levels, only 0 and 1 is a flag."""
    is_state = np.array([1 < len(own) < MIN_LEVELS for own in levels])
    if not is_measured.any():
        is_state &= [set(own.tolist()) == {0, 1} for own in levels]
        is_measured = ~is_state & [len(own) > 1 for own in levels]
    if not is_measured.any() or not is_state.any():
        return np.zeros_like(is_state)
    measured = np.where(is_there[is_measured], values[is_measured], np.nan).astype(float)
    measured = np.where(np.isnan(measured), np.nanmedian(measured, axis=1, keepdims=True), measured)
    is_state[is_state] = [not _has_response(state, measured) for state in values[is_state]]
    return is_state


def _notes(is_clock: Bools, is_state: Bools, is_gappy: Bools, has_gaps: Bools, lost: float) -> Iterator[str]:
    if is_clock.any():
        what = _named(is_clock, "is a clock, a counter or a ramp, and was", "are clocks, counters or ramps, and were")
        yield f"{what} left out."
    if is_state.any():
        what = _named(is_state, "holds a command or a state, and was", "hold commands or states, and were")
        them = "them" if is_state.sum() > 1 else "it"
        yield f"{what} left out, as no measured channel follows {them}. To find odd switches, search {them} alone."
    if is_gappy.any():
        what = _named(is_gappy, "is missing much of the time, and was", "are missing much of the time, and were")
        yield f"{what} left out. Search {'them' if is_gappy.sum() > 1 else 'it'} apart from the others."
    if lost > MIN_NOTED_LOSS:
        yield (
            f"{_named(has_gaps, 'has', 'have')} gaps or dropouts, so {lost:.1%} of the signal was not searched. "
            "Search the other channels alone to cover it."
        )


def _without_bad_channels(
    planes: Planes, values: NDArray[Any], is_there: Bools, min_moving: float = 0.5, max_missing: float = 0.2
) -> Planes:
    """Judged on stretches from all over the signal, end to end: both `(C, n)`.

    A channel that changes at the share `min_moving` of its samples has dropped out where it stands still. One that
    lacks more than `max_missing` of what the others have costs more than it gives.
    """
    own = [channel.compress(known).astype(float) for channel, known in zip(values, is_there, strict=True)]
    is_clock = np.array([_is_clock(channel) for channel in own])
    levels = [_levels(channel) for channel in own]
    is_measured = np.array([len(x) >= MIN_LEVELS for x in levels])
    # A sawtooth with nothing but flags beside it may well be the signal.
    is_clock &= (is_measured & ~is_clock).any()
    is_measured &= ~is_clock
    is_state = _unrelated_states(values, is_there, levels, is_measured)
    if not is_measured.any():
        none = np.zeros_like(is_state)
        notes = *planes.notes, *_notes(none, is_state, none, none, 0)
        return replace(planes, ignored=tuple(np.flatnonzero(is_state).tolist()), notes=notes)
    if all(map(_only_drifts, own)) and all(map(_is_clock, compress(own, is_measured))):
        note = "The signal only rises or falls, as a clock or a ramp does. Choose a channel that was measured."
        return replace(planes, notes=(*planes.notes, note))
    is_live = is_there & ~np.array([dropouts(channel) for channel in values])
    moves = ((values[:, 1:] != values[:, :-1]) & is_live[:, 1:]).sum(axis=1)
    is_moving = is_measured & (moves > min_moving * is_live.sum(axis=1))
    # Where all stand still at once, that is an event.
    drops_out = is_moving & ((is_there & ~is_live & is_live[is_moving].any(axis=0)).sum(axis=1) >= MIN_DROPOUT)
    has = np.where(drops_out[:, None], is_live, is_there)
    covered = has[is_measured].any(axis=0)
    missing = (covered & ~has).sum(axis=1) / covered.sum()
    is_gappy = ~is_clock & ~is_state & (missing > max(max_missing, missing[is_measured].min()))
    kept = ~is_clock & ~is_state & ~is_gappy
    lost = (covered & ~has[kept].all(axis=0)).sum() / covered.sum()
    ignored, dropping_out = (tuple(np.flatnonzero(x).tolist()) for x in (~kept, drops_out & kept))
    notes = *planes.notes, *_notes(is_clock, is_state, is_gappy, kept & (missing > 0), lost)
    return replace(planes, ignored=ignored, dropping_out=dropping_out, notes=notes)


def without_artefacts(planes: Planes, idle: Idle) -> Planes:
    planes, _ = probed(planes, STRETCH)
    if boxes := sorted(boxes_in(planes, STRETCH, 8)):
        stored = [planes.stored(box)[:2] for box in boxes]
        values, is_there = (np.concatenate(x, axis=2)[:, 0] for x in zip(*stored, strict=True))
        if max(short_gaps(known).mean() for known in is_there) > MIN_NOTED_LOSS:
            note = f"The signal has gaps of up to {MAX_BRIDGED_GAP} samples, which were bridged."
            planes = replace(planes, is_bridged=True, notes=(*planes.notes, note))
            values, is_there = (x[:, 0] for x in bridged(values[:, None], is_there[:, None]))
        planes = _without_bad_channels(planes, values, is_there)
    for _, values, valid in read_probes(planes, STRETCH, 1):
        if any(slope.is_steep(channel, valid) for channel in values):
            planes = with_offset(planes, partial(slope.measure_surface, planes, STRETCH), slope.NOTE, idle)
        if len(tones := hum.find_tones(values, valid)):
            return with_offset(planes, partial(hum.measure_hum, planes, frequencies=tones), hum.note(tones), idle)
    return planes

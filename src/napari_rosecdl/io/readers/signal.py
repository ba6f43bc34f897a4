"""From the columns of a table to a signal: which one is the time, and where the gaps are."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import dataset

if TYPE_CHECKING:  # It would bring pandas, which only tables need.
    from napari_rosecdl.io.readers.table_settings import Sampling

_TIME_NAME = re.compile(r"(elapsed[ _]?)?(time|time[ _]?stamp|date[ _]?(time)?|zeit|temps|tiempo|tempo)(\b|_).*", re.I)
# These may also name a measurement, so they are the time only if they never go back.
_MAYBE_TIME_NAME = re.compile(r"(t|s|ms|secs?|seconds?|elapsed|epoch|[mbh]?jd|year|day)(\b|_).*", re.I)
_SCOPE_TIME_NAME = re.compile(r"second|(x|source)\b.*\((s|second)\)", re.I)
_UNIT_IN_NAME = re.compile(r".*[(（\[_/ ]\s*([nuµμm]?s(?:ec)?|seconds?|min|h|d)\s*[)）\]]?", re.I)
_PER_SECOND = {"s": 1, "ms": 1e3, "µs": 1e6, "ns": 1e9}
# Rounded time stamps make steps of up to twice the usual one.
_GAP_STEPS = 2.5
# A longer gap parts the two sides no better, so it is shortened to this many samples.
_LONGEST_GAP = 10_000
# Missing samples may swell a signal by this factor at most.
_MAX_GAP_GROWTH = 10
# An emptier column holds marks, and as a channel would turn all other rows into gaps.
_SPARSEST_CHANNEL = 0.1


@dataclass(frozen=True)
class Column:
    name: str
    values: NDArray[Any]
    """Numbers, dates or durations."""


def counts_up(values: NDArray[Any]) -> bool:
    """Whether a column looks like a clock: it never goes back, and it moves often."""
    numbers = _as_numbers(values)
    steps = np.diff(numbers[np.isfinite(numbers)])
    return bool((steps >= 0).all() and np.count_nonzero(steps) > len(values) / 4)


def signal_dataset(columns: list[Column], stated: Sampling | None = None) -> Dataset:
    """Channels as `CX`, or `X` alone. Where the time jumps, missing samples are put in.

    `stated` is what the file's settings say. It gives the step where no column does.
    """
    clock = _time_column(columns)
    channels = [column for column in columns if column is not clock and column.values.dtype.kind in "iuf"]
    # Some scopes give each channel its own copy of the time.
    channels = [column for column in channels if not _is_copy(column, clock)] or channels
    channels = [column for column in channels if not _is_row_number(column.values)] or channels
    filled = [np.isfinite(column.values).sum() for column in channels]
    channels = [column for column, n in zip(channels, filled, strict=True) if n > _SPARSEST_CHANNEL * max(filled)]
    if not channels:
        beside = "" if clock is None else " beside its time"
        raise RoseCDLError(f"has no column of measured numbers{beside}. A signal needs one row per sample.")
    data = np.stack([column.values for column in channels]).astype(np.float64)
    names = tuple(column.name or str(index) for index, column in enumerate(channels))
    names = names if any(column.name for column in channels) else ()
    if clock is None or data.shape[1] < 2:
        if stated is None:
            return dataset(data, "CX", channel_names=names)
        times = None if stated.start is None else stated.start + np.arange(data.shape[1]) * stated.step
        return dataset(data, "CX", {1: (stated.step, stated.unit, stated.start)}, time=times, channel_names=names)
    time = clock.values / np.timedelta64(1, "s") if clock.values.dtype.kind == "m" else clock.values
    if _runs_backwards(time):
        time, data = time[::-1], data[:, ::-1]
    check_order(clock.name, time)
    time, data, step = with_gaps(time, data)
    unit = _unit(clock)
    if stated is not None and not unit:
        if _is_row_number(clock.values) and not _TIME_NAME.fullmatch(clock.name):
            time, step, unit = (stated.start or 0) + time * stated.step, stated.step, stated.unit
        else:
            unit = _agreeing_unit(step, stated)
    return dataset(data, "CX", {1: (step, unit, _as_numbers(time))}, time=time, channel_names=names)


def record_dataset(records: NDArray[Any]) -> Dataset:
    """The signal in an array whose elements have named fields."""
    rows = records.ravel()
    names = [name for name in rows.dtype.names or () if rows[name].ndim == 1 and rows[name].dtype.kind in "iufM"]
    return signal_dataset([Column(name, rows[name]) for name in names])


def _is_copy(column: Column, clock: Column | None) -> bool:
    if clock is None or clock.values.dtype.kind not in "iuf":
        return False
    return np.array_equal(column.values, clock.values, equal_nan=True)


def _agreeing_unit(step: float, stated: Sampling) -> str:
    """The unit in which a time column's step is the stated one."""
    factors = _PER_SECOND if stated.unit == "s" else {stated.unit: 1}
    return next((unit for unit, factor in factors.items() if np.isclose(step, stated.step * factor, 0.01, 0)), "")


def _time_column(columns: list[Column]) -> Column | None:
    if len(columns) < 2:
        return next((only for only in columns if _TIME_NAME.fullmatch(only.name) and counts_up(only.values)), None)
    ordered = [column for column in columns if counts_up(column.values) or _runs_backwards(column.values)]
    dated = [column for column in columns if column.values.dtype.kind in "mM"]
    named = [column for column in columns if _TIME_NAME.fullmatch(column.name)]
    candidates = [
        *(column for column in ordered if column.values.dtype.kind in "mM" or _TIME_NAME.fullmatch(column.name)),
        *(column for column in ordered if _MAYBE_TIME_NAME.fullmatch(column.name)),
        # A scope may print so few digits that its time seldom moves.
        *(column for column in columns if _SCOPE_TIME_NAME.fullmatch(column.name) and _never_falls(column.values)),
        *dated,
        *named,
    ]
    # An unnamed time may follow a column of row numbers.
    leading = columns[1::-1] if len(columns) > 2 and _is_row_number(columns[0].values) else columns[:1]
    candidates += [column for column in leading if counts_up(column.values)]
    return next(iter(candidates + [column for column in ordered if _is_even(column.values)]), None)


def _never_falls(values: NDArray[Any]) -> bool:
    steps = np.diff(_as_numbers(values))
    return bool((steps >= 0).all() and steps.any())


def _is_even(values: NDArray[Any]) -> bool:
    steps = np.diff(_as_numbers(values))
    return bool(np.allclose(steps, steps.mean(), rtol=0.5, atol=0))


def _as_numbers(values: NDArray[Any]) -> NDArray[np.float64]:
    """Dates become seconds since the earliest."""
    if values.dtype.kind in "mM":
        return (values - np.nanmin(values)) / np.timedelta64(1, "s")
    return values.astype(np.float64)


def _runs_backwards(values: NDArray[Any]) -> bool:
    return counts_up(values[::-1])


def _is_row_number(values: NDArray[Any]) -> bool:
    return (
        values.dtype.kind in "iuf"
        and float(values[0]).is_integer()
        and counts_up(values)
        and np.median(np.diff(values)) == 1
    )


def _unit(clock: Column) -> str:
    if clock.values.dtype.kind in "mM" or clock.name.lower() in ("s", "sec", "secs", "second", "seconds"):
        return "s"
    match = _UNIT_IN_NAME.fullmatch(clock.name)
    return match[1].lower().removesuffix("econds").removesuffix("ec") if match else ""


def check_order(name: str, time: NDArray[Any]) -> None:
    seconds = _as_numbers(time)
    known = np.flatnonzero(np.isfinite(seconds))
    back = np.flatnonzero(np.diff(seconds[known]) < 0)
    if back.size:
        before, after = time[known[back[0]]], time[known[back[0] + 1]]
        raise RoseCDLError(f"the time column {name!r} goes back from {before} to {after}. Sort the rows by time.")


def with_gaps(time: NDArray[Any], data: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[np.float64], float]:
    """The time and the data with a sample for each step of the clock, and that step."""
    seconds = _as_numbers(time)
    known = np.isfinite(seconds)
    rows = np.arange(len(time))
    steps = np.diff(np.interp(rows, rows[known], seconds[known]))[rows[known][0] : rows[known][-1]]
    is_gap = steps > _GAP_STEPS * (np.quantile(steps, 0.9, method="lower") or np.inf)
    step = float(steps[~is_gap].mean())
    longest = min(_LONGEST_GAP, _MAX_GAP_GROWTH * len(time) // max(1, int(is_gap.sum())))
    widths = np.ones(len(time) - 1, int)
    widths[rows[known][0] + np.flatnonzero(is_gap)] = np.minimum(np.rint(steps[is_gap] / step), longest)
    places = np.concatenate([[0], np.cumsum(widths)])

    spread = np.full((len(data), places[-1] + 1), np.nan)
    spread[:, places] = data
    filled = np.interp(np.arange(places[-1] + 1), places[known], seconds[known])
    if time.dtype.kind == "M":
        full_time = np.nanmin(time) + np.rint(filled * 1e6).astype("timedelta64[us]")
    else:
        full_time = filled.astype(time.dtype)
    full_time[places[known]] = time[known]
    return full_time, spread, step

"""What a pixel measures."""

from __future__ import annotations

from math import prod
from pathlib import Path
from typing import Any, Protocol

from napari_rosecdl.errors import RoseCDLError

_PIXEL_UNITS = {"", "pixel", "pixels", "px"}
NO_UNIT = "scaled"


class Calibration(Protocol):
    """The part of a `Dataset` that a review reads."""

    @property
    def axes(self) -> str: ...
    @property
    def scale(self) -> tuple[float, ...]: ...
    @property
    def units(self) -> tuple[str, ...]: ...
    @property
    def origin(self) -> tuple[float, ...]: ...
    @property
    def path(self) -> Path | None: ...
    @property
    def part(self) -> int: ...
    @property
    def joined(self) -> tuple[str, ...]: ...
    @property
    def region(self) -> Any: ...


def overscan_notes(dataset: Calibration | None, searched: Any) -> tuple[str, ...]:
    """`searched` is the region of the run."""
    if getattr(dataset, "region", None) is None:
        return ()
    if searched is None:
        return ("The header names an overscan or a prescan, which was searched too. Give region=dataset.region.",)
    return ("The overscan or prescan that the header names was left out.",)


def check_axes(dataset: Calibration | None, axes: str) -> None:
    if dataset is not None and dataset.axes != axes:
        raise RoseCDLError(f"The dataset has axes {dataset.axes}, the result {axes}. Give the one that was searched.")


def calibrated_axes(dataset: Calibration) -> dict[str, tuple[float, str]]:
    """Step and unit of each axis that is not counted in plain pixels."""
    return {
        axis: (float(step), NO_UNIT if unit.lower() in _PIXEL_UNITS else unit)
        for axis, step, unit in zip(dataset.axes, dataset.scale, dataset.units, strict=True)
        if axis != "C" and (step != 1 or unit.lower() not in _PIXEL_UNITS)
    }


def sample_size(dataset: Calibration) -> tuple[float, str] | None:
    """The area of a pixel or the length of a sample, and its unit of length, if the convolved axes share one."""
    steps = calibrated_axes(dataset)
    convolved = [steps.get(axis, (1.0, NO_UNIT)) for axis in "YX" if axis in dataset.axes]
    if not steps.keys() & {"Y", "X"} or len({unit for _, unit in convolved}) > 1:
        return None
    return abs(prod(step for step, _ in convolved)), convolved[0][1]

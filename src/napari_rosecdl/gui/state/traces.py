"""The lines of the signal plot for one stretch of a signal, reduced to what a screen can show."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.gui.state.maps import first_pass
from napari_rosecdl.gui.state.overviews import channels_first, envelope
from napari_rosecdl.io.dataset import Dataset

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result

Line = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Places, and values `(C, n)`."""
TRACE, RECONSTRUCTION, SCORE = "trace", "reconstruction", "score"
_N_BINS = 2500
# The reconstruction and the score of lazy data are computed for each view, so only for one this short.
_MAX_LAZY_SAMPLES = 2**22


@dataclass(frozen=True, eq=False)
class Traces:
    dataset: Dataset
    result: Result | None
    plane: Mapping[str, int]
    """Which signal of a stack."""

    @property
    def length(self) -> int:
        return int(self.dataset.data.shape[self.dataset.axes.index("X")])

    def read(self, start: int, stop: int, report: Callable[[tuple[str, Line | None] | None], object]) -> None:
        """Report each line when it is ready, with its name. A report of None is just a chance to cancel."""
        data, axes = self.dataset.data, self.dataset.axes

        def line(array: Any, axes: str) -> Line:
            def samples(part: slice) -> NDArray[np.float64]:
                report(None)
                return channels_first(array, axes, {**self.plane, "x": part})

            return envelope(samples, start, stop, _N_BINS)

        report((TRACE, line(data, axes)))
        if self.result is None or not (isinstance(data, np.ndarray) or stop - start <= _MAX_LAZY_SAMPLES):
            report((SCORE, None))
            report((RECONSTRUCTION, None))
            return
        result = first_pass(self.result)
        report((SCORE, line(result.score, axes.replace("C", ""))))
        report((RECONSTRUCTION, line(result.reconstruction, axes)))


def time_labels(dataset: Dataset, samples: list[float], spacing: float) -> list[str]:
    """What the file's own clock reads at these samples, which lie `spacing` apart."""
    gap: Any
    times: Any
    if (time := dataset.time) is None:
        times, gap = dataset.coordinates("X", samples), spacing * dataset.scale[dataset.axes.index("X")]
    else:
        times = time[np.clip(np.round(samples).astype(int), 0, len(time) - 1)]
        gap = (time[-1] - time[0]) * (spacing / len(time))
    if times.dtype.kind == "M":
        unit: Any = next((unit for unit in ("D", "m", "s") if gap >= np.timedelta64(1, unit)), "ms")
        texts = np.datetime_as_string(times, unit).tolist()
        return [text if unit == "D" else text[11:] if unit == "ms" else text[5:].replace("T", " ") for text in texts]
    decimals = int(np.clip(1 - np.floor(np.log10(abs(gap) or 1)), 0, 9))
    return [np.format_float_positional(float(value), decimals, trim="-") for value in times]

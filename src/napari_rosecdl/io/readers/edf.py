"""EDF, EDF+ and BioSemi's BDF, through edfio, in physical units. Channels that share a rate make one part."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import dataset
from napari_rosecdl.io.readers.reopening import Box, reopened_array
from napari_rosecdl.io.readers.signal import check_order, with_gaps
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable
from napari_rosecdl.io.readers.stored import Stored, datasets

_FIXED_HEADER_BYTES, _LABEL_BYTES, _BYTES_BEFORE_COUNTS, _COUNT_BYTES = 256, 16, 216, 8
_N_RECORDS, _N_SIGNALS = slice(236, 244), slice(252, 256)
# edfio unpacks all of a BDF at once, through copies of up to four times the file's size.
_BDF_SWELLING = 4


def read(path: Path) -> list[Dataset]:
    with _open(path) as recording:
        _check_length(path, recording)
        signals = recording.signals
        if not signals:
            raise RoseCDLError("holds only annotations, as a hypnogram does. Open the recording that they belong to.")
        rates = list(dict.fromkeys(signal.sampling_frequency for signal in signals))
        parts = [_stored(path, recording, rate) for rate in rates]
        if recording.reserved.endswith("+D") and not recording.is_continuous:
            onsets = _onsets(path, recording)
            return [_interrupted(part, rate, onsets) for part, rate in zip(parts, rates, strict=True)]
    return [
        replace(part, time=np.arange(part.data.shape[-1]) / rate)
        for part, rate in zip(datasets(parts), rates, strict=True)
    ]


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        is_bdf = file.read(1) == b"\xff"
    if is_bdf:
        check_loadable(_BDF_SWELLING * path.stat().st_size)
    with warnings.catch_warnings(action="ignore"):
        recording = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
    yield recording


def _check_length(path: Path, recording: Any) -> None:
    """edfio would read what there is of a cut file. A recorder that is still running states -1 records."""
    with path.open("rb") as file:
        stated = int(file.read(_FIXED_HEADER_BYTES)[_N_RECORDS])
    if stated > recording.num_data_records:
        raise RoseCDLError(
            f"is truncated: it has {recording.num_data_records:,} of its {stated:,} records. Copy or export it again."
        )
    check_complete((recording.num_data_records,), recording.bytes_in_header_record + 1, path.stat().st_size)


def _stored(path: Path, recording: Any, rate: float) -> Stored:
    numbers = [number for number, signal in enumerate(recording.signals) if signal.sampling_frequency == rate]
    per_record = recording.signals[numbers[0]].samples_per_data_record
    shape = (len(numbers), per_record * recording.num_data_records)
    array = reopened_array(path, _open, partial(_read_box, numbers), shape, np.float64)
    names = [recording.signals[number].label or str(number) for number in numbers]
    return Stored(array, "CX", {1: (1 / rate, "s")}, name=f"{rate:g} Hz", channel_names=names)


def _read_box(numbers: list[int], recording: Any, box: Box) -> NDArray[Any]:
    channels, samples = box
    signals = [recording.signals[number] for number in numbers[channels]]
    rate = signals[0].sampling_frequency
    return np.stack([signal.get_data_slice(samples.start / rate, samples.stop / rate) for signal in signals])


def _onsets(path: Path, recording: Any) -> NDArray[np.float64]:
    """When each record begins. Its first annotation says so, and edfio keeps that one to itself."""
    with path.open("rb") as file:
        n_signals = int(file.read(_FIXED_HEADER_BYTES)[_N_SIGNALS])
        labels = [file.read(_LABEL_BYTES) for _ in range(n_signals)]
        file.seek(_FIXED_HEADER_BYTES + _BYTES_BEFORE_COUNTS * n_signals)
        sample_bytes = 3 if isinstance(recording, edfio.Bdf) else 2
        lengths = [int(file.read(_COUNT_BYTES)) * sample_bytes for _ in range(n_signals)]
        first = next(number for number, label in enumerate(labels) if b"DF Annotations" in label)
        onsets = []
        for record in range(recording.num_data_records):
            file.seek(recording.bytes_in_header_record + record * sum(lengths) + sum(lengths[:first]))
            onsets.append(float(file.read(lengths[first]).partition(b"\x14")[0]))
    return np.array(onsets)


def _interrupted(part: Stored, rate: float, onsets: NDArray[np.float64]) -> Dataset:
    """A recording with pauses, which become gaps."""
    n_channels, n_samples = part.array.shape
    check_loadable(n_channels * n_samples * part.array.dtype.itemsize)
    time = (onsets[:, None] + np.arange(n_samples // len(onsets)) / rate).ravel()
    check_order("onset", time)
    time, data, _ = with_gaps(time, part.array[...])
    calibration = {1: (1 / rate, "s", time)}
    return dataset(data, "CX", calibration, time=time, name=part.name, channel_names=tuple(part.channel_names))

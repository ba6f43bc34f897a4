"""PhysioNet's WFDB records, in physical units. Channels that share a rate make one part."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import wfdb

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import dataset
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable

_NO_FILE = "~"
_BITS_PER_SAMPLE = {"8": 8, "80": 8, "310": 10, "311": 10, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32}


def read(path: Path) -> list[Dataset]:
    with _record_name(path) as name:
        header = wfdb.read_header(name)
        if not header.n_signals:
            raise RoseCDLError("the record has no signal. Open the header of a record with samples.")
        signals, frames = _signals_of(header), header.n_frames or 0
        _check_sample_files(signals, frames, Path(name).parent)
        check_loadable(frames * (sum(signal.samples_per_frame for signal in signals) or header.n_signals) * 8)
        # The other layout averages the quicker channels down to the rate of the frames.
        record = wfdb.read_record(name, layout="expanded")
    return [_dataset(record, per_frame) for per_frame in dict.fromkeys(record.signals.samples_per_frame)]


def _signals_of(header: Any) -> Sequence[wfdb.SignalHeader]:
    """A record in several segments lists none itself."""
    return header.signals if isinstance(header, wfdb.SingleSegmentHeader) else ()


def _dataset(record: Any, per_frame: int) -> Dataset:
    channels = [index for index, own in enumerate(record.signals.samples_per_frame) if own == per_frame]
    data, rate = np.stack([record.signals.values[index] for index in channels]), record.metadata.fs * per_frame
    names = tuple(str(record.metadata.signals[index].name or index) for index in channels)
    time = np.arange(data.shape[1]) / rate
    return dataset(data, "CX", {1: (1 / rate, "s")}, time=time, channel_names=names, name=f"{rate:g} Hz")


@contextmanager
def _record_name(path: Path) -> Iterator[str]:
    """wfdb insists on `.hea` in lower case, and on the header's spelling of the sample files: else it gets copies."""
    if path.suffix == ".hea" or path.with_suffix(".hea").exists():
        yield str(path.with_suffix(""))
        return
    with TemporaryDirectory() as folder:
        name = str(Path(folder) / "record")
        shutil.copyfile(path, f"{name}.hea")
        wanted = {signal.file_name.lower(): signal.file_name for signal in _signals_of(wfdb.read_header(name))}
        for sibling in path.parent.iterdir():
            if sibling.name.lower() in wanted:
                shutil.copyfile(sibling, Path(folder) / wanted[sibling.name.lower()])
        yield name


def _check_sample_files(signals: Sequence[wfdb.SignalHeader], frames: int, folder: Path) -> None:
    for file in dict.fromkeys(signal.file_name for signal in signals):
        if file == _NO_FILE:
            raise RoseCDLError("only lists the signals of a record in segments. Open the header of the whole record.")
        if not (folder / file).is_file():
            raise RoseCDLError(f"its samples are in {file}, which is missing. Put that file beside the header.")
        own = [signal for signal in signals if signal.file_name == file]
        bits = sum(_BITS_PER_SAMPLE.get(signal.format, 0) * signal.samples_per_frame for signal in own)
        check_complete((len(own), frames), frames * bits // 8, (folder / file).stat().st_size)

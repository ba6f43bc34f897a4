"""PhysioNet's WFDB records, in physical units. Channels that share a rate make one part."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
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
        header = wfdb.rdheader(name)
        if not header.n_sig:
            raise RoseCDLError("the record has no signal. Open the header of a record with samples.")
        _check_sample_files(header, Path(name).parent)
        check_loadable((header.sig_len or 0) * sum(getattr(header, "samps_per_frame", None) or [header.n_sig]) * 8)
        # By default wfdb averages the quicker channels down to the rate of the frames.
        record = wfdb.rdrecord(name, smooth_frames=False)
    return [_dataset(record, per_frame) for per_frame in dict.fromkeys(record.samps_per_frame)]


def _dataset(record: Any, per_frame: int) -> Dataset:
    channels = [index for index, own in enumerate(record.samps_per_frame) if own == per_frame]
    data, rate = np.stack([record.e_p_signal[index] for index in channels]), record.fs * per_frame
    names = tuple(str(record.sig_name[index] or index) for index in channels)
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
        wanted = {file.lower(): file for file in getattr(wfdb.rdheader(name), "file_name", None) or ()}
        for sibling in path.parent.iterdir():
            if sibling.name.lower() in wanted:
                shutil.copyfile(sibling, Path(folder) / wanted[sibling.name.lower()])
        yield name


def _check_sample_files(header: Any, folder: Path) -> None:
    # A record in several segments names no sample file itself.
    files = getattr(header, "file_name", None) or []
    for file in dict.fromkeys(files):
        if file == _NO_FILE:
            raise RoseCDLError("only lists the signals of a record in segments. Open the header of the whole record.")
        if not (folder / file).is_file():
            raise RoseCDLError(f"its samples are in {file}, which is missing. Put that file beside the header.")
        signals = zip(files, header.fmt, header.samps_per_frame, strict=True)
        bits = sum(_BITS_PER_SAMPLE.get(fmt, 0) * per_frame for name, fmt, per_frame in signals if name == file)
        length = header.sig_len or 0
        check_complete((files.count(file), length), length * bits // 8, (folder / file).stat().st_size)

"""Nikon's ND2, through nd2. The stage's positions are a stack axis, `P`."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import nd2
import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import Steps, by_dimension, spanned
from napari_rosecdl.io.readers.reopening import Box, from_frames, reopened_array
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable
from napari_rosecdl.io.readers.stored import Stored, datasets, warn_of_unread

_OF_A_FRAME = "CYXS"
# Phases of a time-lapse whose intervals differ by more have no common step.
_SAME_INTERVAL = 0.01


def read(path: Path) -> list[Dataset]:
    with warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        letters, shape = "".join(file.sizes), tuple(file.sizes.values())
        chunks = [side if letter in _OF_A_FRAME else 1 for letter, side in file.sizes.items()]
        _check_frames(file, math.prod(chunks) * file.dtype.itemsize, path)
        array = reopened_array(path, nd2.ND2File, _read_box, shape, file.dtype)
        described = _description(file)
    if described is None:
        warn_of_unread(path, ["the pixel size and the channels' names"], "nd2 fails on this file's metadata")
    steps, names = described or ({}, [])
    axes = spanned(letters.replace("S", "C"), shape)
    return datasets([Stored(array, axes, by_dimension(steps, letters), channel_names=names, chunks=chunks)])


def _description(file: Any) -> tuple[Steps, list[str]] | None:
    """The steps and the channels' names."""
    try:
        channels = file.metadata.channels or []
        names = [] if file.is_rgb else [channel.channel.name for channel in channels]
        return _pixel_steps(file, channels) | {"T": (_interval(file), "s")}, names
    # It fails in many ways on the metadata of sound files, as on a channel with no dye.
    except Exception:
        return None


def _check_frames(file: Any, frame_bytes: int, path: Path) -> None:
    """nd2 gives zeros for a frame that lies beyond the file's end."""
    check_loadable(frame_bytes, "one frame")
    if file.is_legacy:
        return
    if file.attributes.compressionType == "lossy":
        raise NotImplementedError("its frames have lossy compression")
    if file.attributes.compressionType != "lossless":
        check_complete(file.shape, file.attributes.sequenceCount * frame_bytes, path.stat().st_size)


def _read_box(file: Any, box: Box) -> NDArray[Any]:
    loops = [side for letter, side in file.sizes.items() if letter not in _OF_A_FRAME]

    def read_frame(place: tuple[int, ...]) -> NDArray[Any]:
        frame = file.read_frame(np.ravel_multi_index(place, loops) if loops else 0)
        # nd2 counts the components of a pixel as channels unless they are three, but leaves them last.
        if file.components_per_channel not in (1, 3):
            frame = np.moveaxis(frame, -1, -3)
        frame = frame.reshape(file.shape[len(loops) :])
        # Colours are stored as blue, green and red, except in the JPEG 2000 of legacy files.
        return frame[..., ::-1] if file.is_rgb and file.components_per_channel == 3 and not file.is_legacy else frame

    return from_frames(read_frame, len(loops), box)


def _pixel_steps(file: Any, channels: list[Any]) -> Steps:
    """nd2 gives 1 µm for an axis that was never calibrated."""
    size = file.voxel_size()
    known = [step != 1 for step in size] if file.is_legacy or not channels else channels[0].volume.axesCalibrated
    return {letter: (step, "µm") for letter, step, is_known in zip("XYZ", size, known, strict=True) if is_known}


def _interval(file: Any) -> float | None:
    """In seconds. The measured one counts before the one that was set, which is zero for "as fast as possible"."""
    loop = next((loop for loop in file.experiment if loop.type in ("TimeLoop", "NETimeLoop")), None)
    if loop is None:
        return None
    phases = loop.parameters.periods if loop.type == "NETimeLoop" else [loop.parameters]
    periods = [phase.periodDiff.avg or phase.periodMs for phase in phases]
    if periods and all(periods):
        return periods[0] / 1000 if np.allclose(periods, periods[0], _SAME_INTERVAL) else None
    # The frames' time stamps are optional.
    with suppress(LookupError, AttributeError, ValueError):
        inner = file.experiment[file.experiment.index(loop) + 1 :]
        last = (loop.count - 1) * math.prod(each.count for each in inner)
        start, end = (file.frame_metadata(number).channels[0].time.relativeTimeMs for number in (0, last))
        return (end - start) / 1000 / max(loop.count - 1, 1)
    return None

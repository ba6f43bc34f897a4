"""Leica's LIF, through liffile. Each image of the project is a part."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import liffile
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import UNNAMED, Steps, by_dimension, spanned
from napari_rosecdl.io.readers.lazy import mapped_array
from napari_rosecdl.io.readers.reopening import Box, from_frames, reopened_array
from napari_rosecdl.io.readers.sizes import check_complete
from napari_rosecdl.io.readers.stored import Stored, datasets, warn_of_unread

_DESCRIPTION = "Data/Image/ImageDescription"
_COLOURS = "S"
# The wavelengths of emission and of excitation, and the tiles of a mosaic.
_LETTERS = {**{letter: letter for letter in "XYZTCM"}, _COLOURS: "C", "λ": "E", "Λ": "W"}
_LABEL_BY_ID = {"1": "X", "2": "Y", "3": "Z", "4": "T", "5": "λ", "9": "Λ"}
_UNREAD = "FLIM's photon streams, unfinished images and channels of mixed depth cannot be read"


def read(path: Path) -> list[Dataset]:
    with liffile.LifFile(path) as file:
        # liffile stops without a word at the first block of pixels that is cut or damaged.
        for image in file.images:
            memory = image.xml_element.find("Memory")
            if (
                memory is not None
                and int(memory.get("Size", 0))
                and memory.get("MemoryBlockID") not in file.memory_blocks
            ):
                raise RoseCDLError(f"is truncated or damaged: the pixels of {image.path} are missing. Copy it again.")
        parts = [_stored(path, number, image) for number, image in enumerate(file.images) if _is_readable(image)]
        unread = [image.path for image in file.images if not _is_readable(image)]
    if not parts:
        raise NotImplementedError(_UNREAD if unread else "it holds no image")
    warn_of_unread(path, unread, _UNREAD)
    return datasets(parts)


def _is_readable(image: Any) -> bool:
    memory, channels = image.xml_element.find("Memory"), _channels(image)
    kinds = {(channel.get("DataType"), (int(channel.get("Resolution")) + 7) // 8) for channel in channels}
    if image.is_flim or memory is None or len(kinds) != 1:
        return False
    return image.size > 1 and image.nbytes <= int(memory.get("Size", 0))


def _channels(image: Any) -> list[Any]:
    channels = image.xml_element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    return sorted(channels, key=lambda channel: int(channel.get("BytesInc")))


def _stored(path: Path, number: int, image: Any) -> Stored:
    block, dimensions = image.memory_block, image.xml_element.findall(f"{_DESCRIPTION}/Dimensions/*")
    check_complete(image.shape, block.offset + block.size, path.stat().st_size)
    chunks = None
    if _COLOURS in image.dims:
        # Colours come in either order, and their rows may be padded: liffile undoes both, frame by frame.
        array = reopened_array(path, liffile.LifFile, partial(_read_box, number), image.shape, image.dtype)
        chunks = [image.frames.frame_sizes.get(label, 1) for label in image.dims]
    elif max(int(each.get("BytesInc")) * int(each.get("NumberOfElements")) for each in dimensions) > image.nbytes:
        raise NotImplementedError(f"the rows of {image.path} are padded")
    else:
        array = mapped_array(path, block.offset, image.shape, image.dtype)
    return Stored(
        array,
        spanned("".join(_LETTERS.get(label, UNNAMED) for label in image.dims), image.shape),
        by_dimension(_steps(dimensions), image.dims),
        name=image.path,
        chunks=chunks,
    )


def _read_box(number: int, file: Any, box: Box) -> NDArray[Any]:
    image = file.images[number]
    outer = [label for label in image.dims if label not in image.frames.frame_sizes]
    return from_frames(lambda place: image.frame(**dict(zip(outer, place, strict=True))), len(outer), box)


def _steps(dimensions: list[Any]) -> Steps:
    """A dimension's length runs from the centre of its first element to that of its last."""
    steps: Steps = {}
    for dimension in dimensions:
        label, unit = _LABEL_BY_ID.get(dimension.get("DimID")), dimension.get("Unit")
        if label and unit and (n_steps := int(dimension.get("NumberOfElements")) - 1):
            per_metre, small_unit = (1e9, "nm") if label in "λΛ" else (1e6, "µm")
            step, origin = float(dimension.get("Length")) / n_steps, float(dimension.get("Origin", 0))
            steps[label] = (step * per_metre, small_unit, origin * per_metre) if unit == "m" else (step, unit, origin)
    return steps

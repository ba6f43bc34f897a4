"""Zeiss's CZI, through czifile. Each scene is a part, with its tiles laid where the file puts them."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import czifile
import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.czi_tiles import COLOURS, Tile, pixels_of, segment_of, tiles_of
from napari_rosecdl.io.readers.layout import UNNAMED, Steps, by_dimension, spanned
from napari_rosecdl.io.readers.reopening import Box, reopened_array
from napari_rosecdl.io.readers.sizes import check_complete, check_loadable
from napari_rosecdl.io.readers.stored import Stored, datasets

_DIMENSIONS = "Metadata/Information/Image/Dimensions"
_LETTERS = {**{letter: letter for letter in "XYZCTRIHVB"}, COLOURS: "C"}


class _Scene:
    """Tiles of one scene, one pixel size and one number of colours. What no tile covers is zero."""

    def __init__(self, file: Any, tiles: list[Tile]) -> None:
        self.file, self.tiles, self.zoom = file, tiles, _zoom(tiles[0])
        found = dict.fromkeys(letter for tile in tiles for letter in tile.start)
        self.letters = [*(letter for letter in found if letter not in ("Y", "X", COLOURS)), "Y", "X", COLOURS]
        starts = np.array([[tile.start.get(letter, 0) for letter in self.letters] for tile in tiles])
        self.origin = dict(zip(self.letters, starts.min(axis=0).tolist(), strict=True))
        zooms = [self.zoom.get(letter, 1) for letter in self.letters]
        self.starts = np.rint((starts - starts.min(axis=0)) / zooms).astype(np.int64)
        self.stops = self.starts + np.array([[tile.stored.get(letter, 1) for letter in self.letters] for tile in tiles])
        # The fourth sample of a pixel is padding.
        self.shape = (*self.stops.max(axis=0).tolist()[:-1], min(tiles[0].stored[COLOURS], 3))
        self.dtype = np.result_type(*{tile.dtype for tile in tiles})

    def read(self, box: Box) -> NDArray[Any]:
        low, high = np.array([(side.start, side.stop) for side in box]).T
        canvas = np.zeros(high - low, self.dtype)
        for number in np.flatnonzero(((self.starts < high) & (self.stops > low)).all(axis=1)):
            start, stop = self.starts[number], self.stops[number]
            first, last = np.maximum(start, low), np.minimum(stop, high)
            pixels = self._arranged(self.tiles[number]).reshape(stop - start)
            canvas[tuple(map(slice, first - low, last - low))] = pixels[tuple(map(slice, first - start, last - start))]
        return canvas

    def _arranged(self, tile: Tile) -> NDArray[Any]:
        return pixels_of(self.file, tile).transpose(np.argsort([self.letters.index(letter) for letter in tile.stored]))


def read(path: Path) -> list[Dataset]:
    with warnings.catch_warnings(action="ignore"), _open(path) as scenes:
        if not scenes:
            raise RoseCDLError("holds no image. Check that the acquisition was saved.")
        metadata = ElementTree.fromstring(scenes[0].file.metadata() or "<none/>")
        parts = [_stored(path, number, scene, metadata) for number, scene in enumerate(scenes)]
    return datasets(parts)


@contextmanager
def _open(path: Path) -> Iterator[list[_Scene]]:
    with czifile.CziFile(str(path)) as file:
        tiles = [tile for tile in tiles_of(file) if not tile.entry.pyramid_type]
        # Not every writer marks the tiles of its pyramid as such.
        if any(tile.stored == tile.size for tile in tiles):
            tiles = [tile for tile in tiles if tile.stored["X"] >= tile.size["X"]]
        groups = defaultdict(list)
        for tile in tiles:
            groups[tile.scene, tile.stored[COLOURS], *(round(zoom, 2) for zoom in _zoom(tile).values())].append(tile)
        yield [_Scene(file, groups[key]) for key in sorted(groups)]


def _zoom(tile: Tile) -> dict[str, float]:
    return {letter: tile.size.get(letter, 1) / tile.stored.get(letter, 1) for letter in "YX"}


def _read_box(number: int, scenes: list[_Scene], box: Box) -> NDArray[Any]:
    return scenes[number].read(box)


def _stored(path: Path, number: int, scene: _Scene, metadata: ElementTree.Element) -> Stored:
    chunks = (scene.stops - scene.starts).max(axis=0).tolist()
    check_loadable(math.prod(chunks) * scene.dtype.itemsize, "one tile")
    last = segment_of(scene.file, max(scene.tiles, key=lambda tile: tile.entry.file_position))
    check_complete(chunks, last.data_offset + last.data_size, path.stat().st_size)
    letters = [_LETTERS.get(letter, UNNAMED) for letter in scene.letters]
    if scene.shape[-1] == 1:
        letters[-1] = UNNAMED
    channels = [channel.get("Name", "") for channel in metadata.iterfind(f"{_DIMENSIONS}/Channels/Channel")]
    first = scene.origin.get("C", 0)
    n_channels = dict(zip(scene.letters, scene.shape, strict=True)).get("C", 0) if scene.shape[-1] == 1 else 0
    named = metadata.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{scene.tiles[0].scene}']")
    return Stored(
        reopened_array(path, _open, partial(_read_box, number), scene.shape, scene.dtype),
        spanned("".join(letters), scene.shape),
        by_dimension(_steps(metadata, scene.zoom), scene.letters),
        name="" if named is None else named.get("Name", ""),
        channel_names=channels[first : first + n_channels],
        chunks=chunks,
    )


def _steps(metadata: ElementTree.Element, zoom: dict[str, float]) -> Steps:
    steps: Steps = {"T": (metadata.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment") or None, "s")}
    for letter in "ZYX":
        # Always in metres: the unit beside it is only how ZEN shows it.
        if metres := metadata.findtext(f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value"):
            steps[letter] = (float(metres) * 1e6 * zoom.get(letter, 1), "µm")
    return steps

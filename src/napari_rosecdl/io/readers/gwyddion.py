"""Gwyddion's own format, through gwyfile. Each image and volume is a part; graphs count only where there is none."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gwyfile.objects import GwyObject

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.layout import Steps, by_dimension, dataset, even_step, spanned, steps_from_metres
from napari_rosecdl.io.readers.sizes import check_loadable

_START = b"GWYPGwyContainer\0"
_IMAGE, _VOLUME = re.compile(r"/(\d+)/data"), re.compile(r"/brick/(\d+)")
_GRAPH = re.compile(r"/0/graph/graph/(\d+)")


class _Strict(bytes):
    """gwyfile loops for ever on a text with no end, and stops at one that is not UTF-8, as old instruments' are."""

    def __getitem__(self, key: Any) -> Any:
        return _Strict(memoryview(self)[key]) if isinstance(key, slice) else super().__getitem__(key)

    def find(self, *arguments: Any) -> int:
        return self.index(*arguments)

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def read(path: Path) -> list[Dataset]:
    check_loadable(path.stat().st_size)
    content = path.read_bytes()
    if content.startswith(b"GWYO"):
        raise NotImplementedError("that of Gwyddion 1")
    if len(_START) + 4 + struct.unpack_from("<I", content, len(_START))[0] > len(content):
        raise RoseCDLError("is truncated. Copy or save it again.")
    try:
        tree = GwyObject.frombuffer(_Strict(content[4:]))
    except ValueError as error:
        if "itemsize" in str(error):
            raise NotImplementedError("it has an array of characters, on which gwyfile fails") from error
        raise
    parts = [_field(tree, key, "YX") for key in _keys(tree, _IMAGE)]
    parts += [_field(tree, key, "ZYX") for key in _keys(tree, _VOLUME)]
    parts = parts or [curve for key in _keys(tree, _GRAPH) for curve in _curves(tree[key])]
    if not parts:
        raise NotImplementedError("it has no image, volume or graph")
    return parts


def _keys(tree: Any, pattern: re.Pattern[str]) -> list[str]:
    numbers = {key: int(match[1]) for key in tree if (match := pattern.fullmatch(key))}
    return sorted(numbers, key=numbers.__getitem__)


def _field(tree: Any, key: str, axes: str) -> Dataset:
    field = tree[key]
    data = np.array(field["data"]).reshape([field[f"{axis}res"] for axis in axes.lower()])
    steps: Steps = {}
    for axis, side in zip(axes, data.shape, strict=True):
        if unit := _unit(field, f"si_unit_{axis.lower()}" if "Z" in axes else "si_unit_xy"):
            steps[axis] = (field.get(f"{axis.lower()}real", 0) / side, unit, field.get(f"{axis.lower()}off"))
    if all(steps.get(axis, (0, ""))[1] == "m" for axis in "YX"):
        for axis, (step, unit) in steps_from_metres(steps["Y"][0], steps["X"][0]).items():
            metres, _, offset = steps[axis]
            steps[axis] = (step, unit, offset * step / metres if offset and metres else None)
    return dataset(data, spanned(axes, data.shape), by_dimension(steps, axes), name=_title(tree.get(f"{key}/title")))


def _curves(graph: Any) -> Iterator[Dataset]:
    for curve in graph.get("curves", ()):
        if len(curve.get("ydata", ())) > 1:
            step = (even_step(curve["xdata"]), _unit(graph, "x_unit"), curve["xdata"])
            yield dataset(np.array(curve["ydata"]), "X", {0: step}, name=_title(curve.get("description")))


def _unit(owner: Any, key: str) -> str:
    return str(owner.get(key, {}).get("unitstr", ""))


def _title(value: Any) -> str:
    """gwyfile writes a title of one letter as a character, and reads that as a number."""
    return chr(value) if isinstance(value, int) else str(value or "")

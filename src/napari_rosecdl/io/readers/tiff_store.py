"""The strips or tiles of a TIFF series as a Zarr array."""

from __future__ import annotations

from typing import Any

import zarr
from zarr.storage import WrapperStore


class _WithRanges(WrapperStore[Any]):
    """From version 3.5, zarr asks for a range of a chunk's bytes. tifffile's store gives only whole chunks."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        chunk = await super().get(key, prototype)
        return chunk if chunk is None or byte_range is None else chunk[byte_range.start : byte_range.end]


def open_segments(series: Any, level: int) -> Any:
    return zarr.open_array(_WithRanges(series.aszarr(level=level)), mode="r")

"""What a header may claim, checked before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Sequence

from napari_rosecdl.errors import RoseCDLError

# Up to a 4096² camera frame, loading is quicker than any lazy access.
EAGER_BYTES = 32 * 2**20
# For what must be decoded in one piece. A laptop still has room for the results beside it.
MAX_LOADED_BYTES = 4 * 2**30
# Fifty whole slides at full resolution, and weeks of work for one machine.
MAX_VALUES = 5 * 10**11


def check_shape(shape: Sequence[int]) -> None:
    if any(side <= 0 for side in shape) or not shape:
        raise RoseCDLError(f"holds no image or signal: its shape is {tuple(shape)}. Export it again.")
    if math.prod(shape) > MAX_VALUES:
        raise RoseCDLError(
            f"the header claims {spell_shape(shape)} values, past the limit of {MAX_VALUES:.0e}. "
            "If that size is true, split the data."
        )


def check_loadable(n_bytes: int, what: str = "the data") -> None:
    if n_bytes > MAX_LOADED_BYTES:
        raise RoseCDLError(
            f"{what} would take {_spell_bytes(n_bytes)} in memory, past the limit of {_spell_bytes(MAX_LOADED_BYTES)}. "
            "Save it as Zarr, tiled TIFF or uncompressed FITS, which are read piece by piece."
        )


def check_complete(shape: Sequence[int], needed_bytes: int, file_bytes: int) -> None:
    if needed_bytes > file_bytes:
        raise RoseCDLError(
            f"is truncated, or its header is wrong: {spell_shape(shape)} values need {needed_bytes:,} bytes, "
            f"and it has {file_bytes:,}. Copy or export it again."
        )


def spell_shape(shape: Sequence[int]) -> str:
    return " × ".join(str(side) for side in shape)


def _spell_bytes(n_bytes: int) -> str:
    return f"{n_bytes / 2**30:,.1f} GiB"

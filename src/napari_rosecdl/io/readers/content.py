"""The bytes of a file that may be gzipped, as FITS and MRC often are."""

from __future__ import annotations

import gzip
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

from napari_rosecdl.io.readers.formats import GZIP_SIGNATURE
from napari_rosecdl.io.readers.sizes import check_loadable

_BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class Content:
    path: Path
    is_zipped: bool
    length: int
    """Once unzipped."""

    @classmethod
    def of(cls, path: Path) -> Content:
        with path.open("rb") as file:
            is_zipped = file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE
        return cls(path, is_zipped, _unzipped_length(path) if is_zipped else path.stat().st_size)

    def open(self) -> BufferedIOBase:
        return gzip.open(self.path) if self.is_zipped else self.path.open("rb")


def _unzipped_length(path: Path) -> int:
    length = 0
    with gzip.open(path) as file:
        while block := file.read(_BLOCK_BYTES):
            length += len(block)
            check_loadable(length, "once unzipped, the data")
    return length

"""Tell a file's format from its ending, and check that against its first bytes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from napari_rosecdl.errors import RoseCDLError

GZIP_SIGNATURE = b"\x1f\x8b"
ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup")


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    """How its files begin. Empty for text."""
    extra: str = ""


_FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz", ".fz")
_ZARR = Format("Zarr", "zarr_store", (".zarr",))
FORMATS = (
    Format("FITS", "fits", _FITS_SUFFIXES, (b"SIMPLE", GZIP_SIGNATURE)),
    Format("TIFF", "tiff", (".tif", ".tiff", ".btf", ".tf8"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    Format("PNG", "picture", (".png",), (b"\x89PNG",)),
    Format("JPEG", "picture", (".jpg", ".jpeg"), (b"\xff\xd8\xff",)),
    Format("NPY", "npy", (".npy",), (b"\x93NUMPY",)),
    _ZARR,
    Format("DigitalMicrograph", "microscope", (".dm3", ".dm4"), (b"\0\0\0\3", b"\0\0\0\4"), extra="em"),
    Format("EMD", "microscope", (".emd",), (b"\x89HDF",), extra="em"),
    Format("a table", "table", (".csv", ".tsv", ".txt")),
    Format("WFDB", "wfdb_record", (".hea",), extra="wfdb"),
)
_WFDB_SAMPLES_SUFFIX = ".dat"


def format_of(path: Path) -> Format:
    """The format to read `path` with."""
    if not path.exists():
        raise RoseCDLError("there is no such file. Check the path.")
    if path.is_dir():
        if is_zarr(path):
            return _ZARR
        raise RoseCDLError("is a folder with no Zarr metadata. Name the files in it.")
    if not path.is_file():
        raise RoseCDLError("is a pipe or a device. Save the data to a file first.")
    with path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise RoseCDLError("the file is empty. Copy or export it again.")
    named = _named_format(path)
    if named is None:
        if path.suffix.lower() == _WFDB_SAMPLES_SUFFIX:
            raise RoseCDLError("for a WFDB record, open the .hea file. For a table, rename the file to .csv.")
        endings = ", ".join(kind.suffixes[0] for kind in FORMATS)
        raise RoseCDLError(f"the ending is not that of a known format. Convert the file to one of {endings}.")
    if named is _ZARR:
        raise RoseCDLError("is a file, but a Zarr store is a folder. Unpack it, or give it its true ending.")
    if not head.startswith(named.signatures):
        _refuse_if_mislabelled(head, named)
    return named


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ZARR_METADATA)


def stem_of(path: Path) -> str:
    """The name without its ending, which may be double as in `.fits.gz`."""
    endings = [suffix for kind in FORMATS for suffix in kind.suffixes if path.name.lower().endswith(suffix)]
    return path.name[: len(path.name) - max(map(len, endings), default=0)] or path.name


def _named_format(path: Path) -> Format | None:
    return next((kind for kind in FORMATS if path.name.lower().endswith(kind.suffixes)), None)


def _refuse_if_mislabelled(head: bytes, named: Format) -> None:
    if head.startswith((GZIP_SIGNATURE, b"PK\3\4")):
        raise RoseCDLError(f"is an archive or a workbook, not {named.name}. Unpack it, or export its data.")
    for kind in FORMATS:
        if head.startswith(kind.signatures):
            raise RoseCDLError(f"holds {kind.name} data, not {named.name}. Change its ending to {kind.suffixes[0]}.")
    if named.signatures:
        raise RoseCDLError(f"is not {named.name}, despite its ending. Check where it came from, or export it again.")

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
    """How its files begin. None for text, and an empty one if they may begin with anything."""
    extra: str = ""


_FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz", ".fz")
_JPEG_2000_SUFFIXES = (".jp2", ".jpx", ".jpf", ".j2k", ".j2c", ".jpc")
_MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz")
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HDF5_SIGNATURE = b"\x89HDF"
_JP2_SIGNATURE = b"\0\0\0\x0cjP  "
_ANYTHING = b""
_ZARR = Format("Zarr", "zarr_store", (".zarr",))
FORMATS = (
    Format("FITS", "fits", _FITS_SUFFIXES, (b"SIMPLE", GZIP_SIGNATURE)),
    Format("TIFF", "tiff", (".tif", ".tiff", ".btf", ".tf8"), _TIFF_SIGNATURES),
    Format("PNG", "picture", (".png",), (b"\x89PNG",)),
    Format("JPEG", "picture", (".jpg", ".jpeg"), (b"\xff\xd8\xff",)),
    Format("JPEG 2000", "jpeg_2000", _JPEG_2000_SUFFIXES, (_JP2_SIGNATURE, b"\xff\x4f\xff\x51")),
    Format("BMP", "picture", (".bmp",), (b"BM",)),
    Format("NPY", "npy", (".npy",), (b"\x93NUMPY",)),
    _ZARR,
    Format("HDF5", "hdf5", (".h5", ".hdf5", ".hdf", ".nxs"), (_HDF5_SIGNATURE, _ANYTHING), extra="arrays"),
    Format("HyperSpy", "hdf5", (".hspy",), (_HDF5_SIGNATURE,), extra="arrays"),
    Format("MAT", "matlab", (".mat",), (b"MATLAB ", _ANYTHING), extra="arrays"),
    Format("ASDF", "asdf_tree", (".asdf",), (b"#ASDF",), extra="arrays"),
    Format("CZI", "czi", (".czi",), (b"ZISRAWFI",), extra="microscopy"),
    Format("ND2", "nikon", (".nd2",), (b"\xda\xce\xbe\x0a", _JP2_SIGNATURE), extra="microscopy"),
    Format("LIF", "leica", (".lif",), (b"p\0\0\0",), extra="microscopy"),
    Format("MRC", "mrc", _MRC_SUFFIXES, (_ANYTHING,), extra="microscopy"),
    Format("Gwyddion", "gwyddion", (".gwy",), (b"GWY",), extra="microscopy"),
    Format("JPK", "jpk", (".jpk", ".jpk-qi-image"), _TIFF_SIGNATURES),
    Format("Nanonis", "nanonis", (".sxm",), (b":NANONIS",)),
    Format("DigitalMicrograph", "microscope", (".dm3", ".dm4"), (b"\0\0\0\3", b"\0\0\0\4"), extra="em"),
    Format("EMD", "microscope", (".emd",), (_HDF5_SIGNATURE,), extra="em"),
    Format("FEI's SER", "tia", (".ser",), (b"II\x97\x01",), extra="em"),
    Format("EMI", "tia", (".emi",), (_ANYTHING,), extra="em"),
    Format("a table", "table", (".csv", ".tsv", ".txt")),
    Format("WFDB", "wfdb_record", (".hea",), extra="wfdb"),
    Format("EDF", "edf", (".edf", ".bdf"), (b"0", b"\xffBIOSEMI"), extra="signals"),
)
# A shorter signature proves nothing: a table may well begin with "BM" or "0".
_SHORTEST_PROOF = 3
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
    named = named_format(path)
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


def wrong_ending(format_name: str) -> RoseCDLError:
    return RoseCDLError(f"is not {format_name}, despite its ending. Check where it came from, or export it again.")


def named_format(path: Path) -> Format | None:
    return next((kind for kind in FORMATS if path.name.lower().endswith(kind.suffixes)), None)


def _refuse_if_mislabelled(head: bytes, named: Format) -> None:
    if head.startswith((GZIP_SIGNATURE, b"PK\3\4")):
        raise RoseCDLError(f"is an archive or a workbook, not {named.name}. Unpack it, or export its data.")
    for kind in FORMATS:
        if any(head.startswith(signature) for signature in kind.signatures if len(signature) >= _SHORTEST_PROOF):
            raise RoseCDLError(f"holds {kind.name} data, not {named.name}. Change its ending to {kind.suffixes[0]}.")
    if named.signatures:
        raise wrong_ending(named.name)

"""The container of saved models, reviews and lessons: a ZIP of one JSON manifest and plain `.npy` arrays."""

from __future__ import annotations

import json
import math
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.atomic import atomic_path

Arrays = Mapping[str, NDArray[Any]]

_MANIFEST = "manifest.json"
_MAX_MANIFEST_BYTES = 2**24
# Measured data hardly shrinks, and deflating it would take most of a save's time.
_MAX_DEFLATED_BYTES = 2**24
# A file may take this much memory, or this many times its own size if that is more.
_FREE_BYTES, _MAX_SWELLING = 2**26, 50
# Each `{},` of JSON becomes a Python object.
_MEMORY_PER_JSON_BYTE = 25
# What zipfile, json and NumPy raise on bad bytes, and what fields of the wrong type or size lead to.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError, TokenError),
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
)


@dataclass(frozen=True)
class Format:
    kind: str
    version: int
    max_bytes: int
    """Of the unpacked content."""

    @property
    def tag(self) -> str:
        return f"napari-rosecdl {self.kind}"


def write_archive(path: str | os.PathLike[str], form: Format, fields: Mapping[str, Any], arrays: Arrays) -> None:
    header = {"format": form.tag, "version": form.version, "written_by": version("napari-rosecdl")}
    manifest = json.dumps(header | dict(fields), indent=1)
    with atomic_path(path) as temporary:
        # Blank data shrinks so well that the file would be refused, and is then written as it is.
        for max_deflated in (_MAX_DEFLATED_BYTES, 0):
            with zipfile.ZipFile(temporary, "w") as archive:
                archive.writestr(_member(_MANIFEST, len(manifest) <= max_deflated), manifest)
                for name, array in arrays.items():
                    member = _member(f"{name}.npy", array.nbytes <= max_deflated)
                    with archive.open(member, "w", force_zip64=True) as file:
                        np.lib.format.write_array(file, array, version=(1, 0), allow_pickle=False)
            if _is_oversized(archive, form):
                raise RoseCDLError(f"This {form.kind} is larger than the {_limit(form)} that its file may hold.")
            if not _swells(archive.infolist(), temporary.stat().st_size):
                return


def read_archive(
    path: str | os.PathLike[str], form: Format, *, with_arrays: bool = True
) -> tuple[dict[str, Any], Arrays]:
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise RoseCDLError(f"Cannot open {path}: {error.strerror}. Check the name and your rights to it.") from error
    with file, reporting_damage(path, form), zipfile.ZipFile(file) as archive:
        too_large = RoseCDLError(f"{path} unpacks to more than a saved {form.kind} may hold ({_limit(form)}).")
        # zipfile unpacks the other methods with no regard for the size that a member claims.
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
            raise RoseCDLError(
                f"{path} is packed in another way than a saved {form.kind}. Use the file as it was saved."
            )
        if archive.getinfo(_MANIFEST).file_size > _MAX_MANIFEST_BYTES:
            raise too_large
        if _swells(archive.infolist(), os.fstat(file.fileno()).st_size):
            raise RoseCDLError(
                f"{path} unpacks to more than a saved {form.kind} of its size can hold. Use the file as it was saved."
            )
        with archive.open(_MANIFEST) as manifest:
            fields = json.loads(manifest.read(_MAX_MANIFEST_BYTES))
        _check_header(path, form, fields)
        if _is_oversized(archive, form):
            raise too_large
        members = [member for member in archive.infolist() if with_arrays and member.filename.endswith(".npy")]
        return fields, {member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members}


def holds(path: Path, kind: str) -> bool:
    """Whether a file is a saved model, review or lesson, as `kind` says."""
    try:
        read_archive(path, Format(kind, sys.maxsize, sys.maxsize), with_arrays=False)
    except RoseCDLError:
        return False
    return True


@contextmanager
def reporting_damage(path: str | os.PathLike[str], form: Format) -> Iterator[None]:
    try:
        yield
    except RoseCDLError:
        raise
    except MemoryError as error:
        raise RoseCDLError(f"There is not enough memory to open {path}. Close something, and try again.") from error
    except _DAMAGE as error:
        raise damaged(path, form, str(error)[:200]) from error


def damaged(path: str | os.PathLike[str], form: Format, cause: str) -> RoseCDLError:
    return RoseCDLError(f"{path} is damaged, or is not a saved {form.kind} ({cause}). Use another copy of the file.")


def _check_header(path: str | os.PathLike[str], form: Format, fields: dict[str, Any]) -> None:
    if fields["format"] != form.tag:
        kind = {f"napari-rosecdl {kind}": kind for kind in ("model", "review", "lesson")}[fields["format"]]
        raise RoseCDLError(f"{path} is a saved {kind}, not a {form.kind}. Open it as a {kind} (`load_{kind}`).")
    if type(fields["version"]) is not int or fields["version"] < 1:
        raise damaged(path, form, "it has no version")
    if fields["version"] > form.version:
        raise RoseCDLError(
            f"{path} was saved by a newer napari-rosecdl (format version {fields['version']}; this release reads up "
            f"to {form.version}). Update the plugin to open it."
        )


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        # NumPy allocates what the header claims before it reads.
        if dtype.hasobject or math.prod(shape) * max(dtype.itemsize, 1) != member.file_size - file.tell():
            raise ValueError(f"{member.filename} is not a plain array of the size that it claims")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _member(name: str, is_deflated: bool) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED if is_deflated else zipfile.ZIP_STORED
    return member


def _swells(members: list[zipfile.ZipInfo], file_bytes: int) -> bool:
    memory = sum(
        member.file_size * (_MEMORY_PER_JSON_BYTE if member.filename == _MANIFEST else 1) for member in members
    )
    return memory > max(_FREE_BYTES, _MAX_SWELLING * file_bytes)


def _is_oversized(archive: zipfile.ZipFile, form: Format) -> bool:
    return sum(member.file_size for member in archive.infolist()) > form.max_bytes


def _limit(form: Format) -> str:
    return f"{form.max_bytes // 2**20} MiB"

"""What an output folder remembers: which input owns each name, and which inputs are done."""

from __future__ import annotations

import itertools
import json
import os
import re
import shutil
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from napari_rosecdl.cli.summary import Summary
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.atomic import HIDDEN_NAMES, atomic_path
from napari_rosecdl.io.readers.formats import stem_of

JOINT_CATALOGUE = "detections.csv"
OUTPUT_SUFFIXES = {
    "detections": ".csv",
    "mask": ".tif",
    "masked": ".fits",
    "repaired": ".fits",
    "report": ".html",
    "regions": ".reg",
    "rois": ".zip",
    "labels": ".tif",
    "coco": ".json",
    "maps": ".zarr",
}
_OUTPUT_NAME = re.compile(rf"(.+)\.(?:{'|'.join(OUTPUT_SUFFIXES)})(?:-\d+)?\.\w+")
_RECORDS = ".rosecdl"
_VERSION = 1
# Leaves room for the longest ending within the 255 bytes of a file name.
_MAX_NAME_BYTES = 200


@dataclass
class Record:
    name: str
    source: str
    """The input, relative to the output folder, so that the two can move together."""
    recipe: Any = None
    """All that the outputs depend on."""
    outputs: list[str] = field(default_factory=list)
    """The files that were begun."""
    finished: list[str] = field(default_factory=list)
    """The kinds of output that are complete."""
    summary: Any = None
    """A `Summary` as JSON holds it. Older records have none."""

    def output_name(self, kind: str, part: int | None = None) -> str:
        return f"{self.name}.{kind}{'' if part is None else f'-{part}'}{OUTPUT_SUFFIXES[kind]}"


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._records = {record.source: record for record in _load(folder / _RECORDS)}
        present = (_OUTPUT_NAME.fullmatch(path.name) for path in folder.glob("*"))
        # Files that look like outputs keep their name, whoever wrote them. Some disks ignore letter case.
        self._taken = {match[1].casefold() for match in present if match}
        self._taken |= {record.name.casefold() for record in self._records.values()}

    def prepare(self) -> None:
        """Make the folder, and clear what a killed run was writing."""
        (self.folder / _RECORDS).mkdir(parents=True, exist_ok=True)
        for folder in (self.folder, self.folder / _RECORDS):
            for leftover in folder.glob(HIDDEN_NAMES):
                remove(leftover)

    def record_of(self, file: str) -> Record:
        """The record of an input. A new input gets a name that nothing else has."""
        source = _relative(file, self.folder)
        if source not in self._records:
            stem = _plain_stem(file)
            names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
            name = next(name for name in names if name.casefold() not in self._taken)
            self._taken.add(name.casefold())
            self._records[source] = Record(name, source)
        return self._records[source]

    def is_done(self, record: Record, recipe: Any, kinds: Iterable[str]) -> bool:
        wanted = {"detections", *kinds}
        starts = tuple(f"{record.name}.{kind}{after}" for kind in wanted for after in ".-")
        needed = (name for name in record.outputs if name.startswith(starts))
        present = all((self.folder / name).exists() for name in needed)
        return record.recipe == recipe and wanted <= set(record.finished) and present

    def claim(self, record: Record, recipe: Any, kind: str, part: int | None = None) -> Path:
        """Record an output before it is written, so that the run after a kill still knows it for its own."""
        if record.recipe != recipe:
            # Outputs of other settings would contradict the new ones.
            for stale in record.outputs:
                remove(self.folder / stale)
            record.recipe, record.outputs, record.finished, record.summary = recipe, [], [], None
        name = record.output_name(kind, part)
        record.outputs = sorted({*record.outputs, name})
        self._save(record)
        return self.folder / name

    def finish(self, record: Record, kinds: Iterable[str], summary: Summary) -> None:
        record.summary = asdict(summary)
        record.finished = sorted({*record.finished, "detections", *kinds})
        self._save(record)

    def _save(self, record: Record) -> None:
        with atomic_path(self.folder / _RECORDS / f"{record.name}.json") as temporary:
            temporary.write_text(json.dumps({"version": _VERSION, **asdict(record)}, indent=1))


def fingerprint(file: str) -> list[int]:
    """Changes when an input does: the count, the size and the latest change of its files."""
    path = Path(file)
    if path.is_dir():
        files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names]
    else:
        files = [path, path.with_suffix(".dat")] if path.suffix.lower() == ".hea" else [path]
    states = [member.stat() for member in files if member.exists()]
    return [len(states), sum(state.st_size for state in states), max((s.st_mtime_ns for s in states), default=0)]


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _plain_stem(file: str) -> str:
    stem = re.sub(r'^\.|[\x00-\x1f<>:"|?*]', "_", stem_of(Path(file).absolute()).encode(errors="replace").decode())
    return stem.encode()[:_MAX_NAME_BYTES].decode(errors="ignore") or "_"


def _relative(file: str, folder: Path) -> str:
    target = os.path.realpath(file)
    try:
        return os.path.relpath(target, os.path.realpath(folder))
    except ValueError:  # On another drive of Windows.
        return target


def _load(folder: Path) -> Iterable[Record]:
    for path in sorted(folder.glob("[!.]*.json")):
        try:
            fields = json.loads(path.read_text())
            version = fields.pop("version")
            record = Record(**fields) if version == _VERSION else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            # A damaged record only costs its file a new run, under a new name.
            continue
        if record is None:
            raise RoseCDLError(f"{folder.parent} was written by a newer rosecdl. Upgrade, or choose another --out.")
        # Outputs get deleted when they are stale, so a record may name none but its own.
        owners = (_OUTPUT_NAME.fullmatch(str(name)) for name in record.outputs)
        if record.name == path.stem and all(owner and owner[1] == record.name for owner in owners):
            yield record

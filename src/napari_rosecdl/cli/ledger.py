"""What an output folder remembers: which input owns each name, what was written there, and which inputs are done."""

from __future__ import annotations

import itertools
import json
import os
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from napari_rosecdl.cli.output_folder import RECORDS, OutputFolder, checksum
from napari_rosecdl.cli.outputs import OUTPUT_SUFFIXES, is_catalogue
from napari_rosecdl.cli.summary import Summary
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.atomic import atomic_path
from napari_rosecdl.io.catalogue import write_csv
from napari_rosecdl.io.readers.formats import stem_of

JOINT_CATALOGUE, JOINT_SUMMARY = "detections.csv", "summary.csv"
_OUTPUT_NAME = re.compile(rf"(.+)\.(?:{'|'.join(OUTPUT_SUFFIXES)})(?:-\d+)?\.\w+")
_VERSION = 2
# With no ending, so that no input's record has their names.
JOINT_RECORDS = {JOINT_CATALOGUE: "joint", JOINT_SUMMARY: "joint-summary"}
# Leaves room for the longest ending within the 255 bytes of a file name.
_MAX_NAME_BYTES = 200


@dataclass
class Record:
    name: str
    source: str
    """The input, relative to the output folder, so that the two can move together."""
    recipe: Any = None
    """All that the outputs depend on."""
    outputs: dict[str, str | None] = field(default_factory=dict)
    """The files that were written, with their checksums. Version 1 kept none."""
    finished: list[str] = field(default_factory=list)
    """The kinds of output that are complete."""
    summary: Any = None
    """A `Summary` as JSON holds it."""

    def output_name(self, kind: str, part: int | None = None) -> str:
        return f"{self.name}.{kind}{'' if part is None else f'-{part}'}{OUTPUT_SUFFIXES[kind]}"


class Ledger:
    def __init__(self, output: OutputFolder) -> None:
        self._output, self.folder = output, (folder := output.path)
        self._records = {record.source: record for record in _load(folder / RECORDS)}
        present = (_OUTPUT_NAME.fullmatch(path.name) for path in folder.glob("*"))
        # Files that look like outputs keep their name, whoever wrote them. Some disks ignore letter case.
        self._taken = {match[1].casefold() for match in present if match}
        self._taken |= {record.name.casefold() for record in self._records.values()}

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
        is_finished = record.recipe == recipe and wanted <= set(record.finished) and present
        is_whole = is_finished and Summary.recorded(record.summary) is not None
        return is_whole and is_catalogue(self.folder / record.output_name("detections"))

    def begin(self, record: Record, recipe: Any, planned: Iterable[tuple[str, int | None]]) -> None:
        """Outputs of another recipe would contradict the new ones. They are set aside, but for the kinds and parts that
        are about to be replaced."""
        if record.recipe != recipe:
            record.recipe = recipe
            self.retire(record, but=[record.output_name(*output) for output in planned])

    def write(self, record: Record, kind: str, part: int | None, write: Callable[[Path], object]) -> None:
        name = record.output_name(kind, part)
        # Recorded first, so that the run after a kill still knows the name for its own.
        record.outputs.setdefault(name, None)
        self._save(record)
        record.outputs[name] = self._replace(name, record.outputs[name], write)
        self._save(record)

    def write_joint(self, name: str, table: pd.DataFrame) -> None:
        path = self.folder / RECORDS / JOINT_RECORDS[name]
        written = path.read_text("ascii", "replace") if path.is_file() else None
        new = self._replace(name, written, partial(write_csv, table))
        with atomic_path(path) as temporary:
            temporary.write_text(new)

    def retire_joint(self) -> None:
        for name in JOINT_RECORDS:
            if os.path.lexists(self.folder / name):
                self._output.set_aside(name)

    def finish(self, record: Record, kinds: Iterable[str], summary: Summary) -> None:
        record.summary = asdict(summary)
        record.finished = sorted({*record.finished, "detections", *kinds})
        self._save(record)

    def retire(self, record: Record, but: Collection[str] = ()) -> None:
        """Set aside outputs that no longer tell of the input as it is, or of the settings."""
        for name in [name for name in record.outputs if name not in but]:
            if os.path.lexists(self.folder / name):
                self._output.set_aside(name)
            del record.outputs[name]
        record.finished, record.summary = [], None
        self._save(record)

    def _replace(self, name: str, written: str | None, write: Callable[[Path], object]) -> str:
        write(self._output.draft(name))
        new = checksum(self._output.draft(name))
        assert new is not None
        # A catalogue that has nothing new keeps the verdicts that were typed into it.
        if not (new == written and name.endswith(".csv") and is_catalogue(self.folder / name)):
            self._output.publish(name, new, written)
        return new

    def _save(self, record: Record) -> None:
        with atomic_path(self.folder / RECORDS / f"{record.name}.json") as temporary:
            temporary.write_text(json.dumps({"version": _VERSION, **asdict(record)}, indent=1))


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
            if version == 1:
                fields["outputs"] = dict.fromkeys(fields["outputs"])
            record = Record(**fields | {"outputs": dict(fields["outputs"])}) if version in (1, _VERSION) else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            # A damaged record only costs its file a new run, under a new name.
            continue
        if record is None:
            raise RoseCDLError(f"{folder.parent} was written by a newer rosecdl. Upgrade, or choose another --out.")
        # Outputs get moved when they are stale, so a record may name none but its own.
        owners = (_OUTPUT_NAME.fullmatch(str(name)) for name in record.outputs)
        if record.name == path.stem and all(owner and owner[1] == record.name for owner in owners):
            yield record
